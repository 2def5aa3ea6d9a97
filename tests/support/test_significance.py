"""The one rule for what counts as more than chance, against SciPy's distributions."""

import pytest
from scipy.stats import chi2, norm

from qiskit_lowrank_qpt.support.significance import is_significant, overdispersion, standing_out


@pytest.mark.parametrize("tests", [1, 15, 255])
def test_all_that_was_looked_at_shares_one_rate(tests):
    assert tests * 2 * norm.sf(standing_out(tests)) == pytest.approx(1e-3)
    assert tests * norm.sf(standing_out(tests, sides=1)) == pytest.approx(1e-3)
    assert is_significant(0.99e-3 / tests, tests)
    assert not is_significant(1.01e-3 / tests, tests)


def test_only_a_significant_scatter_widens_the_bars():
    edge = chi2.isf(1e-3, 40)
    assert overdispersion(0.99 * edge, 40) == 1
    assert overdispersion(1.01 * edge, 40) == pytest.approx(1.01 * edge / 40)
    assert overdispersion(4, 40, weight=1) == pytest.approx(0.1)
