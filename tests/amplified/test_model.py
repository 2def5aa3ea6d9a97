import numpy as np
import pytest
from qiskit.quantum_info import PTM, SuperOp, random_unitary

from benchmarks.gate_sets import populations
from qiskit_lowrank_qpt.amplified import SequenceData
from qiskit_lowrank_qpt.amplified.model import GateSetModel
from qiskit_lowrank_qpt.amplified.terms import ANGLE, all_terms
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.fitting.likelihood import Likelihood
from tests.generators import evolved, liouvillian


def words(num_qubits):
    turn = "rz;" + ";".join(["0.3", "-1.1", "2.0"][:num_qubits])
    nested = (("Ga", (("Gb", turn), 3), "Ga"), 5)
    return [(), ("Gb",), ("Ga", turn, "Gb") * 7, ("Ga", nested, "Gb", (("Ga",), 22)), (nested,)]


def random_model(num_qubits, rng):
    dim, terms = 2**num_qubits, all_terms(num_qubits)
    targets = {label: random_unitary(dim, seed=rng).data for label in ("Ga", "Gb")}
    data = SequenceData(words(num_qubits), rng.integers(50, 100, (5, dim)))
    model = GateSetModel(data, targets, [terms, terms])
    point = rng.normal(0, 0.01 / dim**3, model.slices[-1].stop)
    for part in model.slices[:-1]:
        point[part][terms.kind == ANGLE] = rng.normal(0, 0.05, dim**2 - 1)
        point[part][terms.kind == 1] += 0.1 / dim**2
    return model, model.physical(point), targets


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_predictions_match_qutip_and_qiskit(num_qubits):
    model, point, targets = random_model(num_qubits, np.random.default_rng(1))
    point[model.slices[-1]] = 0
    point[model.chances[0]] = 0.1, 0.02, 0.07
    channels = {}
    for label, terms, part in zip(targets, model.terms, model.slices, strict=False):
        generator = terms.lindbladian(point[part])
        system = generator.hamiltonian, generator.jump_operators
        assert np.allclose(terms.generator(point[part]), PTM(SuperOp(liouvillian(*system))).data)
        channels[label] = evolved(system, 1.0).data @ np.kron(targets[label].conj(), targets[label])
    others = np.eye(2 ** (num_qubits - 1))
    state = np.kron(np.diag(others[0]), np.diag([0.9, 0.1]))
    readout = np.kron(others, [[0.98, 0.07], [0.02, 0.93]])
    expected = [readout @ populations(word, channels, state) for word in words(num_qubits)]
    assert np.allclose(model.predict(point), expected)


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_the_gradient_matches_finite_differences(num_qubits):
    rng = np.random.default_rng(2)
    model, point, _ = random_model(num_qubits, rng)
    point[model.slices[-1]] = rng.uniform(0, 0.005, len(point[model.slices[-1]]))
    point[model.chances] = 0.1
    loss = Deviance(model.data)
    gradient = model.evaluate(point, loss)[1]
    for part in model.slices:
        step = np.zeros(len(point))
        step[part] = rng.normal(0, 1e-7, len(step[part]))
        ahead, behind = (loss(model.predict(point + one), slice(None))[0] for one in (step, -step))
        scale = np.linalg.norm(gradient * step)
        assert gradient @ step == pytest.approx((ahead - behind) / 2, abs=1e-4 * scale)


def test_the_shared_likelihood_takes_the_model():
    model, point, _ = random_model(1, np.random.default_rng(3))
    point[model.chances] = 0.2
    fit = Likelihood(model, 20).refine(point)
    assert fit.value < fit.history[0] / 2
