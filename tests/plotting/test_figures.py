"""Every figure, on every kind of result."""

import io
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from qiskit.circuit.library import HGate
from qiskit_aer import AerSimulator
from uncertainties import ufloat

from qiskit_lowrank_qpt import (
    ExpectationData,
    LowRankChannel,
    LowRankProcessTomography,
    ProcessData,
    plot,
)
from qiskit_lowrank_qpt.data.corruption import Corruption
from qiskit_lowrank_qpt.framework import analysis
from qiskit_lowrank_qpt.operators.linalg import complex_normal
from qiskit_lowrank_qpt.plotting.channel_figures import captions
from tests.oracles import haar_kraus, random_labels, value_of

pytestmark = pytest.mark.filterwarnings("error")


def titles(figure):
    return [title for axes in figure.axes if (title := axes.get_title("left"))]


def rendered(figure):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=30)
    return buffer.getvalue()


def resized(result, dim, rank=2):
    """Return ``result`` with a channel of another size, and exact values of it."""
    channel = LowRankChannel(haar_kraus(dim, rank, seed=1), 0.05)
    states, observables = complex_normal(np.random.default_rng(1), (2, 20, dim))
    values = ExpectationData(states, observables, np.zeros(20)).predict(channel)
    data, target = ExpectationData(states, observables, values), haar_kraus(dim, 1, seed=2)
    return replace(result, channel=channel, data=data, target=LowRankChannel(target))


VARIANTS = {
    "no target": lambda r: replace(r, target=None, process_fidelity=None, fidelity_method=None),
    "noisy target": lambda r: replace(r, target=LowRankChannel(haar_kraus(4, 2, seed=1))),
    "exact": lambda r: replace(r, channel=r.target, rank_scores={}, history=(0.0,)),
    "weights": lambda r: replace(r, data=replace(r.data, counts=r.data.frequencies), history=()),
    "qutrit": lambda r: resized(r, 3),
    "ten levels": lambda r: resized(r, 10, rank=20),
    "six qubits": lambda r: resized(r, 64),
}


@pytest.mark.parametrize("variant", list(VARIANTS))
def test_every_kind_of_result_has_an_overview(result, variant):
    changed = VARIANTS[variant](result)
    figure = plot(changed)
    assert rendered(figure).startswith(b"\x89PNG")
    assert ("Error budget" in titles(figure)) == ("target" not in variant)
    assert ("convergence" in captions(changed) and not changed.converged) == (
        "Convergence" in titles(figure)
    )
    assert titles(plot(changed, "operator")) == ["Leading Kraus operator"]


def test_the_budget_names_the_rotation_and_adds_up(result):
    def bars(one):
        (axes,) = plot(one, "budget").axes
        names = [tick.get_text() for tick in axes.get_yticklabels()]
        return list(zip(names, [bar.get_width() for bar in axes.patches], strict=True))

    # The last gates turn Z on qubit 1 by 0.6 about X, so ZZ(0.2) is mostly still ZZ.
    assert bars(result)[1] == ("Z0 Z1", pytest.approx((0.1 * np.cos(0.6)) ** 2, rel=0.2))
    sizes = dict(bars(replace(result, process_fidelity=ufloat(0.9, 0.001))))
    assert sizes["Coherent"] + sizes["Incoherent"] == pytest.approx(sizes["Total"])
    assert sizes["Total"] == pytest.approx(0.1)


def test_suspect_rows_are_marked(result):
    rows, counts = np.array([3, 50]), result.data.counts.copy()
    counts[rows] = 2000 * np.eye(4)[counts[rows].argmin(axis=1)]
    data = replace(result.data, counts=counts)
    robust = replace(result, data=data, corruption=Corruption(rows, np.zeros(len(data))))
    for one in (robust, replace(result, data=data)):
        (crosses,) = [line for line in plot(one, "fit").axes[1].lines if line.get_marker() == "x"]
        assert crosses.get_xdata().tolist() == [3, 50]
    assert not [line for line in plot(result, "fit").axes[1].lines if line.get_marker() == "x"]


def test_thinning_keeps_the_outlier(result):
    labels = random_labels(2, 5000, np.random.default_rng(1))
    values = ProcessData.from_labels(*labels, np.ones((5000, 4))).predict(result.channel)
    row = values[:, 0].argmin()
    values[row] = [1, 0, 0, 0]
    flat = Corruption(np.array([], int), np.zeros(5000))
    large = replace(result, data=ProcessData.from_labels(*labels, values), corruption=flat)
    predicted, measured = plot(large, "fit").axes[0].lines[0].get_data()
    assert len(measured) < 1000
    assert np.max(measured - predicted) > 0.9


def test_a_lindbladian_has_decay_curves(evolution):
    assert titles(plot(evolution))[0] == titles(plot(evolution, "decay"))[0] == "Qubit 0"
    with pytest.raises(ValueError, match="'overview', 'decay'"):
        plot(evolution, "budget")


def test_bad_arguments_are_refused(result):
    with pytest.raises(ValueError, match="kind must be one of"):
        plot(result, "ptm")
    with pytest.raises(ValueError, match="needs a unitary target"):
        plot(replace(result, target=None), "budget")
    with pytest.raises(TypeError, match="must be a Reconstruction"):
        plot(result.channel)


def test_a_figure_shows_in_a_notebook(result):
    assert "image/png" in DisplayFormatter().format(plot(result, "convergence"))[0]


def test_threads_draw_the_same_figure(result):
    with ThreadPoolExecutor(3) as pool:
        images = set(pool.map(lambda _: rendered(plot(result, "weights")), range(3)))
    assert len(images) == 1


def test_drawing_needs_no_pyplot_and_no_framework(result):
    code = (
        "import pickle, sys; from qiskit_lowrank_qpt import plot;"
        "plot(pickle.load(sys.stdin.buffer), 'weights')._repr_png_();"
        "assert not {'matplotlib.pyplot', 'qiskit_experiments'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(result), check=True)


@pytest.mark.filterwarnings("default")
def test_an_analysis_attaches_its_figure_unless_told_not_to_or_unable(monkeypatch, caplog):
    experiment = LowRankProcessTomography(HGate(), AerSimulator(), seed=1)
    data = experiment.run().block_for_results()
    assert "Error budget" in titles(data.figure("overview.svg").figure)
    assert not experiment.analysis.run(data, plot=False).block_for_results().figure_names
    monkeypatch.setattr(analysis, "plot", lambda _: 1 / 0)
    broken = experiment.analysis.run(data)
    assert value_of(broken, "process_fidelity").n > 0.98
    assert not broken.figure_names
    assert "could not be drawn" in caplog.text
