from functools import partial

import numpy as np

from qiskit_lowrank_qpt import ReadoutModel, plot
from qiskit_lowrank_qpt.lindblad import reconstruct_lindbladian
from qiskit_lowrank_qpt.plotting.style import as_png
from tests.expected import expected
from tests.generators import PAIR, evolved, sampled_series


def test_the_curves_of_a_good_fit_pass_through_the_measured_points():
    matrices = np.array([[[0.95, 0.12], [0.05, 0.88]], [[0.99, 0.03], [0.01, 0.97]]])
    exact = sampled_series(
        partial(evolved, PAIR), [0.3, 0.6, 1.2, 2], 80, None, 1, np.kron(*matrices[::-1])
    )
    data = expected(exact, 20_000)
    figure = plot(reconstruct_lindbladian(data, readout=ReadoutModel(matrices), seed=1))
    assert [axes.get_title("left") for axes in figure.axes[:2]] == ["Qubit 0", "Qubit 1"]
    for axes in figure.axes[:2]:
        curves = [line for line in axes.lines if line.get_linestyle() == "-"]
        assert len(curves) >= 3
        for curve, points in zip(curves, axes.containers, strict=True):
            times, values = points.lines[0].get_xydata().T
            assert np.allclose(np.interp(times, *curve.get_data()), values, atol=0.002)
    assert as_png(figure, dpi=30).startswith(b"\x89PNG")
