from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import PTM, SuperOp, random_unitary

from benchmarks.truths.gate_sets import populations
from qiskit_lowrank_qpt.amplified import SequenceData
from qiskit_lowrank_qpt.amplified.blocks.block import Tier
from qiskit_lowrank_qpt.amplified.blocks.ends import QubitEnds
from qiskit_lowrank_qpt.amplified.blocks.gate_error import GateError
from qiskit_lowrank_qpt.amplified.model import GateSetModel
from qiskit_lowrank_qpt.amplified.terms import all_terms
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.fitting.likelihood import Likelihood
from tests.generators import evolved, liouvillian
from tests.models_of_gates import check_gradient, point_of, words


def random_model(num_qubits, rng):
    dim = 2**num_qubits
    targets = {label: random_unitary(dim, seed=rng).data for label in ("Ga", "Gb")}
    data = SequenceData(words(num_qubits), rng.integers(50, 100, (6, dim)))
    gates = [GateError(label, target, 100, rare_terms=True) for label, target in targets.items()]
    model = GateSetModel(data, targets, [*gates, QubitEnds(num_qubits)])
    point = rng.normal(0, 0.01 / dim**3, len(model.parameters))
    point[model.slices[-1]] = 0
    for name, at in model.places.items():
        point[at] += rng.normal(0, 0.05) * ("rotation" in name) + 0.02 / dim**2 * ("rate" in name)
    return model, model.physical(point)


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_predictions_match_qutip_and_qiskit(num_qubits):
    model, point = random_model(num_qubits, np.random.default_rng(1))
    ends = {"starts in 1": 0.1, "reads 0 as 1": 0.02, "reads 1 as 0": 0.07}
    point += point_of(model, {f"qubit 0 {name}": chance for name, chance in ends.items()})
    channels, terms = {}, all_terms(num_qubits)
    for label, target in model.targets.items():
        values = model.one_use(label, point)[0]
        generator = terms.lindbladian(values)
        system = generator.hamiltonian, generator.jump_operators
        assert np.allclose(terms.generator(values), PTM(SuperOp(liouvillian(*system))).data)
        channels[label] = evolved(system, 1.0).data @ np.kron(target.conj(), target)
    others = np.eye(2 ** (num_qubits - 1))
    state = np.kron(np.diag(others[0]), np.diag([0.9, 0.1]))
    readout = np.kron(others, [[0.98, 0.07], [0.02, 0.93]])
    expected = [readout @ populations(word, channels, state) for word in words(num_qubits)]
    assert np.allclose(model.predict(point), expected)
    assert np.allclose(model.on_rows(np.array([1, 4])).predict(point), np.array(expected)[[1, 4]])


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_the_gradient_matches_finite_differences(num_qubits):
    rng = np.random.default_rng(2)
    model, point = random_model(num_qubits, rng)
    point[model.slices[-1]] = rng.uniform(0, 0.005, len(point[model.slices[-1]]))
    check_gradient(model, point, rng)


def test_the_gradient_holds_beside_a_phase_of_any_size():
    rng = np.random.default_rng(3)
    model, point = random_model(2, rng)
    check_gradient(model, point + point_of(model, {"Ga rotation IZ": 3, "Ga rotation ZI": -2}), rng)


def test_a_lower_tier_is_the_same_model_with_its_other_parameters_at_zero():
    model, point = random_model(2, np.random.default_rng(4))
    small = model.up_to(Tier.SEARCH)
    few = small.taken_from(model, point)
    assert len(few) == 2 * (15 + 15 + 2) + 2 * 7
    assert np.allclose(small.predict(few), model.predict(model.taken_from(small, few)))


def test_the_shared_likelihood_takes_the_model():
    model, point = random_model(1, np.random.default_rng(3))
    truth = point + point_of(model, {"qubit 0 starts in 1": 0.2, "qubit 0 reads 0 as 1": 0.1})
    data = replace(model.data, counts=1000 * model.predict(truth))
    model = GateSetModel(data, model.targets, model.blocks)
    point += point_of(model, {"qubit 0 starts in 1": 0.3, "qubit 0 reads 0 as 1": 0.15})
    with np.errstate(invalid="ignore"):  # A trial step may leave the physical gates.
        fit = Likelihood(model, 20).refine(point)
    assert fit.value < fit.history[0] / 2
    assert fit.value == pytest.approx(
        Deviance(model.data)(model.predict(fit.process), model.rows)[0]
    )
