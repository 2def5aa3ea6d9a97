"""Slow noise, leakage and drift, against three-level transmons that share no code with the fit."""

import json
import re
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from qiskit.circuit import Delay
from qiskit.circuit.library import CCXGate, CZGate, RXGate, RYGate, UnitaryGate
from qiskit.quantum_info import Choi, Operator, process_fidelity, random_unitary
from qiskit_aer.noise import thermal_relaxation_error
from scipy.linalg import block_diag

from benchmarks.truths.gate_sets import Device, on_qubits
from benchmarks.truths.plans import own_steps
from benchmarks.truths.transmons import TransmonBackend, Transmons
from benchmarks.truths.transmons.cases import MODELLED, TYPICAL
from qiskit_lowrank_qpt import AmplifiedTomography, load, plot, save
from qiskit_lowrank_qpt.amplified import SequenceData, read_sequences, reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.blocks.drift import Angle, Drift, Timeline
from qiskit_lowrank_qpt.amplified.fit import usual_blocks
from qiskit_lowrank_qpt.amplified.model import GateSetModel
from qiskit_lowrank_qpt.cli.main import main
from qiskit_lowrank_qpt.data.provenance import Provenance
from qiskit_lowrank_qpt.device.terms import named_terms
from tests.expected import Noiseless
from tests.models_of_gates import check_gradient, point_of, words
from tests.oracles import codes, measured_file, value_of
from tests.statistics import assert_within_bars

ONE_QUBIT = MODELLED["Typical, one qubit"]


def expected_fit(transmons, **design):
    return reconstruct_gate_set(transmons.measure(1, expected=True, **design)).gates["gate"]


@cache
def modelled(name):
    return expected_fit(MODELLED[name])


@cache
def chosen_circuits():
    return own_steps(TYPICAL.ideal, np.random.default_rng(1), None, 256, True)


def on_chosen_circuits(transmons):
    """Return the fit of a CZ on the default design. Random circuits may measure a term poorly."""
    data = transmons.counts_of(chosen_circuits(), np.random.default_rng(1), expected=True)
    return reconstruct_gate_set(data).gates["gate"]


def assert_unbiased(gate, transmons, bars=0.4):
    budget = gate.error_budget()
    pairs = [
        (budget.infidelity - transmons.infidelity, budget.std.infidelity),
        (budget.leakage - transmons.mean_leakage, budget.std.leakage),
    ]
    for label, truth in transmons.slow_noise.items():
        pairs.append((budget.slow_noise[label] - truth, budget.std.slow_noise[label]))
    for rate, bar, t1 in zip(budget.relaxation, budget.std.relaxation, transmons.t1, strict=True):
        pairs.append((rate - transmons.gate_duration / t1, bar))
    assert np.abs(np.divide(*np.transpose(pairs))).max() < bars
    # The 128 random circuits of one qubit give 4% to 7%, with a long tail.
    assert budget.std.infidelity < (0.15 if len(transmons.t1) == 1 else 0.1) * transmons.infidelity


@pytest.mark.parametrize("name", MODELLED)
def test_expected_counts_give_the_truth(name):
    assert_unbiased(modelled(name), MODELLED[name])
    assert modelled(name).warnings == ()


def test_the_summary_names_slow_noise_and_leakage_only_where_they_are():
    clean, slow, leaky = map(modelled, ["Markovian", "T2* of 10 and 14 us", "Leakage of 0.004"])
    for gate, unsteady, leaks in (
        (clean, set(), False),
        (slow, {"IZ", "ZI"}, False),
        (leaky, set(), True),
    ):
        summary = gate.summary(full=True)
        assert set(re.findall(r"Slow noise ([IXYZ]+) ", summary)) == unsteady
        assert ("Echoes" in summary, "pulse shape" in summary) == (bool(unsteady), leaks)
        named = [term.name for term in named_terms(gate, 100)]
        assert ("Seepage" in summary, "leakage" in named) == (leaks, leaks)
        assert ("slow IZ noise" in named) == bool(unsteady)
    assert clean.t2_star == [None, None]
    assert [time.n for time in slow.t2_star] == pytest.approx([10e-6, 14e-6], rel=0.02)
    assert [time.n for time in slow.t1] == pytest.approx([180e-6, 120e-6], rel=0.03)


