"""``lowrank-qpt compare``: what changed between two saved results."""

import io
import json
from argparse import Namespace
from pathlib import Path

from ..files.atomic import write_atomically
from ..inference.as_json import plain
from ..inference.comparison import compare, when
from .outputs import check_outputs, emit, note
from .saved import saved_result


def execute(options: Namespace) -> None:
    """Run the subcommand."""
    check_outputs(options.figure, force=options.force, inputs=[options.before, options.after])
    comparison = compare(saved_result(options.before), saved_result(options.after))
    if options.figure is not None:
        from ..plotting.figures import plot

        plot(comparison).savefig(
            image := io.BytesIO(), format=Path(options.figure).suffix[1:] or "png"
        )
        write_atomically(options.figure, image.getvalue())
        note(f"Wrote the figure {options.figure}.")
    as_json = {
        "before": when(comparison.before),
        "after": when(comparison.after),
        "changes": plain(comparison._records),
        "compared": len(comparison.differences),
        "unmatched": [{"where": at, "names": own} for at, own in comparison.unmatched.items()],
        "warnings": comparison._warnings,
    }
    emit(json.dumps(as_json, indent=2) if options.json else comparison.summary())
