"""The Gaussian prior that shrinks a gate set towards its targets, and so fixes its gauge.

Parameters come in groups, and the data gives each group its width in one of two ways.

- A group that holds numbers which are reported is *loose*. Its width exceeds its largest member and
  its noise, so the data alone decides whatever it can see. The width only bounds the gauge.
- The other groups hold the many terms that are mostly zero. Their width is that of the greatest
  evidence (MacKay, "Bayesian interpolation").
"""

import numpy as np

from ..optimize.gauss_newton import posterior_root
from ..support.checks import Array
from ..support.progress import advance
from ..support.threads import shared_product
from .data import PULSE
from .ends import PER_QUBIT, chance_positions
from .model import GateSetModel
from .terms import ANGLE, RATE, Terms

# The widths that a search starts with. They are also the widest that any group gets, unless one of
# its members is larger.
_ANGLE_WIDTH, _RATE_WIDTH, _END_WIDTH = 0.2, 0.03, 0.1
# A loose group is this many times wider than its noise, which shrinks no value by over a tenth.
_LOOSE = 3.0
# A group's width is at least this share of its noise. The evidence cannot tell less from zero.
_NARROWEST = 0.3
# The widths have settled when none changes by this much, as a logarithm.
_SETTLED = 0.25


class Prior:
    """The groups of the parameters of ``model``.

    Attributes:
        widths: The prior's standard deviation of each parameter. Where it is given as NaN, or not
            at all, the first data sets it.
        widest: The widths for a search that has seen no data.
    """

    def __init__(self, model: GateSetModel, widths: Array | None = None) -> None:
        names = [
            _groups(terms, label) for terms, label in zip(model.terms, model.labels, strict=True)
        ]
        at_ends = np.full(model.slices[-1].stop - model.slices[-1].start, "correlation")
        at_ends[: PER_QUBIT * model.num_qubits] = "fixed"
        at_ends[chance_positions(model.num_qubits)] = "loose flip"
        self._names, self._group_of = np.unique(
            np.concatenate([*names, at_ends]), return_inverse=True
        )
        widest = [np.where(terms.kind == ANGLE, _ANGLE_WIDTH, _RATE_WIDTH) for terms in model.terms]
        self.widest = np.concatenate([*widest, np.full(len(at_ends), _END_WIDTH)])
        self.widths = np.full(len(self.widest), np.nan) if widths is None else widths

    def settle(
        self, information: Array, pull: Array, point: Array, rounds: int
    ) -> tuple[Array, Array]:
        """Update the widths up to ``rounds`` times, and return the posterior's mean and root.

        ``information`` and ``pull`` are J^T J and J^T r of the counts at ``point``.
        """
        for name, members in self._members():
            known = self.widths[members & ~np.isnan(self.widths)]
            # Groups that fix the gauge or are mostly zero start narrow, and widen if they must.
            wide = name.startswith(("loose", "fixed")) and name != "loose pulse axis"
            first = np.inf if wide else _best_noise(information, members)
            self.widths[members] = known[0] if known.size else min(first, self.widest[members][0])
        pull = pull + information @ point
        while True:
            advance()
            root = posterior_root(information, self.widths)
            mean = root @ (pull @ root)
            widths = self._updated(mean, root, information) if rounds else self.widths
            if np.abs(np.log(widths / self.widths)).max() < _SETTLED:
                return mean, root
            self.widths, rounds = widths, rounds - 1

    def _updated(self, mean: Array, root: Array, information: Array) -> Array:
        before, widths = self.widths, self.widths.copy()
        diagonal = np.einsum("ij,ij->i", root, root)
        for name, members in self._members():
            width, largest = before[members][0], np.abs(mean[members]).max()
            variances = diagonal[members]
            if name.startswith("loose"):
                noise = variances - shared_product(root[members], root.T) ** 2 @ before**-2
                width = np.hypot(largest, _LOOSE * np.sqrt(noise.clip(0).mean()))
            elif name != "fixed":
                determined = np.sum(1 - variances / width**2)
                width = np.linalg.norm(mean[members]) / np.sqrt(max(determined, 1e-9))
            least = _NARROWEST * _best_noise(information, members)
            widths[members] = min(max(width, least), max(self.widest[members][0], largest))
        return widths

    def _members(self) -> list[tuple[str, Array]]:
        return [(name, self._group_of == group) for group, name in enumerate(self._names)]


def _best_noise(information: Array, members: Array) -> float:
    """Return the standard error of a usual member, were all other parameters known."""
    return float(np.diagonal(information)[members].mean() + 1e-300) ** -0.5


def _groups(terms: Terms, label: str) -> Array:
    """Name the group of each term. Gates share groups, so the gauge favours none of them."""
    local, kind = terms.weight == 1, terms.kind
    rules = {
        "loose angle": kind == ANGLE,
        "loose rate": kind == RATE,
        "loose relaxation": terms.relaxation.any(axis=0),
        "other on one qubit": local,
        "other on two qubits": terms.weight == 2,
    }
    if label == PULSE:
        # The pulse defines the X axis, so its error in that axis gets a width of its own.
        along = np.isin(terms.first, 4 ** np.arange(terms.num_qubits))
        rules = {
            "loose pulse area": (kind == ANGLE) & along,
            "loose pulse axis": (kind == ANGLE) & local,
            "pulse coupling": kind == ANGLE,
            "loose pulse rate": (kind == RATE) & local,
            "pulse joint rate": kind == RATE,
            "loose pulse relaxation": terms.relaxation.any(axis=0),
            "pulse other": local,
        }
    return np.select(list(rules.values()), list(rules), "other on three qubits")
