"""The one way in which tests compare a noisy number with its truth.

A test on expected counts has no noise, and states its own tight limit. Any other check may fail by
chance, and gets an equal share of one false-alarm rate for the whole suite.
"""

import numpy as np
from scipy import stats
from uncertainties import ufloat

# The chance that a correct package fails any statistical check in one run of the suite.
SUITE_FALSE_ALARM = 0.005
# The suite compares fewer numbers than this with their truths, where noise can move them.
MOST_CHECKS = 2500
FALSE_ALARM = SUITE_FALSE_ALARM / MOST_CHECKS
NOISY_BARS = float(stats.norm.isf(FALSE_ALARM / 2))
# On expected counts, what is left is the rounding of the counts and the choice of the settings.
EXPECTED = 1.0


def assert_within_bars(number, truth, bars=None, *, widest=np.inf):
    """Assert that a ufloat is within ``bars`` of the truth, and has a bar below ``widest``.

    By default, the ``bars`` are those that noise allows.
    """
    bars = NOISY_BARS if bars is None else bars
    assert number.s < widest
    assert abs(number.n - truth) <= bars * number.s, f"{number} is not {truth} within {bars} bars"


def assert_covers(pairs, loosest=1.5):
    """Assert that ufloats scatter about their truths as their bars say, or up to ``loosest`` less.

    The (number, truth) ``pairs`` should be about independent.
    """
    squares = [((number.n - truth) / number.s) ** 2 for number, truth in pairs]
    low, high = stats.chi2.ppf([FALSE_ALARM, 1 - FALSE_ALARM], len(squares))
    assert low / loosest**2 <= sum(squares) <= high, (
        f"the scatter is {np.mean(squares) ** 0.5} bars"
    )


def assert_unbiased(pairs):
    """Assert that independent ufloats are right on average."""
    errors = [ufloat(number.n - truth, number.s) for number, truth in pairs]
    assert_within_bars(sum(errors), 0)


def fidelity_in(entries):
    """Return the process fidelity in the command's JSON, as a ufloat."""
    return ufloat(entries["process_fidelity"], entries["process_fidelity_std"])
