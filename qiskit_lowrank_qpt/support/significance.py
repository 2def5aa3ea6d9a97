"""The one rule for what counts as more than chance.

Each finding of a result is held to `FALSE_ALARM`. Where many things were looked at in order to find
one, they share that rate equally. Choices between fits, such as that of a rank, claim nothing and
have thresholds of their own. Nor is it a finding to show one number as a value and not as an upper
limit, which `inference.terms.CLEAR` decides.
"""

from scipy.special import chdtrc, ndtri

FALSE_ALARM = 1e-3
# Every fit goes through about this many checks that can warn, and they share the rate too.
CHECKS = 10
# Counts without shots are taken to be no more exact than this many shots.
MOST_SHOTS = 1e12


def significance_level(tests: float = 1) -> float:
    """Return the p-value that one of this many ``tests`` must fall below."""
    return FALSE_ALARM / max(tests, 1)


def is_significant(p_value: float, tests: float = 1) -> bool:
    """Return whether one of this many ``tests`` has found more than chance."""
    return bool(p_value < significance_level(tests))


def standing_out(tests: float = 1, sides: int = 2) -> float:
    """Return the standard errors that one of this many numbers needs, to be more than noise."""
    return float(-ndtri(significance_level(tests) / sides))


def overdispersion(
    deviance: float, free: float, *, p_value: float | None = None, weight: float | None = None
) -> float:
    """Return the variance of data about a fit, as a multiple of shot noise.

    That is 1 for counts whose ``deviance`` is what its ``free`` numbers would give by chance.

    Args:
        p_value: That of the deviance, where it is known better than from the chi-squared law.
        weight: For values without shots, the largest total. Their scatter is all that is known.
    """
    ratio = deviance / free
    if weight is not None:
        return float(max(ratio, weight / MOST_SHOTS))
    chance = chdtrc(free, deviance) if p_value is None else p_value
    return float(max(ratio, 1.0)) if is_significant(chance) else 1.0
