"""A result as one HTML file, which needs no other file and no network."""

import base64
import hashlib
import html
import logging
import math
import os
from collections.abc import Callable
from itertools import takewhile
from string import Template
from typing import Any

from ..files.atomic import write_atomically
from ..inference.comparison import Comparison
from ..inference.result import as_html, with_error
from .figures import figures_of, plot
from .style import VERMILION, as_png

LOG = logging.getLogger("qiskit_lowrank_qpt")

# Figures are drawn at twice the size they are shown at, for screens of high density.
_SHOWN_DPI = 96

_PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src '$hash'">
<title>$title</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
.lead { margin: 0 }
.lead strong { display: block; font-size: clamp(1.5rem, 7vw, 2.6rem); line-height: 1.2 }
.note, figcaption { color: #555; font-size: .9rem }
.warning { border-left: 5px solid $alarm; background: #fdf1e8; padding: .6rem .9rem }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0 }
th { font-weight: 600; overflow-wrap: normal }
.wide { overflow-x: auto; font-size: .85rem; white-space: nowrap }
.summary th { white-space: nowrap }
.wide tr { border-top: 1px solid #ddd }
.figures { display: flex; flex-wrap: wrap; gap: 2rem 1.5rem }
figure { margin: 0; max-width: 100%; break-inside: avoid }
img { width: 100% }
.summary { margin: 1rem 0 }
details { border-top: 1px solid #ccc; margin-top: 1rem; padding-top: .6rem }
summary { font-weight: 600; cursor: pointer }
.wide button { font: inherit; color: inherit; background: none; border: 0; padding: 0;
               cursor: pointer; text-decoration: underline dotted }
[aria-sort=ascending] button::after { content: " \\2191" }
[aria-sort=descending] button::after { content: " \\2193" }
@media (max-width: 40rem) {
  .summary th, .summary td { display: block; padding: 0; white-space: normal }
  .summary th:not(:empty) { padding-top: .6rem }
}
</style>
</head>
<body>
<h1>$title</h1>
$lead
$warnings
$answer
<div class="summary">$brief</div>
$section
<details><summary>More figures</summary>
<div class="figures">
$figures
</div>
</details>
<details><summary>Every number, and how it was made</summary>
<div class="summary">$full</div>
</details>
$script
</body>
</html>
""")

# Sorts a wide table by the column whose heading is pressed: by the first number of each cell's
# first line, or else as text. Later lines hold the backend's figures.
_SORTING = """
for (const button of document.querySelectorAll(".wide th button")) button.onclick = () => {
  const head = button.parentNode, body = head.closest("table").tBodies[0];
  const sign = head.ariaSort === "descending" ? 1 : -1;
  const text = row => row.cells[head.cellIndex].innerText.split("\\n")[0];
  const size = row => parseFloat(text(row).match(/-?[0-9.]+(e[-+]?[0-9]+)?/));
  const order = (a, b) => isNaN(size(a)) - isNaN(size(b)) || sign * (size(a) - size(b))
    || sign * text(a).localeCompare(text(b));
  body.append(...[...body.rows].sort(order));
  for (const other of head.parentNode.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
};
"""


def write_report(result: Any, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Write ``result`` as one HTML file: the answer with its figure, and the rest folded away.

    Args:
        result: The result of any analysis.
        path: The file to write. An earlier one is replaced only by a whole report.
        title: The heading, as plain text. By default it names the gate, the qubits and the date.
    """
    write_worded_report(result, path, title, str)


def write_worded_report(
    result: Any, path: str | os.PathLike[str], title: str | None, worded: Callable[[str], str]
) -> None:
    """Write the report, with each line of its summaries as ``worded`` gives it."""
    if isinstance(result, Comparison):
        raise TypeError("A comparison has no report. Use its summary() and table(), or plot it.")
    kinds = figures_of(result).captions(result)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, such as 'report.html', not {path!r}.")
    if title is not None and not isinstance(title, str):
        raise TypeError(f"title must be a string or None, not {title!r}.")
    short, full = (
        [(name, worded(text)) for name, text in result._shown(whole)[0]] for whole in (False, True)
    )
    if result.method:
        full += [("Method's settings", repr(result.method)), ("Seed", str(result.seed))]
    full.append(("Version", f"qiskit-lowrank-qpt {result.version}"))
    figures = [_figure(result, *entry) for entry in kinds.items()]
    section = getattr(figures_of(result), "section", lambda _: "")(result)
    # The lead and the warnings say what the last lines of a short summary do.
    brief = takewhile(lambda row: row[0] not in ("Warnings", "Error bars"), short)
    digest = hashlib.sha256(_SORTING.encode()).digest()
    page = _PAGE.substitute(
        title=html.escape(title or result._title()),
        hash=f"sha256-{base64.b64encode(digest).decode()}",
        script=f"<script>{_SORTING}</script>" * bool(section),
        alarm=VERMILION,
        lead=_lead(result),
        warnings=_warnings(result.warnings),
        answer="".join(figures[:1]),
        brief=as_html(list(brief), ()),
        section=section,
        figures="\n".join(figures[1:]) or "<p>There are none.</p>",
        full=as_html(full, ()),
    )
    # A file name that is not valid text may have found its way into the title.
    write_atomically(path, page.encode("utf-8", errors="replace"))


def _lead(result: Any) -> str:
    fidelity, figures = result.process_fidelity, figures_of(result)
    if fidelity is None:
        name, value, note = figures.without_fidelity(result)
        name, value = html.escape(name), html.escape(value).replace("+/-", "&plusmn;")
    elif math.isinf(fidelity.s):
        name, value, note = figures.FIDELITY_NAME, "not determined", "The settings do not fix it."
    elif getattr(result, "fidelity_method", None) == "undetermined":
        name, value, note = "Process fidelity", "not determined", "The settings do not fix it."
    else:
        name, value = figures.FIDELITY_NAME, with_error(fidelity).replace("+/-", "&plusmn;")
        # Only a fit of sequences has `preparation_errors` of its own, apart from the gate.
        left_out = (
            "drift" if hasattr(result, "preparation_errors") else "preparation errors and drift"
        )
        note = f"The bar is one standard error. It leaves out {left_out}."
        if getattr(result, "mean_loss", None) is not None:
            note += " Lost shots count as errors."
        if not result.mitigated:
            note += " Readout errors were not mitigated, so they are in this number."
        if not math.isfinite(fidelity.std_dev):
            note = "No error bar was computed."
    return f'<p class="lead">{name} <strong>{value}</strong></p>\n<p class="note">{note}</p>'


def _warnings(warnings: tuple[str, ...]) -> str:
    notes = [
        f'<p class="warning"><b>Warning:</b> {html.escape(warning)}</p>' for warning in warnings
    ]
    return "\n".join(notes) or "<p>No warnings.</p>"


def _figure(result: Any, kind: str, caption: str) -> str:
    try:
        figure = plot(result, kind)
        image = base64.b64encode(as_png(figure, 2 * _SHOWN_DPI)).decode()
    except Exception as error:  # The numbers are worth more than any one figure.
        LOG.warning(message := f"The figure '{kind}' could not be drawn: {error!r}")
        return _warnings((message,))
    return (
        f'<figure style="width:{figure.get_figwidth() * _SHOWN_DPI:.0f}px">'
        f'<img alt="{kind.replace("_", " ")}" src="data:image/png;base64,{image}">'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
    )
