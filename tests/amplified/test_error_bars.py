"""Each part of a gate set's error bars, against what must hold for any correct fit."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from qiskit.circuit.library import IGate, RVGate, RXGate, RYGate
from qiskit.quantum_info import Choi, SuperOp, process_fidelity
from qiskit_aer.noise import amplitude_damping_error, pauli_error

from benchmarks.truths.gate_sets import populations
from qiskit_lowrank_qpt.amplified import SequenceData, reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.errors import GateSetErrors
from qiskit_lowrank_qpt.amplified.fit import fit_gate_set


def noisy(ideal, rotation, damping, **flips):
    paulis = pauli_error([*flips.items(), ("I", 1 - sum(flips.values()))])
    channel = SuperOp(ideal).compose(RVGate(*rotation))
    return channel.compose(SuperOp(amplitude_damping_error(damping))).compose(SuperOp(paulis))


IDEALS = {"Gi": IGate(), "Gx": RXGate(np.pi / 2), "Gy": RYGate(np.pi / 2)}
# No rate is near zero, so that positivity moves neither a value nor its bar.
GATES = {
    "Gi": noisy(IDEALS["Gi"], (0, 0, 0.02), 0.001, X=0.0008, Y=0.0005, Z=0.001),
    "Gx": noisy(IDEALS["Gx"], (0.03, -0.01, 0.015), 0.002, X=0.001, Y=0.0015, Z=0.002),
    "Gy": noisy(IDEALS["Gy"], (0.012, -0.025, -0.008), 0.003, X=0.002, Y=0.001, Z=0.0015),
}
EXCITED, ZERO_AS_ONE, ONE_AS_ZERO = 0.02, 0.015, 0.06


@cache
def design(longest):
    """Return the sequences of gate set tomography, and the chances of their outcomes."""
    ends = [(), ("Gx",), ("Gy",), ("Gx", "Gx"), ("Gx",) * 3, ("Gy",) * 3]
    germs = [("Gi",), ("Gx",), ("Gy",), ("Gx", "Gy"), ("Gx", "Gx", "Gy")]
    lengths = [2**power for power in range(longest.bit_length())]
    powers = dict.fromkeys((germ, length // len(germ)) for length, germ in product(lengths, germs))
    words = [(*first, power, *last) for power, first, last in product(powers, ends, ends)]
    channels = {label: gate.data for label, gate in GATES.items()}
    state = np.diag([1 - EXCITED, EXCITED])
    readout = np.array([[1 - ZERO_AS_ONE, ONE_AS_ZERO], [ZERO_AS_ONE, 1 - ONE_AS_ZERO]])
    return words, np.array([readout @ populations(word, channels, state) for word in words])


@cache
def expected_fit(shots, longest=32):
    words, chances = design(longest)
    return reconstruct_gate_set(SequenceData(words, shots * chances))


def sampled_fit(rng, shots):
    words, chances = design(32)
    return reconstruct_gate_set(SequenceData(words, rng.multinomial(shots, chances)))


def idle_bars(result):
    """Return the bars of the idle's infidelity and angle, which the gauge leaves alone."""
    bars = result.gates["Gi"].error_budget().std
    return np.array([bars.infidelity, bars.rotations["Z"]])


def trace_distance(first, second):
    return np.linalg.norm(Choi(first).data - Choi(second).data, "nuc") / 4


@pytest.mark.parametrize("label", GATES)
def test_expected_counts_give_the_true_fidelity(label):
    found = expected_fit(16_000).gates[label].process_fidelity
    truth = process_fidelity(GATES[label], IDEALS[label])
    assert found.n == pytest.approx(truth, abs=0.3 * found.s)


