"""Results and errors in the command's words, which come from the remedies that they carry."""

from dataclasses import replace
from typing import Any

from ..inference.result import as_text
from ..support.notices import Notice, for_command


def with_flags(result: Any) -> Any:
    """Return ``result`` with its warnings as they are shown. What is saved keeps Python's words."""
    shown = tuple(Notice(one.code, for_command(one)) for one in result.warnings)
    return replace(result, warnings=shown)


def summary_text(result: Any, full: bool) -> str:
    """Return ``result.summary(full)`` as the command prints it."""
    rows, warnings = with_flags(result)._shown(full)
    return as_text([(name, for_command(text)) for name, text in rows], warnings)
