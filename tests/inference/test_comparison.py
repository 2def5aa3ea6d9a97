"""Comparing channels and Lindbladians, and the names of their targets."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CCXGate, CXGate, RXGate, RZXGate, RZZGate, SGate, SXGate
from qiskit.quantum_info import Operator, SuperOp, random_unitary
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import (
    Lindbladian,
    LindbladTomography,
    LowRankChannel,
    compare,
    plot,
    reconstruct,
)
from qiskit_lowrank_qpt.inference.target_names import target_name
from qiskit_lowrank_qpt.lindblad import Idle
from tests.oracles import asymmetric_circuit, sampled_data, value_of

GATE = asymmetric_circuit(2)


def fitted(seed, angle=0.0, target=GATE, **options):
    truth = SuperOp(GATE).compose(SuperOp(RXGate(angle)), [1])
    truth = truth.compose(SuperOp(noise.depolarizing_error(0.02, 2)))
    return reconstruct(sampled_data(truth, 112, 4000, seed), target=target, seed=seed, **options)


@pytest.fixture(scope="module")
def usual():
    return fitted(1)


def test_a_turned_channel_shows_its_rotation_and_an_unchanged_one_nothing(usual):
    same, turned = compare(usual, fitted(2)), compare(usual, fitted(3, 0.08))
    assert (same.changes, len(same.table()), len(same.differences)) == ([], 0, 31)
    assert "nothing beyond the error bars" in same.summary()
    assert not plot(same).axes[0].patches
    (change,) = (one for one in turned.changes if one.name != "infidelity")
    assert (change.name, change.where, change.unit) == ("XI rotation", (0, 1), "rad")
    assert change.after.n == pytest.approx(0.08, abs=0.015)


def test_channels_without_a_target_are_compared_as_wholes():
    first, second, turned = (fitted(*one, target=None) for one in [(1, 0), (2, 0), (3, 0.4)])
    assert not compare(first, second).changes
    assert compare(first, turned).changes[0].before.n == pytest.approx(np.sin(0.2), abs=0.02)


def idled(seed, t1):
    backend = FakeManilaV2()
    times = backend.target.qubit_properties
    times[2].t1, times[2].t2 = t1, 25e-6
    backend.target.qubit_properties = times
    model = noise.NoiseModel.from_backend(backend)
    experiment = LindbladTomography(Idle(1), FakeManilaV2(), [2], seed=seed)
    return value_of(experiment.run(shots=20_000, noise_model=model))


def test_a_shorter_t1_shows_between_two_lindbladians(usual):
    before = idled(1, 150e-6)
    comparison = compare(before, idled(2, 40e-6))
    (change,) = (one for one in comparison.changes if one.name != "sum of the rates")
    assert (change.name, change.where) == ("T1", (2,))
    assert change.after.n == pytest.approx(40e-6, rel=0.1)
    assert "T1 on qubit 2: from 1" in comparison.summary()
    turned = Lindbladian(
        before.lindbladian.hamiltonian + 1e4 * np.diag([1, -1]), before.lindbladian.jump_operators
    )
    changes = compare(before, replace(before, lindbladian=turned)).changes
    assert [one.name for one in changes] == ["Hamiltonian Z"]
    assert "no evolution" in before.summary()
    with pytest.raises(ValueError, match="LindbladReconstruction and after is a Reconstruction"):
        compare(before, usual)


def test_results_of_different_things_are_refused_with_the_cause(usual):
    here = replace(usual, device_qubits=(3, 4))
    for other, words in [
        (replace(usual, device_qubits=(4, 3)), r"device qubits \(3, 4\) and \(4, 3\)"),
        (replace(usual, target=LowRankChannel(CXGate().to_matrix())), "and then cx from qubit 0"),
        (replace(usual, target=None), "and then none"),
        (fitted(1, error_bars=False), "no number with an error bar"),
        (usual.data, "after must be a result"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            compare(here, other)


def followed(gate, *angles):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    for qubit, angle in enumerate(angles):
        circuit.rz(angle, qubit)
    return circuit


@pytest.mark.parametrize(
    ("target", "name"),
    [
        (SXGate(), "sx"),
        (SGate(), "s"),
        (np.eye(32), "the identity"),
        (CCXGate(), "ccx"),
        (Operator(CXGate()).reverse_qargs(), "cx from b to a"),
        (RZZGate(0.3), "rzz(0.3)"),
        (RZXGate(-0.4), "rzx(-0.4)"),
        (followed(CXGate(), 0, 1.0), "cx from a to b, then rz(1) on b"),
        (noise.amplitude_damping_error(0.1), "a channel of rank 2 that is not unitary"),
    ],
)
def test_a_target_is_named(target, name):
    channel = LowRankChannel.from_qiskit(target)
    assert target_name(channel, "abcde"[: channel.num_qubits]) == name


def test_other_unitaries_are_told_apart_but_not_by_their_phase():
    first, second = (random_unitary(4, seed=seed).data for seed in (1, 2))
    names = [target_name(LowRankChannel(one), "ab") for one in (first, 1j * first, second)]
    assert names[0] == names[1] != names[2]
