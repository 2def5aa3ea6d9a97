import numpy as np
import pytest
from qiskit.quantum_info import Choi, DensityMatrix, Kraus, SuperOp, random_density_matrix

from qiskit_lowrank_qpt.blockwise import SignedSuperoperator, reshuffle
from tests.oracles import fidelity, haar_kraus

FIRST, SECOND = haar_kraus(3, 2, seed=1), haar_kraus(3, 1, seed=2)
SIGNED = SignedSuperoperator([*FIRST, *SECOND], [1, 1, -0.4])
ORACLE = SuperOp(Kraus(list(FIRST))) - 0.4 * SuperOp(Kraus(list(SECOND)))


def test_agrees_with_qiskit():
    state = random_density_matrix(3, seed=3)
    assert np.allclose(SIGNED.apply(state.data), DensityMatrix(state).evolve(ORACLE).data)
    assert SuperOp(SIGNED) == ORACLE
    assert SIGNED.norm() == pytest.approx(np.linalg.norm(ORACLE.data))
    assert np.allclose(SIGNED.trace_operator(), 0.6 * np.eye(3))


def test_from_choi_finds_the_signature():
    found = SignedSuperoperator.from_choi(ORACLE)
    assert sorted(np.sign(found.weights)) == [-1, 1, 1]
    assert (found - SIGNED).norm() < 1e-12
    assert SignedSuperoperator.from_choi(ORACLE, rank=1).weights == pytest.approx(found.weights[:1])


def test_reshuffle_is_the_involution_between_superop_and_choi():
    assert np.allclose(reshuffle(ORACLE.data), Choi(ORACLE).data)
    first, second = FIRST
    outer = np.outer(second.ravel("F"), first.ravel("F"))
    assert np.allclose(reshuffle(np.kron(first, second)), outer)
    assert np.allclose(reshuffle(outer), np.kron(first, second))


def test_to_channel_drops_the_negative_part_and_restores_the_trace():
    nearby = SignedSuperoperator([*FIRST, *SECOND], [1.1, 1.1, -1e-3])
    assert nearby.to_channel().rank == 2
    assert fidelity(nearby.to_channel().kraus, FIRST) > 1 - 1e-5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SignedSuperoperator(FIRST, [1]), "shapes"),
        (lambda: SignedSuperoperator(FIRST, [1, 1j]), "real"),
        (lambda: SignedSuperoperator.from_choi(ORACLE.data), "reshuffle"),
        (lambda: SignedSuperoperator(FIRST, [-1, -1]).to_channel(), "no positive part"),
        (lambda: SIGNED.apply(np.eye(2)), "3 x 3"),
        (lambda: reshuffle(np.eye(5)), "shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
