"""The way from any result to its figures."""

from typing import Any

from matplotlib.figure import Figure

from ..inference.comparison import Comparison
from ..inference.result import Result
from ..support.registry import module


def plot(result: Any, kind: str = "overview") -> Figure:
    """Return a matplotlib figure of ``result``. It shows in a notebook, and has ``savefig``.

    Args:
        result: The result of any analysis, or of `compare`, which has only an overview.
        kind: ``"overview"``, ``"error_map"``, ``"budget"`` (for a unitary target),
            ``"operator"``, ``"weights"``, ``"fit"``, ``"convergence"`` or ``"loss"``. A
            Lindbladian has ``"decay"``, which is also its overview. An amplified gate or a gate
            set has ``"budget"`` and ``"depth"``. A device has ``"chip"``, ``"reported"`` and
            ``"lifetimes"``. An instrument has ``"errors"``, ``"assignment"`` and ``"fit"``.
    """
    return figures_of(result).draw(result, kind)


def figures_of(result: Any) -> Any:
    """Return the module that draws ``result``, and words the lead of its report."""
    if not isinstance(result, Result | Comparison):
        raise TypeError(
            f"result must be a Reconstruction, not {type(result).__name__}. Pass what reconstruct "
            "returns, or the value of the analysis result 'reconstruction'."
        )
    return module(result._figures)
