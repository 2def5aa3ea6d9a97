"""What Aer does with the noise model of a map, in which no two qubits are alike."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RXGate, SXGate, XGate
from qiskit.quantum_info import SuperOp
from qiskit_aer import AerSimulator
from scipy.linalg import expm

from qiskit_lowrank_qpt import Lindbladian
from qiskit_lowrank_qpt.device.chip import Chip, Coupler
from qiskit_lowrank_qpt.device.data import DeviceData
from qiskit_lowrank_qpt.device.result import DeviceReconstruction

# Qubit 0 is second in one coupler and first in the other.
PAIRS = [(2, 0), (0, 1)]
# The chances that each qubit starts in 1, that 0 is read as 1, and that 1 is read as 0.
ENDS = np.array([[0.004, 0.01, 0.03], [0.012, 0.02, 0.07], [0.02, 0.005, 0.045]])


def random_generator(dim, rng):
    """Return a Hamiltonian and a jump operator, both small and without symmetry."""
    first, second = rng.normal(size=(2, dim, dim)) + 1j * rng.normal(size=(2, dim, dim))
    return 0.01 * (first + first.conj().T), 0.03 * second


def evolution(hamiltonian, jump):
    drift, one = -1j * hamiltonian - jump.conj().T @ jump / 2, np.eye(len(jump))
    generator = np.kron(one, drift) + np.kron(drift.conj(), one) + np.kron(jump.conj(), jump)
    return SuperOp(expm(generator))


RNG = np.random.default_rng(1)
PULSES = [random_generator(2, RNG) for _ in ENDS]
GATES = {pair: random_generator(4, RNG) for pair in PAIRS}


def known_fit(fit, pair):
    low = [np.kron(np.eye(2), part) for part in PULSES[pair[0]]]
    high = [np.kron(part, np.eye(2)) for part in PULSES[pair[1]]]
    generators = {
        "gate": Lindbladian(GATES[pair][0], [GATES[pair][1]]),
        "pulse": Lindbladian(low[0] + high[0], [low[1], high[1]]),
    }
    chances = np.stack([ENDS[list(pair)], fit.chances[1]])
    data = replace(fit.data, qubits=pair)
    return replace(fit, generators=generators, chances=chances, data=data)


@pytest.fixture(scope="module")
def model(cz_fit):
    couplers = [Coupler(pair, "cz", None, True) for pair in PAIRS]
    chip = Chip("line", couplers, np.array(PAIRS), np.zeros((3, 2)))
    fits = [known_fit(cz_fit, pair) for pair in PAIRS]
    data = DeviceData(chip, [fit.data for fit in fits])
    return DeviceReconstruction(data=data, fits=fits, converged=True, warnings=()).to_noise_model()


def simulated(model, gate, qubits):
    """Return what Aer does to all three qubits."""
    circuit = QuantumCircuit(3)
    circuit.append(gate, qubits)
    circuit.save_superop()
    return AerSimulator(method="superop", noise_model=model).run(circuit).result().data()["superop"]


def placed(channel, qubits):
    return SuperOp(np.eye(64)).compose(channel, list(qubits))


@pytest.mark.parametrize("pair", PAIRS)
def test_a_cz_has_the_same_error_in_either_direction(model, pair):
    truth = placed(SuperOp(CZGate()).compose(evolution(*GATES[pair])), pair)
    for qubits in pair, pair[::-1]:
        assert simulated(model, CZGate(), qubits).data == pytest.approx(truth.data, abs=1e-6)


@pytest.mark.parametrize("qubit", range(3))
def test_each_qubit_gets_its_own_pulse_error(model, qubit):
    error = evolution(*PULSES[qubit])
    truth = placed(SuperOp(SXGate()).compose(error), [qubit])
    assert simulated(model, SXGate(), [qubit]).data == pytest.approx(truth.data, abs=1e-6)
    # An x that was not measured has that error, and its wrong angle once more.
    angle = PULSES[qubit][0][0, 1].real * 2
    derived = placed(SuperOp(XGate()).compose(error).compose(RXGate(angle)), [qubit])
    assert simulated(model, XGate(), [qubit]).data == pytest.approx(derived.data, abs=2e-3)


@pytest.mark.parametrize("qubit", range(3))
def test_each_qubit_is_misread_as_on_the_device(model, qubit):
    """Aer starts without error, so its readout stands for a faulty start and then the readout."""
    start, up, down = ENDS[qubit]
    prepared = np.array([[1 - start, start], [start, 1 - start]])
    (found,) = (
        error["probabilities"]
        for error in model.to_dict()["errors"]
        if error["type"] == "roerror" and error["gate_qubits"] == [(qubit,)]
    )
    assert np.array(found) == pytest.approx(prepared @ [[1 - up, up], [down, 1 - down]])
