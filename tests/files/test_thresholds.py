"""The tests on a table's further columns and totals begin to fire where SciPy's do."""

import numpy as np
from scipy import stats

from qiskit_lowrank_qpt import ProcessData
from qiskit_lowrank_qpt.data.loss import uneven_totals
from qiskit_lowrank_qpt.files.tables.others import Rows, _holds_counts, _uneven


def assert_same_verdicts(pairs):
    ours, theirs = zip(*pairs, strict=True)
    assert ours == theirs
    assert set(ours) == {False, True}


def test_small_whole_numbers_are_counts_where_they_are_not_equally_common():
    size, verdicts = 400, []
    ends = np.array([np.arange(size) // 20, np.arange(size) % 20])
    rows = Rows(np.arange(size), ends, None, None, np.full(size, 1000), False)
    for ones in range(155, 180):
        values = np.random.default_rng(1).permutation(np.arange(size) < ones).astype(float)
        chance = stats.chisquare([ones, size - ones]).pvalue
        verdicts.append((_holds_counts(values, rows), chance < 1e-3))
    assert_same_verdicts(verdicts)


def test_rare_outcomes_are_uneven_where_a_g_test_says_so():
    groups = [np.array([100 - shift, 100 + shift]) for shift in range(20, 36)]
    assert_same_verdicts(
        (_uneven(seen, np.full(2, 100.0)), stats.power_divergence(seen, lambda_=0).pvalue < 1e-4)
        for seen in groups
    )


def test_totals_follow_the_input_where_an_analysis_of_variance_says_so():
    labels = [["Z+"]] * 3 + [["Z-"]] * 3, [["X"], ["Y"], ["Z"]] * 2
    verdicts = []
    for gap in range(150, 400, 10):
        totals = np.array([1001, 1018, 983, 1001 - gap, 1018 - gap, 983 - gap])
        data = ProcessData.from_labels(*labels, np.column_stack([totals - 300, [300] * 6]))
        chance = stats.f_oneway(totals[:3], totals[3:]).pvalue
        verdicts.append((uneven_totals(data) is not None, chance < 5e-5))
    assert_same_verdicts(verdicts)
