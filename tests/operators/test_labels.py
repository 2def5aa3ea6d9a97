"""Pauli operators are named by the numbers of their qubits."""

from dataclasses import replace

from qiskit.circuit.library import RZXGate
from qiskit.quantum_info import Operator, SparsePauliOp, SuperOp

from qiskit_lowrank_qpt import plot, reconstruct
from qiskit_lowrank_qpt.operators.paulis import sparse_label, with_sparse_labels
from tests.expected import Noiseless
from tests.oracles import sampled_data


def test_a_label_has_the_order_of_qiskit():
    ((letters, places, _),) = SparsePauliOp("ZIX").to_sparse_list()
    assert (letters, places) == ("XZ", [0, 2])
    assert sparse_label("ZIX", (7, 5, 4)) == "X7 Z4"


def test_only_labels_of_the_right_width_are_replaced():
    assert with_sparse_labels("IX + i ZY, XYZ and T1", (3, 8)) == "X3 + i Y3 Z8, XYZ and T1"
    assert with_sparse_labels("Z rotation", (3,)) == "Z rotation"
    assert with_sparse_labels("static ZZ", (3, 8)) == "static ZZ"


def test_the_budget_and_the_summary_name_the_same_device_qubits():
    data = sampled_data(SuperOp(RZXGate(0.2)), 112, 4000, Noiseless(1))
    result = reconstruct(data, target=Operator.from_label("II"), seed=1)
    result = replace(result, device_qubits=(7, 4))
    assert "Z on device qubit 7 with X on device qubit 4" in result.summary()
    assert plot(result, "budget").axes[0].get_yticklabels()[1].get_text() == "Z7 X4"
