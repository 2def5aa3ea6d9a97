"""Chosen circuits, their expected error bar, and the shots that a precision takes."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from qiskit.circuit.library import CZGate, SXGate
from qiskit.quantum_info import Operator, Statevector, SuperOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from benchmarks.truths.gate_sets import superoperator
from benchmarks.truths.transmons import TransmonBackend
from benchmarks.truths.transmons.cases import MODELLED, TYPICAL
from qiskit_lowrank_qpt import AmplifiedTomography
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.candidates import candidates
from qiskit_lowrank_qpt.amplified.design import as_word, ladder
from qiskit_lowrank_qpt.amplified.nominal import Subject
from qiskit_lowrank_qpt.optimize.selection import Selection
from tests.oracles import asymmetric_circuit

ONE_QUBIT = MODELLED["Typical, one qubit"]


def planned(transmons, seed=1, **options):
    return AmplifiedTomography(transmons.gate, TransmonBackend(transmons), seed=seed, **options)


def records_of(experiment):
    return [setting.metadata for setting in experiment._plan()]


def expected_fit(transmons, experiment):
    """Return the budget from the expected counts of an experiment's circuits and shots."""
    rng = np.random.default_rng(1)
    data = transmons.counts_of(records_of(experiment), rng, experiment._shots(), expected=True)
    return reconstruct_gate_set(data).gates["gate"].error_budget()


def test_a_pick_lowers_the_variances_as_much_as_any_would():
    rng = np.random.default_rng(1)
    slopes, aims = rng.normal(size=(2, 12, 2, 5)), rng.normal(size=(3, 5))

    def variances(chosen):
        rows = slopes[:, chosen].reshape(2, -1, 5)
        return np.trace(aims @ np.linalg.inv(np.eye(5) + rows.mT @ rows) @ aims.T, 0, 1, 2).sum()

    selection, allowed = Selection(slopes), set(range(1, 12))
    selection.take(0)
    selection.pick(4, np.array(sorted(allowed)), aims)
    for size in range(1, 5):
        earlier = selection.chosen[:size]
        best = min(allowed - set(earlier), key=lambda one: variances([*earlier, one]))
        assert selection.chosen[size] == best


def test_a_steady_circuit_of_one_qubit_has_a_certain_outcome():
    unitary = random_unitary(2, seed=1)
    channels = {"gate": SuperOp(unitary).data, "pulse": SuperOp(SXGate()).data}
    drawn = candidates(Subject.reported(unitary.data, 64), 40, np.random.default_rng(1))
    steady = [one for one in drawn if not isinstance(one["prepare"][0], str)]
    zeros = [superoperator(as_word(one), channels)[0, 0].real for one in steady]
    assert len(steady) == 24
    assert set(np.round(zeros, 8)) == {0, 1}


def test_steady_circuits_of_two_qubits_have_more_certain_outcomes():
    unitary = random_unitary(4, seed=1)
    channels = {"gate": SuperOp(unitary).data, "pulse": SuperOp(SXGate()).tensor(SXGate()).data}
    drawn = candidates(Subject.reported(unitary.data, 64), 300, np.random.default_rng(1))
    purities = [
        np.mean([np.sum(superoperator(as_word(one), channels)[::5, 0].real ** 2) for one in part])
        for part in (drawn[:120], drawn[120:])
    ]
    assert purities[1] > purities[0] + 0.12


def test_chosen_circuits_are_what_their_metadata_says():
    process = asymmetric_circuit(2)
    channels = {"gate": SuperOp(process).data, "pulse": SuperOp(SXGate()).tensor(SXGate()).data}
    circuits = AmplifiedTomography(process, seed=1, num_settings=40, max_repetitions=8).circuits()
    records = [json.loads(json.dumps(one.metadata["lowrank_qpt"])) for one in circuits]
    assert any(isinstance(one["prepare"][0], list) for one in records)
    for circuit, record in zip(circuits, records, strict=True):
        actual = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
        assert actual == pytest.approx(superoperator(as_word(record), channels)[::5, 0].real)


def test_the_plan_keeps_its_ladder_and_its_variety():
    records = records_of(planned(TYPICAL))
    depths = [one["depth"] for one in records]
    assert len(records) == 256
    assert all(depths.count(depth) >= 16 for depth in ladder(256))
    assert sum(isinstance(one["prepare"][0], str) for one in records) >= 64
    assert not any(one == other for one, other in combinations(records, 2))


def test_chosen_circuits_narrow_the_bars_as_foreseen():
    experiments = planned(TYPICAL), planned(TYPICAL, choose_circuits=False)
    chosen, random = budgets = [expected_fit(TYPICAL, one) for one in experiments]
    assert abs(chosen.infidelity - TYPICAL.infidelity) < 0.3 * chosen.std.infidelity
    assert chosen.std.infidelity < random.std.infidelity / 1.6
    assert np.all(np.less(chosen.std.relaxation, random.std.relaxation))
    assert chosen.std.leakage < random.std.leakage / 1.4
    assert all(chosen.std.slow_noise[one] < random.std.slow_noise[one] for one in ("IZ", "ZI"))
    for experiment, budget in zip(experiments, budgets, strict=True):
        assert 1 / 1.4 < experiment._forecast() / budget.std.infidelity < 1.4