def test_the_channel_has_the_reported_fidelity_and_the_figure_all_parts(tmp_path):
    gate = modelled("Typical")
    assert Choi(gate.channel).is_cptp()
    assert process_fidelity(gate.channel, Operator(CZGate())) == pytest.approx(
        gate.process_fidelity.n
    )
    names = {label.get_text() for label in plot(gate, "budget").axes[0].get_yticklabels()}
    assert {"Slow noise", "Leakage"} <= names
    budget, angles = plot(gate).axes[:2]
    assert "seepage" in budget.texts[0].get_text()
    assert "Slow Z0" in {label.get_text() for label in angles.get_yticklabels()}
    save(gate, tmp_path / "gate.json")
    assert load(tmp_path / "gate.json").error_budget() == gate.error_budget()


def test_slow_noise_is_right_without_the_durations():
    data = replace(TYPICAL.measure(1, expected=True), provenance=None)
    gate = reconstruct_gate_set(data).gates["gate"]
    assert_unbiased(gate, TYPICAL)
    assert gate.t1 is gate.t2 is gate.t2_star is None


def test_an_unsteady_amplitude_belongs_to_the_pulses():
    transmons = replace(ONE_QUBIT, unsteady_amplitude=0.006)
    gate = expected_fit(transmons)
    assert_unbiased(gate, transmons)
    assert gate.gates["pulse"].error_budget().slow_noise["X"] == pytest.approx(0.006, rel=0.05)


@pytest.mark.parametrize("reads", ["0", "2", "lost"])
@pytest.mark.parametrize("transmons", [ONE_QUBIT, TYPICAL], ids=["one", "two"])
def test_every_way_in_which_a_leaked_qubit_reads(transmons, reads):
    transmons = replace(transmons, leakage=0.004, leaked_reads=reads)
    gate = (
        on_chosen_circuits(transmons) if transmons.gate.num_qubits > 1 else expected_fit(transmons)
    )
    assert_unbiased(gate, transmons)
    budget = gate.error_budget()
    assert abs(budget.seepage - transmons.seepage[0]) < budget.std.seepage
    assert budget.std.leakage < 0.15 * budget.leakage
    assert plot(gate).axes


def test_shots_that_are_lost_at_a_steady_rate_do_not_hide_leakage():
    data = ONE_QUBIT.measure(1, expected=True)
    counts = np.column_stack([0.98 * data.counts, 0.02 * data.shots])
    gate = reconstruct_gate_set(replace(data, counts=counts, leaked_outcomes=["lost"])).gates[
        "gate"
    ]
    assert_unbiased(gate, ONE_QUBIT)


def test_dropping_the_leaked_shots_warns_and_uneven_totals_do_not():
    data = replace(ONE_QUBIT, leaked_reads="lost").measure(1, expected=True)
    assert codes(reconstruct_gate_set(data.postselected())) == {"leakage"}
    uneven = data.counts * np.random.default_rng(2).uniform(0.5, 1, (len(data), 1))
    assert reconstruct_gate_set(replace(data, counts=uneven)).warnings == ()


@pytest.mark.parametrize("lifetimes", [[(100, 80)], [(100, 80), (60, 90)]])
def test_the_lifetimes_of_warm_qubits_that_wait(lifetimes):
    size = len(lifetimes)
    parts = [(thermal_relaxation_error(*one, 1, 0.2), [at]) for at, one in enumerate(lifetimes)]
    data = Device(UnitaryGate(np.eye(2**size)), on_qubits(size, *parts)).expected(1, longest=64)
    provenance = Provenance.unknown(len(data), durations={"gate": 1e-6})
    gate = reconstruct_gate_set(replace(data, provenance=provenance)).gates["gate"]
    found = [[time.n for time in times] for times in (gate.t1, gate.t2)]
    assert 1e6 * np.transpose(found) == pytest.approx(np.array(lifetimes), rel=0.02)


def test_pulses_alone_from_several_jobs_can_be_fitted():
    data = ONE_QUBIT.measure(1, jobs=2, expected=True)
    assert list(reconstruct_gate_set(data[data.uses()["gate"] == 0]).gates) == ["pulse"]


