"""What the user says about a table, where the table does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...data.counts import require_countable
from ...support.checks import check_choice, check_flag, check_integer

BIT_ORDERS = Q0_LEFT, Q0_RIGHT = ("q0-left", "q0-right")
UNKNOWN_SHOTS = "unknown"


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The keywords of `read_counts`, checked."""

    bit_order: str | None = None
    columns: Mapping[str, str | Sequence[str]] | None = None
    shots: int | str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    postselected: bool = False
    mitigated: bool = False

    def __post_init__(self) -> None:
        check_flag("postselected", self.postselected)
        check_flag("mitigated", self.mitigated)
        if self.bit_order is not None:
            check_choice("bit_order", self.bit_order, BIT_ORDERS)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.shots is not None and self.shots != UNKNOWN_SHOTS:
            check_integer(f"shots, unless it is {UNKNOWN_SHOTS!r},", self.shots)
            require_countable("shots", self.shots)
        if self.columns is not None and not isinstance(self.columns, Mapping):
            raise TypeError(
                "columns must map our names to the file's headers, such as {'prep': 'Input'}, "
                f"but got {self.columns!r}."
            )
