"""Parts of the gate-set fit against closed forms, where a whole fit would hide a wrong factor."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.quantum_info import Operator, process_fidelity
from scipy.stats import chi2

from qiskit_lowrank_qpt.amplified import SequenceData, probes, search
from qiskit_lowrank_qpt.amplified.blocks.drift import Drift, Timeline
from qiskit_lowrank_qpt.amplified.blocks.gate_error import GateError
from qiskit_lowrank_qpt.amplified.blocks.slow_noise import SlowNoise
from qiskit_lowrank_qpt.amplified.bounds import _spread_within_bounds
from qiskit_lowrank_qpt.amplified.fit import usual_blocks
from qiskit_lowrank_qpt.amplified.lifetimes import Rate, decay_rates
from qiskit_lowrank_qpt.amplified.model import GateSetModel
from qiskit_lowrank_qpt.amplified.space import StateSpace
from qiskit_lowrank_qpt.amplified.summary import error_rows
from qiskit_lowrank_qpt.amplified.terms import all_terms
from qiskit_lowrank_qpt.data.provenance import Provenance
from tests.models_of_gates import point_of

CZ = {"gate": np.diag([1.0, 1, 1, -1])}
CZ_DATA = SequenceData([("gate",) * uses for uses in range(4)], np.ones((4, 4)), targets=CZ)


def values_of(block, values):
    names = [one.name for one in block.parameters]
    assert values.keys() <= set(names)
    return np.array([values.get(name, 0.0) for name in names])


def terms_of(block, label, values, num_qubits):
    """Return the terms that a block adds to one use of a gate, by their names."""
    pairs = zip(all_terms(num_qubits).names(), block.one_use(label, values)[0], strict=True)
    return {name: value for name, value in pairs if value}


def no_bars(gradients):
    return np.zeros(len(gradients))


def test_a_slow_angle_grows_with_the_duration_and_costs_a_quarter_of_its_variance():
    targets = {"gate": np.eye(2), "pulse": RXGate(np.pi / 2).to_matrix()}
    uses = dict.fromkeys(targets, np.array([8]))
    block = SlowNoise(targets, uses, {"gate": 2e-7, "pulse": 4e-8})
    values = values_of(block, {"variance of slow frequency 0": 0.01**2})
    for label, angle in ("gate", 0.01), ("pulse", 0.002):
        numbers = block.numbers(values, no_bars)[label]
        assert numbers["slow_noise"][0, 2] == pytest.approx(angle)
        assert numbers["slow_infidelity"][0] == pytest.approx(angle**2 / 4)
        assert terms_of(block, label, values, 1) == pytest.approx({"rate Z": angle**2 / 4})


@pytest.mark.parametrize(("pauli", "speed"), [("ZI", 1), ("IZ", 0), ("ZZ", 0), ("XI", 0)])
def test_beside_a_leaked_qubit_only_the_other_s_own_terms_act(pauli, speed):
    terms, space = all_terms(2), StateSpace(2, leaky=True)
    generators = space.generators(terms).toarray().reshape(-1, space.size, space.size)
    plus, towards_y, leaked = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 1]])
    change = generators[terms.names().index(f"rotation {pauli}")] @ np.kron(plus, leaked)
    assert change == pytest.approx(speed * np.kron(towards_y, leaked))
    # Every error of the leaked qubit alone leaves the state as it is.
    assert not (generators[(terms.first | terms.second) < 4] @ np.kron(plus, leaked)).any()
    assert not (generators[terms.weight == 2] @ np.kron(plus, leaked)).any()


def test_an_angle_that_differs_between_jobs_costs_a_quarter_of_its_variance():
    record = Provenance(["a"] * 4 + ["b"] * 12, np.arange(16), np.zeros(16))
    data = SequenceData([("gate",)] * 16, np.ones((16, 4)), targets=CZ, provenance=record)
    block = Drift(data.uses(), 2, Timeline.of(data), [])
    values = values_of(block, {"gate rotation ZI in job 0": 0.2})
    variance = np.var([0.2] * 4 + [0] * 12)
    assert terms_of(block, "gate", values, 2) == pytest.approx({"rate ZI": variance / 4})


def test_t1_counts_jumps_either_way_and_has_the_interval_of_its_rate():
    block = GateError("cz", np.diag([1, 1, 1, -1]), 100, rare_terms=False)
    # Qubit 0 falls at the rate 0.002, and qubit 1 rises at 0.005.
    values = np.linalg.pinv(block.terms.relaxation) @ [0.002, -0.005]
    rates = block.numbers(values, lambda rows: np.zeros(len(rows)))["cz"]["t1_rate"][0]
    bars = [1e-4, 2e-4]
    numbers = {"t1_rate": np.array([rates, bars]), "t2_rate": np.array([[1e-4, 1e-4], bars])}
    rates = decay_rates(numbers, 1e-7)
    times = [rate.time for rate in rates["t1"]]
    assert None not in times
    assert [time.n for time in times] == pytest.approx([50e-6, 20e-6])
    # Two bars above a time lies that of the rate less two of its bars.
    assert [time.n + 2 * time.s for time in times] == pytest.approx([1e-7 / 0.0018, 1e-7 / 0.0046])
    assert [rate.time for rate in rates["t2"]] == [None, None]
    assert [rate.shortest for rate in rates["t2"]] == pytest.approx([1e-7 / 3e-4, 1e-7 / 5e-4])
    assert (Rate(-9.0, 2.0).shortest, Rate(0.0, 0.0).shortest) == (0.25, 0)


def test_relaxation_may_be_twice_the_infidelity_and_dephasing_once():
    unknown = np.array([[0.0], [1.0]])
    numbers = {
        **dict.fromkeys(["relaxation", "heating", "dephasing"], unknown),
        **dict.fromkeys(["rotations", "other_errors"], np.tile(unknown, 3)),
        **dict.fromkeys(["coherent_infidelity", "coherent_fraction", "other_total"], unknown[:, 0]),
        "infidelity": np.array([0.001, 0.001]),
    }
    limits = {name.split()[0]: text.split()[-1] for name, text in error_rows(numbers, ["0"])}
    found = [float(limits[name]) for name in ("Relaxation", "Heating", "Dephasing")]
    assert found == pytest.approx([0.006, 0.006, 0.003])


def test_the_unexplained_error_is_the_missing_probability_for_each_gate():
    """Nine gates and the ends share 0.1, since shot noise explains next to nothing."""
    data = SequenceData([("Gx",) * 9], [[6e9, 4e9]])
    fit = SimpleNamespace(
        model=SimpleNamespace(data=data),
        probabilities=np.array([[0.5, 0.5]]),
        goodness=SimpleNamespace(expected_deviance=1.0),
    )
    assert probes.unexplained_error(fit) == pytest.approx(0.01, rel=0.005)


def test_sequences_that_scatter_get_student_s_test_and_not_that_of_shot_noise():
    residuals = np.tile([6.0, -4.0], 200)[:, None]
    fit = SimpleNamespace(
        linear=SimpleNamespace(jacobian=np.zeros((400, 1, 1))),
        residuals=residuals,
        leverages=np.zeros((400, 1)),
        root=np.eye(1),
        point=np.zeros(1),
        unconstrained=np.zeros(1),
    )
    squared = chi2.isf(probes._p_value(fit, np.ones((400, 1, 1))), 1)
    assert squared == pytest.approx(400 * residuals.mean() ** 2 / residuals.var(), rel=0.01)


def test_the_simplest_phases_are_the_same_gate():
    def gate(first, second, both):
        return Operator(RZGate(first)).expand(RZGate(second)).compose(RZZGate(both))

    model = GateSetModel(CZ_DATA, CZ, usual_blocks(CZ_DATA, CZ))
    angles = {"gate rotation IZ": 0.4, "gate rotation ZI": -1.3, "gate rotation ZZ": 3.0}
    least = search._least_phases(model, point_of(model, angles))
    found = [least[model.places[name]] for name in angles]
    assert process_fidelity(gate(*found), gate(*angles.values())) == pytest.approx(1)
    assert np.all(np.abs(found) <= [np.pi, np.pi, np.pi / 2])


def test_a_bound_halves_the_mean_square_error_of_a_value_that_sits_on_it():
    spread = _spread_within_bounds(np.diag([10.0, 3.0]), np.array([0.0, 50.0]))
    assert spread == pytest.approx(np.diag([0.5**0.5, 1]), abs=1e-6)
