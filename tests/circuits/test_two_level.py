from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector

from qiskit_lowrank_qpt.blockwise.design import seeded_frame
from qiskit_lowrank_qpt.circuits.two_level import two_level_circuit
from qiskit_lowrank_qpt.designs.two_level import Probe, probe_kets


def test_every_superposition_takes_at_most_n_minus_1_cnots():
    for first, second, turns in product(range(8), range(8), (0, 1, 3)):
        circuit = two_level_circuit(3, Probe(first, second, turns))
        ket = np.eye(8)[first] + (first != second) * 1j**turns * np.eye(8)[second]
        assert np.allclose(Statevector(circuit).data, ket / np.linalg.norm(ket))
        assert circuit.num_nonlocal_gates() <= 2


@pytest.mark.parametrize("entangled", [False, True])
def test_the_frame_is_seeded_and_follows_the_state(entangled):
    frame, same, other = (
        seeded_frame(3, np.random.default_rng(seed), entangled=entangled) for seed in (1, 1, 2)
    )
    assert frame == same != other
    assert frame.num_nonlocal_gates() == 2 * entangled
    probe = Probe(5, 2, 1)
    expected = probe_kets(8, [probe], Operator(frame).data)[0]
    assert np.allclose(Statevector(two_level_circuit(3, probe, frame)).data, expected)


def test_a_level_must_exist():
    with pytest.raises(ValueError, match="do not exist"):
        two_level_circuit(2, Probe(0, 4))
