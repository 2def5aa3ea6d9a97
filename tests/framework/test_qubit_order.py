"""Device qubits keep the order in which they were given."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Kraus
from qiskit_aer import AerSimulator, noise

from qiskit_lowrank_qpt import LowRankProcessTomography, MaximumLikelihood
from qiskit_lowrank_qpt.framework.local_noise import LocalNoise
from tests.oracles import asymmetric_circuit, value_of

# For each qubit, the chances that 0 is read as 1 and that 1 is read as 0.
FLIPS = [(0.01, 0.03), (0.02, 0.07), (0.005, 0.11)]


def misreading(up, down):
    """Return the channel that flips a bit as the readout does."""
    flips = [np.sqrt([[0, 0], [up, 0]]), np.sqrt([[0, down], [0, 0]])]
    return Kraus([np.sqrt(np.diag([1 - up, 1 - down])), *flips])


@pytest.mark.parametrize("qubits", [(0, 1), (2, 0), (1, 2, 0)])
def test_local_readout_has_the_first_qubit_in_the_lowest_bit(qubits):
    model = noise.NoiseModel()
    for qubit, (up, down) in enumerate(FLIPS):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    assignment = LocalNoise.of(AerSimulator(noise_model=model), {}).readout(qubits)
    for outcome, column in enumerate(assignment.T):
        state = DensityMatrix.from_int(outcome, 2 ** len(qubits))
        for at, qubit in enumerate(qubits):
            state = state.evolve(misreading(*FLIPS[qubit]), [at])
        assert column == pytest.approx(state.probabilities())


def test_a_result_names_its_device_qubits_in_the_order_given():
    experiment = LowRankProcessTomography(
        asymmetric_circuit(2),
        backend=AerSimulator(),
        physical_qubits=(3, 1),
        seed=1,
        num_settings=24,
    )
    experiment.analysis.set_options(method=MaximumLikelihood(rank=1), error_bars=False, plot=False)
    result = value_of(experiment.run())
    assert result.device_qubits == (3, 1)
    assert "3, 1 (the first is rightmost" in result.summary(full=True)
    assert "on qubits 3, 1 of" in result.summary()
