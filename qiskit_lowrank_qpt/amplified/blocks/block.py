"""What a block of the gate-set model provides: parameters, their prior and their effects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from ...support.checks import Array
from ..frames import Frames
from ..space import StateSpace

# The key of the numbers that belong to no single gate.
SHARED = ""

Std: TypeAlias = Callable[[Array], Array]
"""From the gradients (m, parameters of the block) of some numbers, to their standard errors."""
Numbers: TypeAlias = dict[str, dict[str, Array]]
"""By the label of a gate and then by name, values and standard errors (2, ...)."""
PullBack: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From slopes (rows, m, D) after a map, to those in its parameters and in the states before it."""


class Rule(Enum):
    """How the counts set the width of a group's Gaussian prior, which is centred on zero."""

    # Wider than the largest member and than the noise. For numbers that are reported: the counts
    # decide whatever they can see, and the width only bounds the gauge.
    LOOSE = auto()
    # The usual size, or several times the largest member that is resolved. For numbers that are
    # reported, but that many designs cannot tell from the gates' fixed errors.
    FREE = auto()
    # Loose, but it starts narrow. For the numbers that define the gauge.
    ANCHOR = auto()
    # The width of the greatest evidence. For the many terms that are mostly zero.
    SPARSE = auto()
    FIXED = auto()


class Tier(IntEnum):
    """When the fit frees a parameter. Until then it is zero."""

    # While the search follows the phases to ever longer sequences.
    SEARCH = auto()
    # Once it has found them.
    USUAL = auto()
    # In the last steps. Results do not keep the covariance of these, if their prior is sparse.
    RARE = auto()


@dataclass(frozen=True)
class Group:
    """Parameters that share one width of the prior, also across blocks.

    Attributes:
        usual: A usual size. The search expects it, but allows far more.
        widest: The most that the width can be. A member that exceeds it gets a width of its own.
        narrowest: The least that a loose width can be.
    """

    name: str
    rule: Rule
    usual: float
    widest: float
    narrowest: float = 0.0


class Parameter(NamedTuple):
    """One real number of the model, which the search takes to be ``start`` at first."""

    name: str
    group: Group
    tier: Tier = Tier.USUAL
    nonnegative: bool = False
    start: float = 0.0


class Ends(NamedTuple):
    """The start and the readout, for m sets of values at once. They may be complex.

    Attributes:
        starts: The state (m, qubits, components) of each qubit.
        readouts: Each qubit's effects (m, qubits, levels, components), for each level that is seen.
        joint: What correlations add to the effects (m, d, 4^n) of qubits that have not leaked.
    """

    starts: Array
    readouts: Array
    joint: Array


class Block:
    """Some parameters with one physical meaning.

    A block acts on the counts through any of `generators`, `on_start` and `on_ends`. Each method
    has a default that does nothing, and takes the ``values`` of this block's parameters alone.
    """

    parameters: Sequence[Parameter]
    # Whether the states need a leaked level.
    leaks: ClassVar[bool] = False
    # For the `numbers` that are parts of the infidelity: the infidelity for each unit of them.
    shares: ClassVar[Mapping[str, float]] = {}

    def generators(self, space: StateSpace) -> Mapping[str, Any]:
        """Return what each parameter adds to the generators L of some gates, by their labels.

        Each is a matrix (parameters, size^2) of flattened transfer matrices, and may be sparse.
        """
        return {}

    def on_start(
        self, values: Array, states: Array, rows: Array, frames: Frames
    ) -> tuple[Array, PullBack] | None:
        """Return the starting ``states`` (rows, 4^n) of some sequences after a map of their own."""
        return None

    def on_ends(self, values: Array, ends: Ends) -> Ends:
        """Return the changed ends, as an analytic function of ``values`` (m, parameters)."""
        return ends

    def one_use(self, label: str, values: Array) -> tuple[Array, Any] | None:
        """Return the share in the reported channel of a gate, as values of `all_terms`.

        Their slopes (parameters, terms) come second, and may be sparse.
        """
        return None

    def cuts(self, values: Array) -> Array:
        """Return rows g with g . x >= 0 for all physical x, which ``values`` violate."""
        violated = np.flatnonzero(self.nonnegative & (values < 0))
        return np.equal.outer(violated, np.arange(len(values))).astype(float)

    def physical(self, values: Array) -> Array:
        """Return ``values`` without the slight violations that `cuts` leave."""
        return np.where(self.nonnegative, values.clip(0), values)

    def numbers(self, values: Array, std: Std) -> Numbers:
        """Return what the result reports of this block."""
        return {}

    def rivals(self, scores: Array) -> Sequence["Block"]:
        """Return blocks with the same parameters, which may fit better and are worth a try.

        ``scores`` are the values that the fit would have without constraints, in standard errors.
        """
        return ()

    @cached_property
    def nonnegative(self) -> Array:
        """Which parameters cannot be negative."""
        return np.array([one.nonnegative for one in self.parameters], bool)


def linear(rows: Array, values: Array, std: Std) -> Array:
    """Return the values and standard errors (2, ...) of the sums ``rows`` (..., parameters)."""
    errors = std(rows.reshape(-1, len(values)))
    return np.stack([rows @ values, errors.reshape(rows.shape[:-1])])
