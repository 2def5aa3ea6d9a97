"""Time offsets, and rows at time 0."""

import numpy as np
import pytest

from qiskit_lowrank_qpt import Lindbladian, ReadoutModel, load, plot, save, write_report
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.lindblad import reconstruct_lindbladian
from qiskit_lowrank_qpt.lindblad.model import GeneratorModel
from qiskit_lowrank_qpt.lindblad.parameters import GeneratorFit, pack
from tests.expected import Noiseless
from tests.lossy import cross_resonance, evolved_counts
from tests.statistics import assert_within_bars

RABI = Lindbladian([[1.1, 4 - 1.5j], [4 + 1.5j, -1.1]], [[[0, 0.35], [0, 0]]])
TIMES = [0.1, 0.23, 0.5, 1.1, 2.3, 4]


def assert_hamiltonian(result, truth):
    for label, value in truth.pauli_coefficients().items():
        assert_within_bars(result.coefficients[label], value, 0.5, widest=0.022)
    assert not result.warnings


@pytest.mark.parametrize("offset", [0.002, 0.02])
def test_cross_resonance_pulses_that_are_longer_than_stated(offset):
    truth, series = cross_resonance(offset, Noiseless(1), shots=16_000)
    result = reconstruct_lindbladian(series, target=truth.hamiltonian, seed=1)
    assert_within_bars(result.time_offset, offset, 0.5, widest=1.2e-4)
    assert_hamiltonian(result, truth)


def test_a_drive_that_starts_late_on_a_qubit_with_faulty_ends(tmp_path):
    series = evolved_counts(RABI, TIMES, -0.02, 18, Noiseless(2), faulty_ends=True)
    result = reconstruct_lindbladian(series, seed=1)
    assert_within_bars(result.time_offset, -0.02, 0.5, widest=0.0022)
    assert_within_bars(result.t1[0], 0.35**-2, 0.5, widest=4)
    assert_hamiltonian(result, RABI)
    assert result.mitigated
    assert reconstruct_lindbladian(series, time_offset=False, seed=1).warnings

    save(result, tmp_path / "saved.json")
    loaded = load(tmp_path / "saved.json")
    assert loaded.summary() == result.summary()
    curves, *_, misfits = plot(loaded).axes
    assert misfits.lines[-1].get_ydata().max() < 0.1
    times, measured = curves.containers[0][0].get_data()
    assert np.abs(np.interp(times, *curves.lines[0].get_data()) - measured)[1:].max() < 0.2
    write_report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Time offset" in page
    assert "could not be drawn" not in page


def test_the_gradient_in_the_ends():
    rng = np.random.default_rng(3)
    truth, series = cross_resonance(0.01, rng, faulty_ends=True, shots=20_000)
    readout = ReadoutModel([[[0.97, 0.06], [0.03, 0.94]]] * 2, [[500, 600]] * 2)
    model, loss = GeneratorModel(series, readout, offset=True), Deviance(series.process_data)
    point = pack(fit := model.start(truth))
    gradient = model.evaluate(point, loss)[1]
    score = sum(residuals @ jacobian for _, jacobian, residuals in model.whitened(fit))
    for at in range(len(point) - 1 - fit.ends.size, len(point) - 1):
        step = 1e-6 * np.eye(len(point))[at]
        values = [model.evaluate(point + sign * step, loss)[0] for sign in (1, -1)]
        assert (values[0] - values[1]) / 2e-6 == pytest.approx(gradient[at], rel=1e-4, abs=0.01)
        assert -2 * (score + model.calibration_score(fit))[at] == pytest.approx(
            gradient[at], rel=1e-3, abs=1
        )


def test_a_time_offset_counts_as_a_parameter():
    series = evolved_counts(RABI, TIMES, 0.0, 18, Noiseless(2))
    fit = GeneratorFit(Lindbladian(np.diag([1.0, -1.0])), np.zeros(0))
    assert [GeneratorModel(series, None, one).count(fit) for one in (False, True)] == [3, 4]
