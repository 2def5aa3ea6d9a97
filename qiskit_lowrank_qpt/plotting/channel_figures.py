"""The kinds of figure of a channel, and which of them a result has."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.reconstruction import Reconstruction
from ..inference.result import with_error
from ..operators.distances import as_unitary
from ..support.checks import check_choice
from .channel_panels import draw_budget, draw_loss, draw_operator, draw_weights
from .error_map import draw_error_map, is_blank
from .fit_panels import draw_convergence, draw_misfits, draw_predictions, draw_rank_scores
from .style import new_figure, set_heading

Panel: TypeAlias = Callable[[Axes, Reconstruction], None]
FIDELITY_NAME = "Process fidelity"


class _Kind(NamedTuple):
    """A figure: its panels, and how to read it."""

    panels: tuple[Panel, ...]
    caption: str


_KINDS = {
    "loss": _Kind(
        (draw_loss,),
        "The chance that each input survives, with one standard error. Qubit 0 is rightmost. The "
        "budget, the error map and the weights describe the channel that follows this loss.",
    ),
    "budget": _Kind(
        (draw_budget,),
        "Where the infidelity comes from, with one standard error. A calibration could remove the "
        "coherent part. Single rotations and Pauli errors are shown where they are resolved.",
    ),
    "error_map": _Kind(
        (draw_error_map,),
        "What the error does to each input, with white for none that is resolved. Decay is blue "
        "on the diagonal, and a rotation is a red and a blue cell that mirror each other.",
    ),
    "weights": _Kind(
        (draw_weights, draw_rank_scores),
        "How the channel divides among its Kraus operators and depolarising noise. A chosen rank "
        "is the lowest that predicts unseen counts about as well as any other.",
    ),
    "fit": _Kind(
        (draw_predictions, draw_misfits),
        "A good fit lies along the diagonal, and no row stands out. Crosses mark suspect rows.",
    ),
    "operator": _Kind(
        (draw_operator,),
        "The operator that the process mostly applies, up to a global phase.",
    ),
    "convergence": _Kind((draw_convergence,), "The objective of the last search, step by step."),
}

_AFTER_LOSS = (draw_budget, draw_error_map, draw_weights, draw_operator)


def draw(result: Reconstruction, kind: str) -> Figure:
    """Return the figure of this kind."""
    if check_choice("kind", kind, ["overview", *_KINDS]) == "overview":
        return _overview(result)
    if reason := _lacking(_KINDS[kind].panels[0], result):
        listed = ", ".join(["overview", *captions(result)])
        raise ValueError(f"kind is {kind!r}, but {reason}. This result has the figures {listed}.")
    return _draw([panel for panel in _KINDS[kind].panels if not _lacking(panel, result)], result)


def without_fidelity(result: Reconstruction) -> tuple[str, str, str]:
    """Return the name, value and note that lead a report where there is no fidelity."""
    return "Kraus rank", str(result.rank), "There is no target, so no fidelity."


def captions(result: Any) -> dict[str, str]:
    """Return the kinds of figure that show something of ``result``, and their captions."""
    kinds = [name for name, kind in _KINDS.items() if not _lacking(kind.panels[0], result)]
    if is_blank(result._lossless):
        kinds.remove("error_map")
    return {name: _KINDS[name].caption for name in kinds}


def _lacking(panel: Panel, result: Reconstruction) -> str | None:
    """Return why ``panel`` cannot be drawn, if it cannot."""
    if panel is draw_budget and (result.target is None or as_unitary(result.target) is None):
        return "an error budget needs a unitary target"
    if panel is draw_loss and result.channel.lossless is result.channel:
        return "no shots were lost"
    if panel is draw_rank_scores and len(result.rank_scores) < 2:
        return "no ranks were compared"
    if panel is draw_convergence and len(result.history) < 3:
        return "the method recorded no steps to speak of"
    return None


def _overview(result: Reconstruction) -> Figure:
    first = draw_operator if _lacking(draw_budget, result) else draw_budget
    wanted: list[Panel] = [draw_loss, first, *[draw_error_map] * (not is_blank(result._lossless))]
    wanted += [
        draw_weights,
        draw_rank_scores,
        draw_predictions,
        *[draw_convergence] * (not result.converged),
    ]
    panels = [panel for panel in wanted if not _lacking(panel, result)]
    figure = _draw(panels + [draw_misfits] * (len(panels) % 2), result)
    parts = [f"rank {result.rank}"]
    if result.fidelity_method == "undetermined":
        parts.insert(0, "process fidelity not determined")
    elif result.process_fidelity is not None:
        parts.insert(0, f"process fidelity {with_error(result.process_fidelity)}")
    set_heading(figure, ", ".join(parts).capitalize(), result.warnings)
    return figure


def _draw(panels: list[Panel], result: Reconstruction) -> Figure:
    figure, places = new_figure(-(-len(panels) // 2), min(len(panels), 2))
    for panel, axes in zip(panels, places, strict=True):
        panel(axes, result._lossless if panel in _AFTER_LOSS else result)
    return figure
