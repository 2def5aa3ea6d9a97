import json

import numpy as np
import pytest
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Choi, SparsePauliOp, SuperOp
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.linalg import expm

from qiskit_lowrank_qpt import Lindbladian
from qiskit_lowrank_qpt.blockwise.superoperator import SignedSuperoperator
from qiskit_lowrank_qpt.operators.lindbladian import as_generator_target
from tests.generators import LOWER, PAIR, PAIR_TERMS, X, Z, evolved, liouvillian, random_operators


@pytest.mark.parametrize(("dim", "num_jumps"), [(2, 5), (3, 2), (4, 0), (4, 3)])
def test_the_canonical_form_is_the_same_generator(dim, num_jumps):
    system = random_operators(dim, num_jumps, seed=1)
    generator = Lindbladian(*system)
    assert np.allclose(generator.to_superop().data, liouvillian(*system))
    operators = np.array([np.eye(dim), *generator.jump_operators]).reshape(-1, dim**2)
    assert np.allclose(operators @ operators.conj().T, np.diag([dim, *generator.rates]))
    assert abs(np.trace(generator.hamiltonian)) < 1e-12
    assert generator.num_jumps == min(num_jumps, dim**2 - 1)
    assert np.all(np.diff(generator.rates) <= 0)
    assert np.allclose(SuperOp(generator.channel(0.7)).data, evolved(system, 0.7).data)


def test_a_signed_low_rank_estimate_gives_back_the_operators():
    system = random_operators(4, 2, seed=2)
    signed = SignedSuperoperator.from_choi(SuperOp(liouvillian(*system)))
    assert (signed.rank, np.sum(signed.weights < 0)) == (4, 1)
    generator = Lindbladian.from_superop(signed)
    assert generator.num_jumps == 2
    assert np.allclose(generator.to_superop().data, liouvillian(*system))
    assert Lindbladian.from_superop(signed, num_jumps=1).rates == pytest.approx(generator.rates[:1])


def test_the_nearest_valid_generator_drops_a_negative_rate():
    invalid = liouvillian(X, [LOWER]) - 0.2 * liouvillian(0 * X, [Z])
    assert not Choi(SuperOp(expm(0.01 * invalid))).is_cp()
    assert np.allclose(Lindbladian.from_superop(invalid).to_superop().data, liouvillian(X, [LOWER]))
    assert Lindbladian.from_superop(liouvillian(X, [])).num_jumps == 0


def test_coefficients_and_rates_follow_qiskit_and_the_usual_names():
    generator = Lindbladian(SparsePauliOp.from_list(PAIR_TERMS.items()), PAIR[1])
    found = {k: v for k, v in generator.pauli_coefficients().items() if abs(v) > 1e-12}
    assert found == pytest.approx(PAIR_TERMS)
    damping = generator.jump_coefficients()[0]
    assert (damping["IX"], damping["IY"]) == pytest.approx((0.1**0.5 / 2, 0.1**0.5 * 0.5j))
    in_seconds = Lindbladian(0 * Z, [LOWER / np.sqrt(50e-6)])
    assert in_seconds.rates == pytest.approx([1 / 50e-6])
    assert in_seconds.scaled(1e-6).rates == pytest.approx([1 / 50])


def test_the_logarithm_of_a_unitary_ignores_its_global_phase():
    hamiltonian = Lindbladian(random_operators(4, 0, seed=3)[0]).hamiltonian
    for phase in (0, 2, np.pi):
        unitary = np.exp(1j * phase) * expm(-0.5j * hamiltonian)
        assert np.allclose(Lindbladian.from_unitary(unitary, 0.5).hamiltonian, hamiltonian)


@pytest.mark.parametrize("num_jumps", [0, 3])
def test_it_survives_json_bit_for_bit(num_jumps):
    generator = Lindbladian(*random_operators(4, num_jumps, seed=4))
    text = json.dumps(generator, cls=ExperimentEncoder)
    assert json.loads(text, cls=ExperimentDecoder) == generator


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lindbladian(LOWER), "not Hermitian"),
        (lambda: Lindbladian(np.ones(4)), "shape"),
        (lambda: Lindbladian(X, [np.eye(4)]), "jump_operators must have shape"),
        (lambda: Lindbladian(X).channel(-1), "not negative"),
        (lambda: Lindbladian(np.diag([0, 1, 3])).pauli_coefficients(), "need qubits"),
        (lambda: as_generator_target(X, 4), "dimension 2"),
        (lambda: as_generator_target(XGate()), "how long it takes"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
