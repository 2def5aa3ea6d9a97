import numpy as np
import pytest
from qiskit.quantum_info import PTM, DensityMatrix, SuperOp, partial_trace, random_density_matrix

from qiskit_lowrank_qpt.compilation import dephasing_circuit, dephasing_strength


@pytest.mark.parametrize("gamma", [0, 0.3, 1])
def test_coherences_shrink_with_and_without_ancillas(gamma):
    one = np.diag([1, np.sqrt(1 - gamma), np.sqrt(1 - gamma), 1])
    channel = SuperOp(dephasing_circuit(gamma, 2))
    np.testing.assert_allclose(PTM(channel).data, np.kron(one, one), atol=1e-12)
    state = random_density_matrix((2, 2), seed=0)
    joint = state.expand(DensityMatrix.from_label("00"))
    dilated = partial_trace(joint.evolve(dephasing_circuit(gamma, 2, dilated=True)), [2, 3])
    np.testing.assert_allclose(dilated.data, state.evolve(channel).data, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (dephasing_circuit, (1.5,), "gamma"),
        (dephasing_circuit, (np.nan,), "gamma"),
        (dephasing_circuit, (0.1, 0), "num_qubits"),
        (dephasing_strength, (-1, 0.1), "time"),
        (dephasing_strength, (1, 0.1, "linear"), "kind"),
    ],
)
def test_bad_input_is_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