def test_chosen_circuits_narrow_the_bars_of_one_qubit():
    # So few random circuits differ much from draw to draw. The median of five stands for them.
    drawn = [planned(ONE_QUBIT, seed, choose_circuits=False) for seed in range(5)]
    experiments = [planned(ONE_QUBIT), *drawn]
    budgets = [expected_fit(ONE_QUBIT, one) for one in experiments]
    assert abs(budgets[0].infidelity - ONE_QUBIT.infidelity) < 0.3 * budgets[0].std.infidelity
    bars = np.array([(one.std.infidelity, *one.std.relaxation) for one in budgets])
    assert np.all(np.median(bars[1:], axis=0) / bars[0] > [1.6, 1])
    foreseen = [one._forecast() for one in experiments] / bars[:, 0]
    for ratio in foreseen[0], np.median(foreseen[1:]):
        assert 1 / 1.4 < ratio < 1.4


@pytest.mark.parametrize("precision", [0.2, 0.1])
def test_the_bar_that_comes_is_the_one_asked_for(precision):
    experiment = planned(TYPICAL, precision=precision)
    share = expected_fit(TYPICAL, experiment).std.infidelity / TYPICAL.infidelity
    assert 1 / 1.4 < share / precision < 1.4
    assert experiment.check().cost.shots < 25_000


def test_a_precision_sets_whichever_of_shots_and_circuits_is_not_given():
    free, fixed = (
        planned(ONE_QUBIT, precision=0.05),
        planned(ONE_QUBIT, precision=0.05, num_settings=104),
    )
    costs = free.cost(), fixed.cost(), free.cost(shots=200)
    assert (costs[1].circuits, costs[2].shots) == (104, 200 * costs[2].circuits)
    assert len({cost.circuits for cost in costs}) == 3
    # With the circuits given, the shots are found exactly. The circuits are foreseen from others.
    for check, most in (fixed.check(), 1.05), (free.check(shots=200), 1.5):
        assert 1 / most < check.expected_error / (0.05 * check.reported_infidelity) < most
    with pytest.raises(ValueError, match="Leave one of the three out"):
        fixed.check(shots=100)
    with pytest.raises(ValueError, match="no precision can be promised"):
        free.cost(shots=5)
    with pytest.raises(ValueError, match="Leave shots out"):
        planned(ONE_QUBIT, precision=0.005).cost(shots=30)
    assert planned(ONE_QUBIT, precision=0.9).cost() == planned(ONE_QUBIT, precision=0.9).cost(30)
    assert free.cost(shots=10**5).circuits == 96


def test_a_deep_ladder_gets_a_rung_in_its_widest_gap():
    experiment = AmplifiedTomography(SXGate(), seed=1, num_settings=48, max_repetitions=1024)
    depths = sorted({one["depth"] for one in records_of(experiment)})
    assert depths == [0, 2, 16, 45, 128, 256, 512, 1024]


def test_a_poor_readout_widens_the_expected_bar():
    poor = replace(ONE_QUBIT, flips=((0.1, 0.1),))
    assert planned(poor)._forecast() > 1.2 * planned(ONE_QUBIT)._forecast()


def test_changing_a_circuit_s_metadata_leaves_the_plan():
    before = json.dumps(records_of(planned(ONE_QUBIT)))
    planned(ONE_QUBIT).circuits()[0].metadata["lowrank_qpt"]["layer"].clear()
    assert json.dumps(records_of(planned(ONE_QUBIT))) == before


def test_without_a_precision_the_shots_are_as_before():
    assert planned(ONE_QUBIT).cost().shots == 128_000


@pytest.mark.parametrize(
    ("precision", "words"),
    [(10, "For 10%, give 0.1"), (0, "positive"), ("0.1", "positive"), (1e-5, "coarser")],
)
def test_an_unusable_precision_is_refused(precision, words):
    with pytest.raises((TypeError, ValueError), match=words):
        planned(ONE_QUBIT, precision=precision).cost()


def test_the_plan_follows_the_seed_and_the_reported_figures_alone():
    hidden = replace(ONE_QUBIT, t2_star=(5e-6,), excited=(0.05,))
    backend = TransmonBackend(ONE_QUBIT)
    backend.transmons = hidden
    same = AmplifiedTomography(ONE_QUBIT.gate, backend, seed=1)
    assert records_of(same) == records_of(planned(ONE_QUBIT))
    same.set_experiment_options(seed=2)
    assert records_of(same) != records_of(planned(ONE_QUBIT))


def test_a_check_says_what_it_assumed_where_nothing_is_reported():
    experiment = AmplifiedTomography(Operator(SXGate()), AerSimulator(), precision=0.1)
    check = experiment.check()
    assert check.expected_error == pytest.approx(0.0003, rel=0.05)
    assert "were the infidelity 0.003" in check.summary()


def test_a_configuration_from_before_the_choice_keeps_its_random_circuits():
    random = AmplifiedTomography(CZGate(), seed=1, num_settings=32, choose_circuits=False)
    config = json.loads(json.dumps(random.config(), cls=ExperimentEncoder), cls=ExperimentDecoder)
    for saved in config.kwargs, config.experiment_options:
        saved.pop("choose_circuits")
    assert records_of(config.experiment()) == records_of(random)


def test_a_backend_without_figures_is_planned_for_the_usual_errors():
    pulses = [Subject.reported(np.eye(dim), gate=0.01).pulse for dim in (2, 4, 8)]
    assert pulses == pytest.approx([0.0004, 0.0008, 0.0012])
