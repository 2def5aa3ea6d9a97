"""One reported number, as a comparison of two results sees it."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from uncertainties import UFloat

from ..operators.paulis import pauli_label
from ..support.checks import Array
from .result import with_std

# The seconds of the wait for which a cost is given, where a number describes idling.
WAIT = 1e-6


class Quantity(NamedTuple):
    """A number with its error bar, and what a change in it costs.

    Attributes:
        name: Such as ``"infidelity"``, ``"ZZ rotation"`` or ``"T1"``.
        where: Its qubits, by the device's numbers where those are known. In a gate set, its label.
        value: What is compared. It should be about Gaussian.
        share: The infidelity for each unit of it, or for an ``is_angle`` the radians.
        is_rate: Whether it is shown as its inverse, which is a time.
    """

    name: str
    where: Hashable
    value: UFloat
    share: float = 1.0
    unit: str = ""
    is_angle: bool = False
    is_rate: bool = False

    @property
    def shown(self) -> Any:
        """The number as it is reported."""
        if not self.is_rate:
            return self.value
        return 1 / self.value if self.value.n > 0 else with_std(np.inf, np.nan)

    def cost(self, before: "Quantity") -> float:
        """Return the infidelity that the change from ``before`` adds or removes."""
        old, new = self.share * before.value.n, self.share * self.value.n
        return max(abs(new**2 - old**2), (new - old) ** 2) / 4 if self.is_angle else abs(new - old)


def by_pauli(name: str, where: Hashable, terms: Array, **kind: Any) -> Iterator[Quantity]:
    """Yield those of values and errors (2, 4^n - 1). ``name`` has a place for the label."""
    width = terms.shape[1].bit_length() // 2
    for at, (value, error) in enumerate(terms.T, 1):
        if not np.isnan(value):
            yield Quantity(
                name.format(pauli_label(at, width)), where, with_std(value, error), **kind
            )
