"""A series whose lost shots are known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SuperOp
from scipy.linalg import expm

from qiskit_lowrank_qpt import load, read_counts, reconstruct, save

KETS = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "r", "Y-": "l"}
TURN = Operator(expm(-0.5j * np.array([[0.3, 1 - 0.7j], [1 + 0.7j, -0.3]])))
DAMPING = Kraus([np.diag([1, 0.996**0.5]), [[0, 0.004**0.5], [0, 0]]])


def leaky(gate, chances):
    """One step, and its fidelity. It loses the shots in |0> and |1> with these chances."""
    step = SuperOp(gate).compose(DAMPING).compose(Kraus(np.diag(np.sqrt(1 - np.array(chances)))))
    return step, np.vdot(SuperOp(gate).data, step.data).real / 4


def series(path, step, shots, header="repetitions", detected=1.0):
    lines = [f"{header},prep,meas,count_0,count_1,leaked"]
    for uses, prep, meas in itertools.product((1, 4, 16, 40), KETS, "XYZ"):
        state = DensityMatrix.from_label(KETS[prep]).evolve(step.power(uses))
        ends = [DensityMatrix.from_label(KETS[meas + sign]) for sign in "+-"]
        chances = [max(detected * np.vdot(end.data, state.data).real, 0) for end in ends]
        chances = np.array([*chances, max(1 - sum(chances), 0)])
        counts = (shots * chances).round()
        lines.append(",".join([str(uses), prep, meas, *(f"{one:.0f}" for one in counts)]))
    path.write_text("\n".join(lines))
    return read_counts(path)


@pytest.mark.parametrize(
    ("gate", "chances", "header", "detected"),
    [
        (TURN, (0, 0.0048), "repetitions", 0.97),
        (Operator(np.eye(2)), (0, 0.0048), "delay (us)", 1.0),
    ],
)
def test_leaked_shots_count_as_errors(tmp_path, gate, chances, header, detected):
    step, fidelity = leaky(gate, chances)
    data = series(tmp_path / "t.csv", step, 4000, header, detected)
    result = reconstruct(data, target=gate, seed=1)
    assert fidelity == pytest.approx(0.9956, abs=2e-5)
    assert abs(result.process_fidelity.n - fidelity) < result.process_fidelity.s / 2 < 1e-4
    assert abs(result.mean_loss.n - 0.0024) < result.mean_loss.s / 2 < 3e-5
    assert not result.warnings
    assert "Lost or leaked" in result.summary()
    save(result, tmp_path / "result.json")
    assert load(tmp_path / "result.json").summary() == result.summary()


def test_loss_that_stops_growing_warns(tmp_path):
    counts = (data := series(tmp_path / "t.csv", leaky(TURN, (0.01, 0.01))[0], 4000)).process_data
    returned = replace(data, process_data=replace(counts, lost=np.minimum(counts.lost, 300)))
    result = reconstruct(returned, target=TURN, error_bars=False, seed=1)
    assert [one.code for one in result.warnings] == ["loss-misfit"]
