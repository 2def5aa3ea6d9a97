"""The figures that an analysis attaches."""

from typing import Any


def attached_figures(result: Any) -> list[Any]:
    """Return the figures of ``result``, named as the framework wants them."""
    return []
