from functools import partial

import numpy as np
import pytest

from qiskit_lowrank_qpt.data.time_series import TimeSeriesData, common_step
from qiskit_lowrank_qpt.lindblad.forward import EvolutionModel
from qiskit_lowrank_qpt.lindblad.propagation import Propagators
from qiskit_lowrank_qpt.operators.linalg import traceless
from tests.generators import evolved, random_operators, sampled_series
from tests.oracles import haar_kraus, sampled_data

SYSTEM = random_operators(4, 2, seed=1)
SYSTEM = SYSTEM[0], traceless(SYSTEM[1])


@pytest.fixture(scope="module")
def exact():
    return sampled_series(partial(evolved, SYSTEM), [0, 0.5, 1, 1.5, 7.3], 12, None, seed=1)


def test_the_model_agrees_with_qutip(exact):
    model = EvolutionModel(exact)
    predicted = model.probabilities(Propagators(*SYSTEM, model.times))
    assert np.allclose(predicted, exact.process_data.counts, atol=1e-12)


@pytest.mark.parametrize(
    ("times", "step"),
    [([0, 0.5, 7.3], None), ([1, 700.3], None), ([0, 0.5, 3.5], 0.5), ([1, 700.5], 0.5)],
)
def test_both_kinds_of_derivative_agree_with_finite_differences(exact, times, step):
    rows = exact.process_data[:12]
    model = EvolutionModel(TimeSeriesData.from_snapshots([rows] * len(times), times))
    (turn, jumps), rng = random_operators(4, 2, seed=3), np.random.default_rng(2)
    scale, jumps = 0.2 / times[-1] ** 0.5, traceless(jumps)

    def moved(size):
        operators = SYSTEM[0] + size * turn, scale * SYSTEM[1] + size * jumps
        return Propagators(*operators, model.times, 0.01 / times[-1], step)

    changes = (model.probabilities(moved(1e-7)) - model.probabilities(moved(-1e-7))) / 2e-7
    weights = rng.normal(size=changes.shape)
    slopes = model.pull_back(moved(0), weights)
    total = np.vdot(slopes.hamiltonian, turn) + np.vdot(slopes.jumps(scale * SYSTEM[1]), jumps)
    assert total.real == pytest.approx(np.vdot(weights, changes), abs=1e-5 * times[-1])

    assignment, found = rng.dirichlet(np.ones(4), 4).T, np.full(changes.shape, np.nan)
    for index in range(len(times)):
        for rows, gradients in model.sensitivities(moved(0), index, assignment):
            found[rows] = np.tensordot(gradients.conj(), np.array([turn, *jumps]), 3).real
    # Few steps are summed with each decay at its midpoint.
    allowed = 0.02 if times[-1] == 3.5 else 1e-5
    assert np.abs(found - changes @ assignment.T).max() < allowed * np.abs(changes).max()


def test_rows_can_be_selected_and_merged(exact):
    early = exact.times < 1
    assert exact[early] + exact[~early] == exact
    assert exact[~early] + exact[early] != exact
    assert exact.positive_times.tolist() == [0.5, 1, 1.5, 7.3]


@pytest.mark.parametrize(
    ("times", "step"), [([2, 4, 8], 2), ([2, 3, 5], 1), ([1, 2.001, 2.999], 1), ([7, 9.5], 1)]
)
def test_the_common_step(times, step):
    assert common_step(np.array(times, float)) == pytest.approx(step)


def test_bad_input_is_refused(exact):
    counts = exact.process_data
    with pytest.raises(ValueError, match="one time per row"):
        TimeSeriesData(counts, [1, 2])
    with pytest.raises(TypeError, match="from_snapshots"):
        TimeSeriesData([counts, counts], [1, 2])
    with pytest.raises(ValueError, match="negative"):
        TimeSeriesData.from_snapshots([counts, counts], [1, -2])
    with pytest.raises(ValueError, match="one of each"):
        TimeSeriesData.from_snapshots([counts], [1, 2])


def test_times_without_a_unit_take_that_of_the_others():
    counts = sampled_data(haar_kraus(2, 1, seed=1), 4, 10, seed=1)
    named, bare = (TimeSeriesData(counts, [1, 1, 2, 2], unit=unit) for unit in ("us", None))
    assert (named + bare).unit == (bare + named).unit == "us"
