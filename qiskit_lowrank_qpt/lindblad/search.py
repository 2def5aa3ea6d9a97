"""The road to a generator: time derivatives, signed ALS, and then the likelihood of all times."""

from dataclasses import replace

import numpy as np

from ..blockwise.method import ALS, schedule_of
from ..blockwise.signed import fit_superoperator
from ..blockwise.tables import as_blocks
from ..data.expectation_data import ExpectationData
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..operators.lindbladian import Lindbladian
from ..support.progress import announce
from .derivatives import time_derivatives
from .jump_search import JumpSearch, best_of, fit_generator, with_offset
from .model import GeneratorModel
from .parameters import GeneratorFit
from .starts import contending_fits, logarithm_starts

# A start has this many jumps, unless their number is given.
_START_JUMPS = 2
# ALS without the likelihood fit tries up to this many.
_MOST_ALS_JUMPS = 6
# The Hamiltonian and the loss of trace take this much of the rank of a generator's Choi matrix.
_RANK_WITHOUT_JUMPS = 2


def search_generator(
    model: GeneratorModel,
    method: ALS | MaximumLikelihood,
    num_jumps: int | None,
    target: Lindbladian | None,
    rng: np.random.Generator,
    offset: bool | None,
) -> tuple[GeneratorModel, JumpSearch]:
    """Return the fit that ``method`` finds, and its model.

    With None, the data chooses the number of jumps, and whether the times have an ``offset``.
    """
    data, starts = model.series, []
    if isinstance(method, ALS):
        announce("Alternating least squares")
        derivatives = time_derivatives(data, model.readout)
        automatic = (
            [_START_JUMPS] if method.refine else range(min(_MOST_ALS_JUMPS + 1, data.dim**2))
        )
        fits = [
            _signed_als(model, derivatives, method, count, rng)
            for count in (automatic if num_jumps is None else [num_jumps])
        ]
        if not method.refine:
            deviances = {fit.generator.num_jumps: fit.value for fit in fits}
            return model, JumpSearch(best_of(model, fits), (), deviances)
        starts.append(fits[0].generator)
    announce("Searching for the frequencies")
    # Derivatives fail once the first step is a sizeable rotation. Its logarithm does not.
    starts += logarithm_starts(data, model.readout, rng)
    rough = contending_fits(model, starts + ([target] if target else []), rng)
    if offset or (offset is None and not data.step and len(data.positive_times) > 2):
        model, first = with_offset(model, rough[0], num_jumps, bool(offset))
        rough = [first, *(replace(other, ends=first.ends) for other in rough[1:])]
    return model, fit_generator(model, rough, num_jumps, target)


def _signed_als(
    model: GeneratorModel,
    derivatives: ExpectationData,
    method: ALS,
    num_jumps: int,
    rng: np.random.Generator,
) -> GeneratorFit:
    """Return the valid generator nearest to what ALS makes of the ``derivatives``."""
    dim, variant = derivatives.dim, method.variant
    rank = min(num_jumps + _RANK_WITHOUT_JUMPS, dim**2)
    if variant == "auto" and (blocks := as_blocks(derivatives)) and rank > dim * len(blocks.rows):
        variant = "whole"
    raw = fit_superoperator(
        derivatives,
        rank,
        variant=variant,
        subset_ratio=method.subset_ratio,
        polish=method.polish,
        schedule=schedule_of(method),
        seed=rng,
    )
    fit = model.start(Lindbladian.from_superop(raw.superoperator, num_jumps))
    return replace(fit, value=model.deviance(fit), converged=raw.converged)
