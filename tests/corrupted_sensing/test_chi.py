import numpy as np
import pytest
from qiskit.circuit.library import CCXGate, CXGate, CZGate, SwapGate
from qiskit.quantum_info import Chi, DensityMatrix, Kraus, Operator, pauli_basis

from qiskit_lowrank_qpt import LowRankChannel
from qiskit_lowrank_qpt.corrupted_sensing import process_matrix
from tests.oracles import haar_kraus

# Ma and Shang put the control on the left, which is Qiskit's last qubit.
CNOT = Operator(CXGate()).reverse_qargs()


@pytest.mark.parametrize(
    ("gate", "terms", "unit"),
    [
        (CNOT, {"II": 1, "IX": 1, "ZI": 1, "ZX": -1}, 1 / 4),
        (CZGate(), {"II": 1, "IZ": 1, "ZI": 1, "ZZ": -1}, 1 / 4),
        (SwapGate(), {"II": 1, "XX": 1, "YY": 1, "ZZ": 1}, 1 / 4),
        (
            Operator(CCXGate()).reverse_qargs(),
            {"III": 3, "IIX": 1, "IZI": 1, "IZX": -1, "ZII": 1, "ZIX": -1, "ZZI": -1, "ZZX": 1},
            1 / 16,
        ),
    ],
    ids=["table I", "table III", "table IV", "table V"],
)
def test_pauli_tables(gate, terms, unit):
    signs = np.array([terms.get(label, 0) for label in pauli_basis(gate.num_qubits).to_labels()])
    np.testing.assert_allclose(process_matrix(gate), unit * np.outer(signs, signs), atol=1e-12)


def test_table_ii():
    entries = [0b00_00, 0b01_01, 0b10_11, 0b11_10]
    expected = np.zeros((16, 16))
    expected[np.ix_(entries, entries)] = 1
    np.testing.assert_allclose(process_matrix(CNOT, "computational"), expected, atol=1e-12)


def test_svd_basis_has_one_entry_for_its_own_gate():
    np.testing.assert_allclose(process_matrix(CNOT, "svd"), np.diag([4] + [0] * 15), atol=1e-12)
    first, second = (haar_kraus(4, 1, seed)[0] for seed in (1, 2))
    corner = process_matrix(first, "svd", reference=second)[0, 0]
    assert corner == pytest.approx(abs(np.vdot(first, second)) ** 2 / 4)


def test_a_complex_channel_agrees_with_qiskit_and_with_the_definition():
    channel = LowRankChannel(haar_kraus(4, 3, 5), 0.1)
    np.testing.assert_allclose(process_matrix(channel), Chi(channel).data / 4, atol=1e-12)
    units, state = np.eye(16).reshape(16, 4, 4), DensityMatrix.from_label("r+")
    chi = process_matrix(channel, "computational")
    image = np.einsum("ab,aij,jk,blk->il", chi, units, state.data, units)
    np.testing.assert_allclose(image, state.evolve(Kraus(channel)).data, atol=1e-12)


def test_refusals():
    with pytest.raises(ValueError, match="basis must be one of"):
        process_matrix(CNOT, "bell")
    with pytest.raises(ValueError, match="not that of qubits"):
        process_matrix(np.eye(3))
    with pytest.raises(ValueError, match="only to basis='svd'"):
        process_matrix(CNOT, reference=CNOT)
