"""Warnings, which are sentences that carry a stable code."""

from collections.abc import Iterable
from typing import Any, Self


class Notice(str):
    """A warning with its remedy. The words may change between releases, and ``code`` does not."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        """Return ``text`` with its code."""
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def record(self) -> dict[str, str]:
        """Return plain JSON values, which `notices` reads."""
        return {"code": self.code, "text": str(self)}


def notices(entries: Iterable[Any]) -> tuple[Notice, ...]:
    """Return the warnings among ``entries``, skipping None. Plain text gets the code "other"."""
    return tuple(
        Notice(**one) if isinstance(one, dict) else Notice(getattr(one, "code", "other"), one)
        for one in entries
        if one
    )
