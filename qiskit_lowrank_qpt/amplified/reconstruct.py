"""The entry point from the counts of sequences to a gate set."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..data.readout import ReadoutModel
from ..inference.diagnostics import not_converged
from ..inference.goodness import goodness_of_fit
from ..inference.result import with_run_warnings
from ..support.notices import notices
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import checks
from .data import PULSE, SequenceData
from .errors import GateSetErrors
from .gates import gate_targets
from .result import GateSetReconstruction
from .search import fit_gate_set

# Correlated readout errors may take a probability a little below zero.
_LEAST_PROBABILITY = 1e-9
_REMEDY = "Check the targets, and add short sequences, from which the search starts."


def reconstruct_gate_set(
    data: SequenceData, targets: Mapping[str, Any] | None = None, *, progress: bool | None = None
) -> GateSetReconstruction:
    """Fit every gate of some sequences, with the preparation and the readout.

    Unlike the other estimators, this one shrinks towards the targets and fixes its gauge by them.
    The error bars include both.

    Args:
        data: The counts, as from `read_sequences`.
        targets: The ideal action of gates that have none of pyGSTi's standard names, or another
            one: a gate, a circuit, an ``Operator`` or a unitary. A key is a name such as
            ``"Gfoo"``, whose first qubit is the gate's qubit 0, or a label such as ``"Gfoo:1"``.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
    """
    if not isinstance(data, SequenceData):
        raise TypeError(
            f"data must be SequenceData, not {type(data).__name__}. Read a file with "
            "read_sequences."
        )
    unitaries = gate_targets(data, targets)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        fit = fit_gate_set(data, unitaries)
        announce("Estimating error bars")
        model, errors = fit.model, GateSetErrors(fit)
        numbers = {label: errors.of_gate(index) for index, label in enumerate(unitaries)}
        probabilities, chances = model.predict(fit.point).clip(_LEAST_PROBABILITY), errors.of_ends()
        goodness = goodness_of_fit(data, probabilities, errors.num_parameters, None)
        parts = zip(unitaries, model.terms, model.slices, strict=False)
        generators = {label: terms.lindbladian(fit.point[part]) for label, terms, part in parts}
        far = [checks.far_from_target(label, one["infidelity"]) for label, one in numbers.items()]
        found = [*far, checks.inverted_ends(chances[0])]
        if not any(found):  # Otherwise, the rest would only repeat that the fit has failed.
            found.append(checks.left_open(fit))
            studied = (label for label in numbers if label != PULSE)
            found += [checks.ladder_warning(one, data.uses()[one], numbers[one]) for one in studied]
    found += [checks.not_markovian(goodness, data.dim), not_converged(fit.converged, _REMEDY)]
    readout = None
    with suppress(ValueError):  # A readout that tells nothing has been warned of.
        readout = ReadoutModel([[[1 - up, down], [up, 1 - down]] for _, up, down in chances[0]])
    result = GateSetReconstruction(
        targets=unitaries,
        generators=generators,
        numbers=numbers,
        chances=chances,
        probabilities=probabilities,
        goodness_of_fit=goodness,
        converged=fit.converged,
        warnings=notices(found),
        data=data,
        readout=readout,
    )
    return with_run_warnings(result, data.warnings)
