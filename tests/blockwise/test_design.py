import numpy as np
import pytest
from qiskit.quantum_info import Pauli, Statevector

from qiskit_lowrank_qpt.blockwise import design as blockwise
from qiskit_lowrank_qpt.designs.two_level import probe_kets, row_probes
from qiskit_lowrank_qpt.operators.paulis import compatible_paulis, pauli_label
from tests.oracles import ROTATIONS, STATES


@pytest.mark.parametrize("dim", [2, 3, 8])
def test_one_row_takes_3n_minus_2_states_and_all_rows_span_every_operator(dim):
    assert len(row_probes(dim)) == 3 * dim - 2
    kets = probe_kets(dim, row_probes(dim, blockwise.anchor_rows(dim, dim)))
    projectors = [np.outer(ket, ket.conj()).ravel() for ket in kets]
    assert len(kets) == np.linalg.matrix_rank(projectors) == dim**2


def test_the_second_row_differs_on_every_qubit():
    assert blockwise.anchor_rows(16, 4) == [0b0000, 0b1111, 0b0101, 0b1010]


def test_a_basis_reads_its_compatible_paulis():
    rotation = np.kron(np.kron(ROTATIONS["Z"], ROTATIONS["Y"]), ROTATIONS["X"])
    for column, index in enumerate(compatible_paulis(np.array([list("XYZ")]))[0]):
        rotated = rotation @ Pauli(pauli_label(index, 3)).to_matrix() @ rotation.conj().T
        assert np.allclose(rotated, np.diag([(-1) ** (column & o).bit_count() for o in range(8)]))


def test_shared_bases_are_distinct_and_avoid_overlap():
    bases = np.array(blockwise.shared_bases(3, 3, np.random.default_rng(0)))
    assert len(np.unique(compatible_paulis(bases))) == 1 + 3 * 7
    assert len(np.unique(blockwise.shared_bases(3, 27, np.random.default_rng(0)), axis=0)) == 27


def test_the_eigenstates_add_up_to_the_input_pauli():
    settings = blockwise.pauli_pair_settings(2, 12, 4, np.random.default_rng(0))
    for start in range(0, len(settings), 4):
        total = 0
        for one in settings[start : start + 4]:
            ket = Statevector.from_label("".join(STATES[label] for label in one.preparation[::-1]))
            total += one.eigenvalue * ket.to_operator().data
        assert np.allclose(total, Pauli(pauli_label(one.pair[0], 2)).to_matrix())


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (blockwise.anchor_rows, (4, 5), "num_rows"),
        (row_probes, (4, [4]), "below the dimension"),
        (blockwise.scattered_pairs, (4, 2, None), "at least 3"),
        (blockwise.scattered_pairs, (4, 7, None), "only 6"),
        (blockwise.shared_bases, (1, 4, None), "only 3"),
        (blockwise.pauli_pair_settings, (1, 4, 3, None), "num_eigenstates"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