def test_bars_follow_the_scatter_where_it_exceeds_shot_noise():
    """Sixteen copies of each shot tell no more than one, though shot noise is four times less."""
    rng, (words, chances) = np.random.default_rng(1), design(4)
    copied = [SequenceData(words, 16 * rng.multinomial(20_000, chances)) for _ in range(5)]
    ratios = np.array([idle_bars(reconstruct_gate_set(data)) for data in copied])
    ratios /= idle_bars(expected_fit(20_000, longest=4))
    # Shot noise alone would give a quarter. A fit that takes scatter for slow noise gives more.
    assert np.all(np.median(ratios, axis=0) > 0.75)
    assert np.all(ratios.min(axis=0) < [2.5, 1.2])


def test_more_shots_narrow_only_the_bars_that_the_gauge_leaves_alone():
    few, many = expected_fit(1000), expected_fit(16_000)
    assert idle_bars(many) == pytest.approx(idle_bars(few) / 4, rel=0.1)
    # A faulty start can be traded for a faulty readout, without changing any count.
    (before,), (start,) = few.preparation_errors, many.preparation_errors
    assert start.s > 0.7 * before.s
    ends = zip([start, *many.readout_errors[0]], [EXCITED, ZERO_AS_ONE, ONE_AS_ZERO], strict=True)
    for found, truth in ends:
        assert found.n == pytest.approx(truth, abs=2 * found.s)


def test_the_bar_of_the_unitarity_follows_from_that_of_the_infidelity():
    """To first order, 1 - u is 2 d^2 / (d^2 - 1) times the incoherent infidelity."""
    budget = expected_fit(16_000).gates["Gi"].error_budget()
    incoherent = budget.infidelity - budget.coherent_infidelity
    assert 1 - budget.unitarity == pytest.approx(8 / 3 * incoherent, rel=0.02)
    assert budget.std.unitarity == pytest.approx(8 / 3 * budget.std.infidelity, rel=0.15)


def test_the_coherent_part_leaves_out_what_noise_adds_to_the_angles():
    """A rotation costs sum_P a_P^2 / 4, and noise raises each square by its variance."""
    budget = expected_fit(1000, longest=4).gates["Gi"].error_budget()
    squares = sum(angle**2 for angle in budget.rotations.values())
    variances = sum(bar**2 for bar in budget.std.rotations.values())
    # Decay damps a rotation's cost, by about the infidelity.
    damped = squares * (1 - budget.infidelity)
    assert damped - 4 * budget.coherent_infidelity == pytest.approx(variances, rel=0.1)


def test_the_channel_error_is_the_usual_distance_from_the_truth():
    rng = np.random.default_rng(2)
    gates = [sampled_fit(rng, 1000).gates["Gi"] for _ in range(6)]
    distances = [trace_distance(gate.channel, GATES["Gi"]) for gate in gates]
    stated = [gate.channel_error for gate in gates]
    # This ratio scatters by a fifth between seeds.
    assert 1 / 3 < np.linalg.norm(distances) / np.linalg.norm(stated) < 2


def test_each_readout_error_keeps_its_direction():
    """The gauge moves both errors alike, and leaves their difference alone."""
    result = expected_fit(16_000)
    ((up, down),) = result.readout_errors
    assert down.n - up.n == pytest.approx(ONE_AS_ZERO - ZERO_AS_ONE, abs=0.002)
    assignment = np.array([[1 - up.n, down.n], [up.n, 1 - down.n]])
    assert result.readout.matrices[0] == pytest.approx(assignment)


def test_drawn_errors_hold_what_the_gauge_leaves_open():
    words, chances = design(4)
    targets = {label: gate.to_matrix() for label, gate in IDEALS.items()}
    fit = fit_gate_set(SequenceData(words, 10**5 * chances), targets)
    errors, start = GateSetErrors(fit), fit.model.places["qubit 0 starts in 1"]
    (variance,) = errors.variances(np.eye(len(fit.point))[[start]])
    assert variance > 10 * errors.noise_variances(np.eye(len(fit.point))[[start]])
    assert np.var(errors.draws(2000)[:, start]) == pytest.approx(variance, rel=0.2)
