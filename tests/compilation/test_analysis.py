from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, SuperOp
from qiskit_aer import AerSimulator

from qiskit_lowrank_qpt import (
    ChoiStateTomography,
    LowRankProcessTomography,
    ProcessData,
    RiemannianAnalysis,
    RiemannianDescent,
    reconstruct,
)
from qiskit_lowrank_qpt.compilation import dephasing_circuit, dephasing_strength
from tests.expected import Noiseless
from tests.oracles import (
    ROTATIONS,
    STATES,
    asymmetric_circuit,
    exact_probabilities,
    fidelity,
    noisy_backend,
    value_of,
    with_cx_error,
)

CHOI = RiemannianDescent(cost="choi")


def choi_fit(experiment, shots):
    analysis = RiemannianAnalysis(method=CHOI, plot=False, error_bars=False)
    return value_of(experiment.run(analysis=analysis, shots=shots), "channel")


@pytest.mark.parametrize("gamma", [0.01, 0.3, 1])
@pytest.mark.parametrize("num_qubits", [1, 2])
def test_the_choi_method_recovers_dephasing_from_counts(num_qubits, gamma):
    truth = SuperOp(dephasing_circuit(gamma, num_qubits))
    rows = np.array(list(product(product(STATES, ROTATIONS), repeat=num_qubits)))
    labels = rows[..., 0], rows[..., 1]
    counts = Noiseless(0).multinomial(20_000, exact_probabilities(truth, *labels))
    data = ProcessData.from_labels(*labels, counts)
    assert fidelity(reconstruct(data, method=CHOI, error_bars=False, seed=0).channel, truth) > 0.99


def test_the_choi_method_runs_on_bell_pairs():
    circuit = asymmetric_circuit(2).compose(dephasing_circuit(0.6), [0])
    backend = noisy_backend(SuperOp(np.eye(16)), [[0.98, 0.04], [0.02, 0.96]])
    experiment = ChoiStateTomography(circuit, backend, target=None, seed=1, num_observables=256)
    assert fidelity(choi_fit(experiment, 8000), SuperOp(circuit)) > 0.99


@pytest.mark.parametrize(("kind", "exponent"), [("homogeneous", 1), ("inhomogeneous", 2)])
@pytest.mark.usefixtures("expected_counts")
def test_coherence_decays_as_in_the_paper(kind, exponent):
    for time in 1, 4, 9:
        circuit = dephasing_circuit(dephasing_strength(time, 0.1, kind))
        experiment = LowRankProcessTomography(circuit, AerSimulator(), target=None, seed=time)
        output = DensityMatrix.from_label("+").evolve(SuperOp(choi_fit(experiment, 10_000)))
        expected = np.exp(-0.1 * time**exponent / exponent)
        assert output.expectation_value(Pauli("X")).real == pytest.approx(expected, abs=0.003)


def test_the_default_fits_an_ordinary_run():
    circuit = asymmetric_circuit(2)
    experiment = LowRankProcessTomography(circuit, noisy_backend(), seed=1)
    result = value_of(experiment.run(analysis=RiemannianAnalysis(plot=False)))
    assert fidelity(result.channel, with_cx_error(circuit)) > 0.99
    assert not result.warnings
