"""What a gate set's budget, summary and warnings say."""

import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import UnitaryGate, XGate
from qiskit.quantum_info import SuperOp, random_unitary
from qiskit_aer.noise import amplitude_damping_error

from benchmarks.truths.gate_sets import Device, long_sequences, reference_error
from qiskit_lowrank_qpt import load, save
from qiskit_lowrank_qpt.amplified import SequenceData, reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.budget import decay_parts, with_heating
from qiskit_lowrank_qpt.amplified.checks import _inverted_ends
from qiskit_lowrank_qpt.inference.goodness import GoodnessOfFit, large_misfit

HAAR = UnitaryGate(random_unitary(2, seed=3))


def one_qubit(error):
    return reconstruct_gate_set(Device(HAAR, error).expected(1, shots=10**4)).gates["gate"]


@pytest.fixture(scope="module")
def heated():
    return one_qubit(SuperOp(XGate()).compose(amplitude_damping_error(0.004)).compose(XGate()))


def test_damping_towards_one_is_heating(heated):
    budget = heated.error_budget()
    assert budget.heating == pytest.approx([0.004], rel=0.02)
    assert budget.relaxation == [0]
    assert budget.other_total == pytest.approx(0, abs=5e-5)
    assert budget.infidelity == pytest.approx(0.002, rel=0.02)
    assert re.search(r"Heating.*qubit 0: 0\.00(39|40)\d* \+/-", heated.summary(full=True))


def test_the_parts_of_a_budget_add_up(heated, result):
    for gate in heated, result, one_qubit(reference_error(1, 30)):
        budget, numbers = gate.error_budget(), gate.numbers["gate"]
        rates = sum(budget.relaxation + budget.heating) / 2 + sum(budget.dephasing)
        rates += budget.other_total + (budget.leakage or 0)
        rates += sum(deviation**2 for deviation in budget.slow_noise.values()) / 4
        # Large rates cost less than their sum, by about its square.
        total = pytest.approx(budget.infidelity, rel=0.005 + budget.infidelity)
        assert budget.coherent_infidelity + rates == total
        drawn = sum(part.size for part in decay_parts(numbers, gate.data.qubits))
        assert budget.coherent_infidelity + drawn == pytest.approx(budget.infidelity)


def test_an_earlier_result_s_negative_relaxation_becomes_heating():
    pauli_rates = np.array([[0.002, 0.002, 0.0], [1e-4] * 3])
    earlier = {"relaxation": np.array([[-0.004], [1e-4]]), "other_errors": pauli_rates}
    numbers = with_heating(earlier | {"other_total": np.array([0.004, 1e-4])})
    assert (numbers["heating"][0], numbers["relaxation"][0]) == ([0.004], [0])
    assert [*numbers["other_errors"][0], numbers["other_total"][0]] == pytest.approx([0] * 4)


def test_no_upper_limit_exceeds_what_the_total_allows():
    result = reconstruct_gate_set(long_sequences(1, longest=256, shots=200)[0])
    for gate in result.gates.values():
        budget = gate.error_budget()
        most = 1.05 * (budget.infidelity + 2 * budget.std.infidelity)  # Limits have two digits.
        allowed = {"Relaxation": 2 * most, "Heating": 2 * most, "Rotation": 2 * most**0.5}
        allowed |= dict.fromkeys(["Dephasing", "Other", "Single", "Coherent"], most)
        limits = [
            (float(limit), ceiling)
            for line in gate.summary(full=True).splitlines()
            for name, ceiling in allowed.items()
            for limit in re.findall(r"below ([\d.e-]+)", line)
            if line.strip().startswith(name)
        ]
        assert len(limits) >= 3
        assert all(limit <= ceiling for limit, ceiling in limits)
        assert budget.std.dephasing[0] <= most / 1.9


def test_a_fit_that_says_nothing_prints_no_number():
    words = [(), ["Gx"], ["Gy"], ["Gx", "Gy"]]
    result = reconstruct_gate_set(SequenceData(words, [[50, 50]] * 4))
    wide = {
        label: {**own, "infidelity": np.array([1.0, 943.0])}
        for label, own in result.numbers.items()
    }
    assert all(gate.process_fidelity.s <= 1 for gate in result.gates.values())
    for one in (failed := replace(result, numbers=wide)), failed.gates["Gx"]:
        assert "not determined" in one.summary(full=True)
        assert "943" not in one.summary(full=True)


def test_a_warning_about_many_gates_is_given_once():
    data = long_sequences(1, longest=4, shots=200)[0]
    (warning,) = reconstruct_gate_set(data).warnings
    assert warning.code == "ladder-too-short"
    assert all(label in warning for label in ("Gi", "Gx", "Gy"))


@pytest.mark.parametrize(
    ("ratio", "p_value", "stated", "warns", "warns_at_low_rank"),
    [
        (1.1, 1e-6, True, False, False),
        (1.3, 1e-6, True, True, False),
        (1.6, 1e-6, True, True, True),
        (1.6, 1e-2, False, False, False),
    ],
)
def test_a_certain_misfit_is_stated_and_a_large_one_warns(
    ratio, p_value, stated, warns, warns_at_low_rank
):
    goodness = GoodnessOfFit(1000 * ratio, 1000, p_value, 0.001)
    assert ("more than chance" in goodness.describe()) == stated
    assert bool(large_misfit(goodness, 2)) == warns
    assert bool(large_misfit(goodness, 2, low_rank=True)) == warns_at_low_rank


def test_a_derived_number_gets_the_bar_that_the_fit_would_give_it(result, tmp_path):
    save(result, tmp_path / "gate.json")
    parameters, budget = load(tmp_path / "gate.json").parameters, result.error_budget()
    square = parameters.estimate(lambda values: values["gate rotation ZZ"] ** 2)
    angle, bar = budget.rotations["ZZ"], budget.std.rotations["ZZ"]
    assert (square.n, square.s) == pytest.approx((angle**2, 2 * angle * bar), rel=1e-4)
    # The rates are correlated, so their sum is known far better than their bars suggest.
    rates = [f"gate rate {label}" for label in ("IX", "IY", "IZ", "IZ")]
    decay = parameters.estimate(lambda values: sum(values[name] for name in rates))
    assert (decay.n, decay.s) == pytest.approx(result.numbers["gate"]["t2_rate"][:, 0], rel=1e-4)
    total = parameters.estimate(
        lambda values: sum(values[f"gate rate {label}"] for label in budget.pauli_errors)
    )
    assert total.s < 0.4 * np.linalg.norm(list(budget.std.pauli_errors.values()))


def test_the_summary_of_a_gate_with_many_errors_is_short(result):
    assert len(result.summary().splitlines()) <= 14 < len(result.summary(full=True).splitlines())


@pytest.mark.parametrize("faulty", [(0.48, 0.01, 0.02), (0.01, 0.9, 0.02), (0.01, 0.02, 0.9)])
def test_a_qubit_whose_start_or_either_readout_tells_nothing_is_named(faulty):
    sound = (0.05, 0.1, 0.2)
    assert _inverted_ends(np.array([sound, sound])) is None
    assert _inverted_ends(np.array([sound, faulty])).startswith("Qubit 1 ")