def leaky_gate_set(leakage):
    """Return expected counts of a gate set to length 32 on a qutrit, and its infidelity."""
    leak = [np.diag([1, np.sqrt(1 - leakage), 1]), np.sqrt(leakage) * np.outer(*np.eye(3)[[2, 1]])]
    dephase = [np.sqrt(1 - 0.0009) * np.eye(3), np.sqrt(0.0009) * np.diag([1, -1, 1])]
    errors = [first @ second for first, second in product(leak, dephase)]
    ideals = {"Gi": RXGate(0), "Gx": RXGate(np.pi / 2), "Gy": RYGate(np.pi / 2)}
    channels = {}
    for label, ideal in ideals.items():
        operators = [error @ block_diag(ideal.to_matrix(), 1) for error in errors]
        channels[label] = sum(np.kron(one, one.conj()) for one in operators)
    ends = [(), ("Gx",), ("Gy",), ("Gx", "Gx"), ("Gx",) * 3, ("Gy",) * 3]
    germs = [("Gi",), ("Gx",), ("Gy",), ("Gx", "Gy"), ("Gx", "Gx", "Gy")]
    middles = dict.fromkeys(germ * (2**power // len(germ)) for power in range(6) for germ in germs)
    sequences, rows = [a + m + b for m, a, b in product(middles, ends, ends)], []
    for sequence in sequences:
        state = np.diag([0.99, 0.01, 0]).ravel()
        for label in sequence:
            state = channels[label] @ state
        rows.append([[0.98, 0.03, 0.03], [0.02, 0.97, 0.97]] @ state[::4].real)
    infidelity = 1 - sum(abs(np.trace(error[:2, :2])) ** 2 for error in errors) / 4
    return SequenceData(sequences, 1000 * np.array(rows)), infidelity


def test_leakage_in_a_gate_set_from_elsewhere():
    data, infidelity = leaky_gate_set(0.002)
    result = reconstruct_gate_set(data)
    assert (infidelity, result.warnings) == (pytest.approx(0.0019, abs=1e-5), ())
    for gate in result.gates.values():
        budget = gate.error_budget()
        assert abs(budget.infidelity - infidelity) < 0.5 * budget.std.infidelity < 0.0002
        assert abs(budget.leakage - 0.001) < 0.5 * budget.std.leakage


def test_trapped_ions_leak_as_published():
    """For each two-qubit gate, Quantinuum gives an error of 0.0017 and a leakage of 0.00033."""
    path = measured_file("quantinuum-2q/dataset.txt")
    result = reconstruct_gate_set(read_sequences(path), exact=["Gzpi", "Gzpi2", "Gzmpi2"])
    assert_within_bars(result.mean_error, 0.0017, 2, widest=0.15 * result.mean_error.n)
    assert len(result.summary().splitlines()) <= 24
    value, bar = result.numbers["Gzz:0:1"]["layer_leakage"]
    assert abs(value - 0.00033) < 2 * bar < 0.00033
    assert "for each two-qubit gate" in result.summary()


@pytest.mark.parametrize(("leakage", "reads"), [(0.0, "1"), (0.02, "1"), (0.02, "lost")])
def test_three_qubits_have_slow_noise_and_warn_of_leakage(leakage, reads):
    transmons = Transmons(CCXGate(), unsteady_zz=0.03, leakage=leakage, leaked_reads=reads)
    gate = expected_fit(transmons, num_settings=96, longest=32, shots=4000)
    budget = gate.error_budget()
    assert (budget.leakage, "leakage" in codes(gate)) == (None, leakage > 0)
    assert plot(gate, "depth").axes
    if not leakage:
        assert abs(budget.slow_noise["IZZ"] - 0.03) < 0.5 * budget.std.slow_noise["IZZ"] < 0.003


@pytest.mark.parametrize(
    ("changes", "jobs", "words"),
    [
        (
            {"drift": {"ZZ": 0.005}},
            1,
            r"the ZZ angle of the gate rose steadily by 0\.00(4[7-9]|5[0-2])",
        ),
        (
            {"drift": {"IX": -0.01}},
            1,
            r"the IX angle of the gate fell steadily by 0\.0(09[5-9]|10)",
        ),
        ({"jump": {"IZ": 0.005}}, 2, r"the IZ angle of the gate differed by 0\.00(4[7-9]|5[0-2])"),
        ({"job_scatter": {"ZI": 0.01}}, 12, "the ZI angle of the gate differed by"),
    ],
)
def test_drift_is_named_and_leaves_the_infidelity_right(changes, jobs, words):
    transmons = Transmons(**changes)
    gate = expected_fit(transmons, jobs=jobs)
    (warning,) = gate.warnings
    assert warning.code == "drift"
    assert re.search(f"run: {words}", warning)
    assert ";" not in warning
    assert abs(1 - gate.process_fidelity.n - transmons.infidelity) < 0.4 * gate.process_fidelity.s
    assert gate.process_fidelity.s < 0.00016


def test_several_jobs_without_drift_cost_little():
    gate = expected_fit(Transmons(), jobs=12)
    assert gate.warnings == ()
    assert gate.process_fidelity.s < 1.1 * modelled("Markovian").process_fidelity.s


def test_noise_that_scatters_whole_circuits_widens_the_bar_and_says_what_would_explain_it():
    transmons = replace(ONE_QUBIT, per_circuit=True, t2_star=14e-6)
    fits = [reconstruct_gate_set(transmons.measure(seed, longest=128)) for seed in range(3)]
    # A search that such scatter leads astray warns of that in its place.
    assert all(codes(one) & {"not-markovian", "far-from-target"} for one in fits)
    warning = next(note for one in fits for note in one.warnings if note.code == "not-markovian")
    # An angle that is wrong by a moves at most k a / 2 of the probability in k uses.
    error = float(re.search(r"further error of (\S+) in each gate", warning)[1])
    assert 0.0001 < error < 2 * transmons.slow_noise["Z"]
    bar = np.median([one.gates["gate"].process_fidelity.s for one in fits])
    assert bar > 2 * expected_fit(ONE_QUBIT, longest=128).process_fidelity.s


def test_an_amplified_delay_measures_all_three_times(tmp_path, capsys):
    transmons = Transmons(Delay(2, "us"), t2_star=40e-6)
    backend = TransmonBackend(transmons, seed=Noiseless(1))
    experiment = AmplifiedTomography(
        transmons.gate, backend, seed=1, choose_circuits=False, max_repetitions=64
    )
    gate = value_of(experiment.run(shots=10**6))
    times = [own[0].n for own in (gate.t1, gate.t2, gate.t2_star)]
    assert times == pytest.approx([180e-6, 130e-6, 40e-6], rel=0.02)
    save(gate, tmp_path / "delay.json")
    main(["fit", str(tmp_path / "delay.json"), "--json"])
    printed = json.loads(capsys.readouterr().out)["gates"]["gate"]
    assert [printed[name][0] for name in ("t1", "t2", "t2_star")] == pytest.approx(times)
    assert printed["slow_noise"]["Z"] == pytest.approx(2**0.5 / 20, rel=0.02)
    assert {"leakage_std", "seepage_std", "heating_std", "slow_noise_std"} <= printed.keys()


def test_the_chosen_circuits_of_a_delay_give_all_three_times():
    gate = expected_fit(
        Transmons(Delay(2, "us"), t2_star=20e-6), longest=64, chosen=True, shots=2000
    )
    for (time,), truth in zip(
        (gate.t1, gate.t2, gate.t2_star), (180e-6, 130e-6, 20e-6), strict=True
    ):
        # With slow noise this strong, the model's approximation moves T2 by about 3%.
        assert time.n == pytest.approx(truth, rel=0.045)
        assert_within_bars(time, truth, 2, widest=0.05 * truth)
    assert not gate.warnings


def test_a_long_delay_is_not_called_far_from_its_target():
    gate = expected_fit(Transmons(Delay(50, "us")), longest=8)
    assert 1 - gate.process_fidelity.n > 0.2
    assert "far-from-target" not in codes(gate)


@pytest.mark.parametrize(("num_qubits", "leaked"), [(1, ()), (2, ("lost",)), (2, ("20",)), (3, ())])
def test_the_gradient_of_every_block_matches_finite_differences(num_qubits, leaked):
    rng, dim = np.random.default_rng(1), 2**num_qubits
    sequences = words(num_qubits) * 2
    provenance = Provenance(["a"] * 6 + ["b"] * 6, np.arange(12) % 6, np.zeros(12))
    counts = rng.integers(1, 100, (12, dim + len(leaked)))
    data = SequenceData(sequences, counts, provenance=provenance, leaked_outcomes=leaked)
    pulse = np.kron(np.eye(dim // 2), RXGate(1.0).to_matrix())
    targets = {"Ga": random_unitary(dim, seed=rng).data, "Gb": pulse}
    drift = Drift(data.uses(), num_qubits, Timeline.of(data), [Angle("Ga", 1)])
    model = GateSetModel(data, targets, [*usual_blocks(data, targets), drift])
    point = model.physical(rng.uniform(0, 0.002, len(model.parameters)))
    model = model.framed_at(point + point_of(model, {"Ga rotation " + "X" * num_qubits: 0.3}))
    check_gradient(model, point, rng)
    assert model.predict(point).sum(axis=1) == pytest.approx(1)
    step = rng.normal(0, 1e-7, len(point))
    ahead, behind = (model.one_use("Ga", point + one)[0] for one in (step, -step))
    assert step @ model.one_use("Ga", point)[1] == pytest.approx((ahead - behind) / 2, abs=1e-13)
