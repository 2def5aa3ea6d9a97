"""Series that measure only some quantities: T1 curves and Ramsey rows."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from qiskit_lowrank_qpt import (
    ProcessData,
    ReadoutModel,
    compare,
    load,
    plot,
    reconstruct,
    save,
    write_report,
)
from qiskit_lowrank_qpt.lindblad import TimeSeriesData, reconstruct_lindbladian
from qiskit_lowrank_qpt.plotting.style import as_png
from tests.generators import LOWER, X, Z, evolved
from tests.oracles import codes, exact_probabilities
from tests.statistics import assert_within_bars

ONE = np.eye(2)
READOUT, OTHER_READOUT = np.array([[0.97, 0.06], [0.03, 0.94]]), [[0.92, 0.04], [0.08, 0.96]]
DELAYS, RAMSEY_DELAYS = np.linspace(0, 150, 16), np.linspace(3, 60, 20)
T1_CURVE, COSINE, SINE = ("Z-", "Z", DELAYS), ("X+", "X", RAMSEY_DELAYS), ("X+", "Y", RAMSEY_DELAYS)


def jumps(t1, t2):
    return [
        np.sqrt(0.97 / t1) * LOWER,
        np.sqrt(0.03 / t1) * LOWER.T,
        np.sqrt(0.5 / t2 - 0.25 / t1) * Z,
    ]


QUBIT = -0.15 * Z, jumps(50, 30)
PAIR = (
    0.15 * np.kron(ONE, Z) - 0.08 * np.kron(Z, ONE) + 0.03 * np.kron(Z, Z),
    [np.kron(ONE, one) for one in jumps(50, 30)] + [np.kron(one, ONE) for one in jumps(80, 60)],
)


def curves(system, *rows, shots=1000, offset=0):
    """Return the expected counts of rows of preparations, bases and times."""
    rows = [(states.split(), list(bases), time) for states, bases, times in rows for time in times]
    readout = READOUT if len(system[0]) == 2 else np.kron(OTHER_READOUT, READOUT)
    chances = [exact_probabilities(evolved(system, t + offset), [s], [b])[0] for s, b, t in rows]
    states, bases, times = zip(*rows, strict=True)
    counts = np.round(shots * np.array(chances) @ readout.T).astype(int)
    return TimeSeriesData(ProcessData.from_labels(states, bases, counts), times, unit="us")


def not_measured(*numbers):
    return all(np.isnan(one.n) and np.isinf(one.s) for one in numbers)


@pytest.mark.parametrize("delays", [DELAYS, np.geomspace(2, 300, 12)])
def test_a_t1_curve_is_as_precise_as_a_plain_fit(delays):
    data = curves(QUBIT, ("Z-", "Z", delays))
    ones = data.process_data.frequencies[:, 1]
    noise = np.sqrt(ones * (1 - ones) / 1000)
    _, covariance = curve_fit(
        lambda t, t1, a, b: a * np.exp(-t / t1) + b, delays, ones, [50, 1, 0], noise, True
    )
    result = reconstruct(data, target=ONE)
    assert_within_bars(result.t1[0], 50, 0.5, widest=2)
    assert result.t1[0].s == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.02)
    assert not_measured(*result.t2, *result.coefficients.values(), *result.rates)
    assert result.process_fidelity is None
    assert [one.code for one in result.warnings] == ["partly-measured"]
    assert "T2 not measured" in result.summary()
    assert "Process fidelity" not in result.summary()


def test_ramsey_rows_add_t2_and_the_detuning(tmp_path):
    result = reconstruct_lindbladian(curves(QUBIT, T1_CURVE, COSINE, SINE))
    assert_within_bars(result.t1[0], 50, 0.5, widest=1.8)
    assert_within_bars(result.t2[0], 30, 0.5, widest=1)
    assert_within_bars(result.coefficients["Z"], -0.15, 0.5, widest=5e-4)
    assert not_measured(result.coefficients["X"], result.coefficients["Y"])
    assert "sign not measured" not in result.summary()
    save(result, tmp_path / "saved.json")
    loaded = load(tmp_path / "saved.json")
    assert loaded.summary() == result.summary()
    assert "4 numbers" in compare(loaded, result).summary()
    axes, _ = plot(loaded).axes
    lines = [line for line in axes.lines if line.get_linestyle() == "-"]
    assert len(lines) == 3
    for line, points in zip(lines, axes.containers, strict=True):
        times, values = points.lines[0].get_xydata().T
        assert np.allclose(np.interp(times, *line.get_data()), values, atol=0.01)


@pytest.mark.parametrize(("target", "term"), [(None, 0.15), (-0.1 * Z, -0.15)])
def test_a_cosine_alone_gives_neither_t1_nor_a_sign(target, term):
    result = reconstruct_lindbladian(curves(QUBIT, COSINE), target=target)
    assert_within_bars(result.t2[0], 30, 0.5, widest=1.8)
    assert_within_bars(result.coefficients["Z"], term, 0.5, widest=8e-4)
    assert not_measured(*result.t1)
    assert "kHz, sign not measured" in result.summary()


def test_a_calibration_narrows_t1():
    readout = ReadoutModel([READOUT], shots=[[20_000, 20_000]])
    data = curves(QUBIT, ("Z-", "Z", DELAYS[2:]))
    free, held = (reconstruct_lindbladian(data, readout=one).t1[0] for one in (None, readout))
    assert_within_bars(held, 50, 0.5, widest=0.7 * free.s)


def test_pulses_that_lengthen_ramsey_delays_are_found():
    result = reconstruct_lindbladian(curves(QUBIT, COSINE, SINE, offset=0.8))
    assert_within_bars(result.time_offset, 0.8, 0.5, widest=0.1)
    assert_within_bars(result.coefficients["Z"], -0.15, 0.5, widest=1e-3)


def test_a_curve_without_a_signal_measures_nothing():
    result = reconstruct_lindbladian(curves((QUBIT[0], [0.1 * LOWER]), ("Z+", "Z", DELAYS)))
    assert not_measured(*result.t1, *result.t2)


@pytest.mark.parametrize("neighbour", ["Z+", "X+"])
def test_a_pair_shows_its_coupling_only_if_the_neighbour_is_excited(neighbour):
    cold = PAIR[0], [PAIR[1][at] for at in (0, 2, 3, 5)]
    rows = [("Z- Z-", "ZZ", DELAYS[::2])]
    rows += [(f"X+ {neighbour}", f"{basis}Z", RAMSEY_DELAYS) for basis in "XY"]
    result = reconstruct_lindbladian(curves(cold, *rows))
    assert_within_bars(result.t1[0], 50 / 0.97, 0.5, widest=3)
    assert_within_bars(result.t1[1], 80 / 0.97, 0.5, widest=8)
    assert_within_bars(result.t2[0], 1 / (1 / 30 - 0.015 / 50), 0.5, widest=2)
    assert not_measured(result.t2[1], result.coefficients["ZI"])
    assert "Detuning, qubit 0  57.3" in result.summary().replace("57.29", "57.30")  # 0.18 / pi
    if neighbour == "Z+":
        assert not_measured(result.coefficients["ZZ"], result.coefficients["IZ"])
    else:
        assert_within_bars(result.coefficients["ZZ"], 0.03, 0.5, widest=1e-3)
        assert_within_bars(result.coefficients["IZ"], 0.15, 0.5, widest=1e-3)


def test_a_driven_curve_is_not_taken_for_relaxation():
    data = curves((0.15 * X, QUBIT[1]), ("Z-", "Z", RAMSEY_DELAYS))
    result = reconstruct_lindbladian(data, readout=ReadoutModel([READOUT]), error_bars=False)
    assert not result.idle
    assert not_measured(*result.t1, result.coefficients["X"])
    assert "too-few-settings" in codes(result)


@pytest.mark.parametrize("unit", [r"$\mus$", "$x^$"])
def test_a_unit_stays_text_in_the_figure(unit):
    figure = plot(reconstruct(replace(curves(QUBIT, T1_CURVE), unit=unit)))
    assert as_png(figure, dpi=20).startswith(b"\x89PNG")
    assert figure.axes[0].get_xlabel().replace(r"\$", "$") == f"Time ({unit})"


@pytest.mark.parametrize(("state", "height", "t1"), [("Z-", 30, 50), ("Z+", -30, 150)])
def test_a_signal_within_the_noise_gives_no_lifetime(state, height, t1):
    ones = np.round(70 + height * np.exp(-DELAYS / t1)).astype(int)
    counts = ProcessData.from_labels([[state]] * 16, [["Z"]] * 16, np.c_[1000 - ones, ones])
    assert not_measured(*reconstruct(TimeSeriesData(counts, DELAYS)).t1)


def test_a_qubit_without_a_signal_leaves_its_neighbour_measured():
    result = reconstruct(curves(PAIR, ("Z+ Z-", "ZZ", DELAYS)))
    assert not_measured(result.t1[0])
    assert_within_bars(result.t1[1], 80, 0.5, widest=8)


def test_a_thin_design_keeps_its_fidelity():
    system, times = (0.003 * Z, QUBIT[1]), [2, 8, 20, 50]
    settings = ["Z+Z", "Z-Z", "X+X", "X+Y", "X-Z", "Y+Y", "Y-X", "Z-X"]
    rows = [(one[:2], one[2], [0] * (one[::2] == "ZZ") + times) for one in settings]
    result = reconstruct_lindbladian(curves(system, *rows), target=0 * Z, seed=1)
    truth = (1 + np.exp(-2 / 50) + 2 * np.exp(-2 / 30) * np.cos(0.012)) / 4
    assert_within_bars(result.process_fidelity, truth, 1, widest=0.004)
    assert "the fidelity;" not in result.summary()


def test_json_says_what_was_assumed_and_what_has_no_sign():
    entries = json.loads(reconstruct(curves(QUBIT, COSINE)).to_json())
    assert (entries["idle"], entries["sign_not_measured"]) == (True, ["Z"])


def test_a_t1_curve_with_lost_shots():
    excited = np.exp(-DELAYS / 40)  # It decays at 1 / 50, and is lost at 1 / 200.
    kept = np.round(4000 * np.c_[0.8 * (1 - excited), excited] @ READOUT.T).astype(int)
    lost = np.round(800 * (1 - excited)).astype(int)
    counts = ProcessData.from_labels([["Z-"]] * 16, [["Z"]] * 16, kept, lost=lost)
    result = reconstruct(TimeSeriesData(counts, DELAYS), seed=1)
    assert_within_bars(result.t1[0], 50, 0.5, widest=1)
    assert_within_bars(result.mean_loss, 0.1 * (1 - excited[1]), 1, widest=5e-4)
    assert "counted as error" not in result.summary()


def test_scatter_beyond_shot_noise_widens_t1():
    data = curves(QUBIT, T1_CURVE)
    counts = data.process_data
    shifts = (
        np.outer((-1) ** np.arange(16), [1, -1]) * np.sqrt(counts.counts.prod(1) / 1000)[:, None]
    )
    rough = replace(data, process_data=counts.with_counts(counts.counts + (2 * shifts).round()))
    ratio = reconstruct(rough, seed=1).t1[0].s / reconstruct(data).t1[0].s
    assert ratio == pytest.approx(2 * np.sqrt(16 / 13), rel=0.15)


def test_the_report_of_a_t1_curve_leads_with_t1(tmp_path):
    delays = np.linspace(0, 150, 16)
    ones = np.round(10_000 * (0.02 + 0.95 * np.exp(-delays / 50)))
    counts = ProcessData.from_labels([["Z-"]] * 16, [["Z"]] * 16, np.c_[10_000 - ones, ones])
    write_report(reconstruct(TimeSeriesData(counts, delays, unit="<us>")), tmp_path / "t1.html")
    page = (tmp_path / "t1.html").read_text()
    assert re.search(r"T1 of qubit 0 <strong>(50\.0|49\.9)\d* &plusmn; [\d.]+ &lt;us&gt;<", page)
    assert "<h1>An evolution in time" in page
