"""The Gaussian prior that shrinks a gate set towards its targets, and so fixes its gauge.

Parameters come in groups, and the counts give each group its width by the group's `Rule`. A sparse
group's is that of the greatest evidence (MacKay, "Bayesian interpolation").
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..inference.terms import CLEAR
from ..optimize.gauss_newton import posterior_root
from ..support.checks import Array
from ..support.progress import advance
from ..support.threads import shared_product
from .blocks.block import Group, Parameter, Rule

# A loose group is this many times wider than its noise, which shrinks no value by over a tenth.
_LOOSE = 3.0
# A group's width is at least this share of its noise. The evidence cannot tell less from zero.
_NARROWEST = 0.3
# The widths have settled when none changes by this much, as a logarithm.
_SETTLED = 0.25


class Prior:
    """The widths of some parameters.

    Attributes:
        widths: The prior's standard deviation of each parameter. Where it is given as NaN, or not
            at all, the first data sets it.
    """

    def __init__(self, parameters: Sequence[Parameter], widths: Array | None = None) -> None:
        members = defaultdict(list)
        for at, parameter in enumerate(parameters):
            members[parameter.group].append(at)
        self._groups = {group: np.array(places) for group, places in members.items()}
        self._nonnegative = np.array([one.nonnegative for one in parameters])
        self.widths = np.full(len(parameters), np.nan) if widths is None else widths.copy()

    def settle(
        self, quadratic: tuple[Array, Array], point: Array, rounds: int
    ) -> tuple[Array, Array]:
        """Update the widths up to ``rounds`` times, and return the posterior's mean and root.

        ``quadratic`` holds J^T J and J^T r of the counts at ``point``.
        """
        information = quadratic[0]
        pull = quadratic[1] + information @ point
        self._fill(information)
        while True:
            advance()
            root = posterior_root(information, self.widths)
            mean = root @ (pull @ root)
            widths = self._updated(mean, root, information) if rounds else self.widths
            if np.abs(np.log(widths / self.widths)).max() < _SETTLED:
                return mean, root
            self.widths, rounds = widths, rounds - 1

    def _fill(self, information: Array) -> None:
        for group, members in self._groups.items():
            widths = self.widths[members]
            # Groups that fix the gauge or are mostly zero start narrow, and widen if they must.
            narrow = group.rule in (Rule.ANCHOR, Rule.SPARSE)
            first = min(_best_noise(information, members) if narrow else group.usual, group.widest)
            first = first if np.isnan(widths).all() else np.nanmin(widths)
            self.widths[members] = np.nan_to_num(widths, nan=first)

    def _updated(self, mean: Array, root: Array, information: Array) -> Array:
        widths = self.widths.copy()
        for group, everyone in self._groups.items():
            # A Z phase that was never calibrated must not loosen the prior on the other angles.
            large = np.abs(mean[everyone]) > group.widest
            widths[everyone[large]] = np.abs(mean[everyone[large]])
            if (members := everyone[~large]).size:
                width = self._width(group, members, mean, root, _best_noise(information, members))
                widths[members] = min(width, group.widest)
        return widths

    def _width(self, group: Group, members: Array, mean: Array, root: Array, best: float) -> float:
        """Return the width for the ``members`` of a group, whose noise is ``best`` at best."""
        if group.rule is Rule.FIXED:
            return group.widest
        values, variances = mean[members], np.sum(root[members] ** 2, axis=1)
        if group.rule is Rule.SPARSE:
            determined = max(np.sum(1 - variances / self.widths[members] ** 2), 1e-9)
            return max(float(np.linalg.norm(values) / np.sqrt(determined)), _NARROWEST * best)
        if group.rule is Rule.FREE:
            possible = np.where(self._nonnegative[members], values.clip(0), values)
            return float(np.hypot(group.usual, _LOOSE * _largest(possible, variances)))
        from_prior = shared_product(root[members], root.T) ** 2 @ self.widths**-2
        noises = (variances - from_prior).clip(0)
        # Members that the counts hardly see would keep widening the prior, and so their noise.
        noise = max(np.sqrt(np.quantile(noises, 0.25)), best * (group.rule is Rule.LOOSE))
        width = np.hypot(_largest(values, noises), _LOOSE * noise)
        return max(float(width), group.narrowest, _NARROWEST * best)


def _largest(values: Array, variances: Array) -> float:
    """Return the largest size among some values that their noise does not explain."""
    return float(np.sqrt((values**2 - CLEAR**2 * variances).clip(0).max()))


def _best_noise(information: Array, members: Array) -> float:
    """Return the standard error of a usual member, were all other parameters known."""
    return float(np.diagonal(information)[members].mean() + 1e-300) ** -0.5
