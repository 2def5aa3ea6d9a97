"""From an amplified gate to the next step: its twirled error, and its correction."""

import re
from dataclasses import replace

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RXGate, RZGate, RZZGate
from qiskit.quantum_info import PTM, Chi, QubitSparsePauli, SuperOp, pauli_basis
from qiskit_aer import AerSimulator, noise

from benchmarks.truths.gate_sets import Device, on_qubits, reference_error
from benchmarks.truths.twirling import TwirledLayers
from qiskit_lowrank_qpt import AmplifiedTomography, Lindbladian, LowRankChannel, compare, plot
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set
from qiskit_lowrank_qpt.amplified.twirl import Twirled
from tests.oracles import value_of
from tests.statistics import EXPECTED, assert_within_bars

ERROR = reference_error().compose(on_qubits(2, (RZZGate(0.1), [0, 1]), (RXGate(0.05), [0])))


@pytest.fixture(scope="module")
def gate():
    return reconstruct_gate_set(Device(error=ERROR).expected(1, longest=64)).gates["gate"]


def test_twirled_errors_include_the_rotations(gate):
    truths = dict(zip(pauli_basis(2).to_labels(), np.diag(Chi(ERROR).data).real / 4, strict=True))
    found = gate.twirled_errors()
    assert next(iter(found)) == "ZZ"
    assert all(abs(one.n - truths[label]) < 0.5 * one.s for label, one in found.items())
    assert found["ZZ"].s == pytest.approx(gate.error_budget().std.pauli_errors["ZZ"], rel=0.25)
    assert sum(one.n for one in found.values()) == pytest.approx(1 - gate.process_fidelity.n)
    assert found["ZZ"].n > gate.error_budget().pauli_errors["ZZ"] + 0.003


def test_the_pauli_lindblad_map_has_the_fidelities_of_the_fitted_error(gate):
    exported, diagonal = gate.to_pauli_lindblad_map(), np.diag(PTM(gate.to_quantum_error()).data)
    fidelities = [exported.pauli_fidelity(QubitSparsePauli(one)) for one in pauli_basis(2)]
    assert fidelities == pytest.approx(diagonal.real, abs=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_stim_applies_each_error_to_the_right_qubit(size):
    rng, places = np.random.default_rng(1), [4, 1, 2][:size]
    jump = rng.normal(size=(2**size,) * 2) * np.linspace(0.1, 1, 2**size) / size**2 / 2
    generator = Lindbladian(np.diag(rng.normal(0, 0.2, 2**size)), [jump])
    diagonal = np.diag(PTM(generator.channel(1.0).to_quantumchannel()).data).real
    for pauli, fidelity in list(zip(pauli_basis(size), diagonal, strict=True))[1::2]:
        letters = zip(pauli.to_label()[::-1], places, strict=True)
        measure = "MPP " + "*".join(f"{p}{qubit}" for p, qubit in letters if p != "I")
        circuit = stim.Circuit("\n".join([measure, Twirled(generator).stim(places), measure]))
        first, second = circuit.compile_sampler(seed=1).sample(200_000).T
        assert 1 - 2 * np.mean(first != second) == pytest.approx(fidelity, abs=0.011)


def test_stim_and_error_cancellation_agree_with_the_twirled_truth(gate):
    layers = TwirledLayers(20, np.random.default_rng(1))
    (aer, by_aer), (found, by_stim) = (
        layers.on_aer(noise.QuantumError(ERROR), 150),
        layers.on_stim(gate, 200_000),
    )
    assert abs(found - aer) < 5 * np.hypot(by_aer, by_stim) < (1 - aer) / 4
    assert abs(1 - aer * layers.cancellation(gate)) < 0.2 * (1 - aer)


def test_a_changed_readout_is_named_by_its_direction(gate):
    chances = gate.chances.copy()
    chances[0, 1, 2] += 0.05
    (change,) = compare(gate, replace(gate, chances=chances)).changes
    assert (change.name, change.where) == ("1 read as 0", (1,))


def test_bad_exports_are_refused(gate):
    with pytest.raises(ValueError, match="must name 2 qubit"):
        gate.to_stim([3])
    turned = replace(gate, generators={"gate": Lindbladian(np.diag([1.0, -1, 1, -1]))})
    with pytest.raises(ValueError, match="Correct the gate's rotations"):
        turned.to_pauli_lindblad_map()
    assert replace(gate, device_qubits=(7, 4)).to_stim().endswith(") 7 4")


@pytest.mark.usefixtures("expected_counts")
def test_a_tune_up_measures_corrects_measures_and_compares():
    decay = SuperOp(noise.depolarizing_error(0.0029, 2))
    model = noise.NoiseModel(["cz", "rz", "sx"])
    turns = on_qubits(2, (RZGate(0.06), [0]), (RZGate(-0.03), [1]))
    model.add_quantum_error(noise.QuantumError(decay.compose(turns)), "cz", [4, 2])
    backend, options = AerSimulator(noise_model=model), {"num_settings": 96, "max_repetitions": 128}

    def measure(process, **more):
        experiment = AmplifiedTomography(process, backend, (4, 2), seed=1, **options, **more)
        return value_of(experiment.run(shots=2000))

    before, corrected = measure(CZGate()), QuantumCircuit(2)
    text = " ".join(before.summary().split())
    assert "Target cz, on" in text
    assert re.search(
        r"rz\(-0.0(6|59)\d*\) on device qubit 4 and rz\(\+0.0(3|29)\d*\) on device qubit 2", text
    )
    assert "target=result.target" in text
    corrected.cz(0, 1)
    corrected.compose(before.correction, inplace=True)
    after = measure(corrected, target=before.target)
    assert_within_bars(1 - after.process_fidelity, 0.0029 * 15 / 16, EXPECTED, widest=1e-4)
    comparison = compare(before, after)
    costs = {one.name: one.cost for one in comparison.changes if one.where == (4, 2)}
    assert list(costs.values()) == sorted(comparison.table().cost, reverse=True)
    assert costs.pop("infidelity") == pytest.approx(0.001125, abs=1e-4)
    assert costs == pytest.approx({"IZ rotation": 0.0009, "ZI rotation": 0.000225}, rel=0.03)
    assert comparison.summary().count(before.provenance.date[:10]) == 2
    assert len(plot(comparison).axes[0].patches) == 3
    forgotten = replace(after, target=LowRankChannel.from_qiskit(corrected))
    assert "If that is a correction, give the plain gate as the target" in forgotten.summary()
    with pytest.raises(
        ValueError, match=r"different targets: first cz, and then cz, then rz\(-0.0"
    ):
        compare(before, forgotten)


@pytest.mark.parametrize("angle", [0.0, 0.05])
def test_the_bar_of_a_twirled_rotation_is_the_spread_of_its_square(angle):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    variance = np.cov((angle + 0.01 * nodes) ** 2 / 4, aweights=weights, ddof=0)
    numbers = {"rotations": np.array([[angle] * 3, [0.01] * 3]), "pauli_errors": np.zeros((2, 3))}
    assert Twirled(Lindbladian(np.zeros((2, 2)))).errors(numbers) == pytest.approx(variance**0.5)
