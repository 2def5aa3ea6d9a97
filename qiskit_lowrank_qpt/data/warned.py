"""Warnings about how data was taken, which stay with it through slices, merges and refits."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

from ..support.notices import Notice, notices
from ..support.serial import JsonFields


@dataclass(frozen=True, eq=False, repr=False)
class Warned(JsonFields):
    """Data with the ``warnings`` of the run or the file that it came from."""

    warnings: tuple[Notice, ...] = field(default=(), init=False)

    def with_warnings(self, warnings: Iterable[Any]) -> Self:
        """Return the same data with these warnings too. Every fit of it will repeat them."""
        if (joined := tuple(dict.fromkeys(notices([*self.warnings, *warnings])))) == self.warnings:
            return self
        other = copy(self)
        object.__setattr__(other, "warnings", joined)
        return other

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        fields = {name: one for name, one in value.items() if name != "warnings"}
        return cls(**fields).with_warnings(value.get("warnings", ()))
