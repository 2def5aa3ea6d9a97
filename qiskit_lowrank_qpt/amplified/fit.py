"""The fit of a gate set: which blocks it has, and the searches until one of them fits."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from ..fitting.deviance import row_deviances
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.progress import announce
from ..support.significance import significance_level, standing_out
from .blocks.block import Block, Tier
from .blocks.drift import Angle, Drift, Timeline
from .blocks.ends import QubitEnds
from .blocks.gate_error import GateError
from .blocks.leakage import Leakage
from .blocks.slow_noise import SlowNoise
from .data import GATE, PULSE, SequenceData
from .model import GateSetModel
from .probes import drifting_angles
from .refine import GateSetFit, refine
from .search import CLEAR_GAIN, searches
from .terms import all_terms

# Beyond this many parameters, in all or for each measured value, the gates go without rare terms.
_MOST_PARAMETERS, _PARAMETERS_PER_VALUE = 4500, 3
# A leaked level on three qubits would double the size of a state, and take eight times as long.
MOST_LEAKY_QUBITS = 2
# A misfit with a p-value below this may be a false minimum, so other starts are tried.
_DOUBTFUL = 0.02
# With fewer shots in all for each parameter, a false minimum may fit well. A second search is made.
_SURE_SHOTS = 400


def fit_gate_set(
    data: SequenceData, targets: Mapping[str, Array], further_blocks: Sequence[Block] = ()
) -> GateSetFit:
    """Return the most probable physical gate set near ``targets``."""
    blocks = [*usual_blocks(data, targets), *further_blocks]
    size = sum(len(block.parameters) for block in blocks)
    require_memory(
        8 * size * (6 * size + 3 * data.counts.size),
        f"A fit of {len(targets)} gates to {len(data)} sequences",
        "Use fewer sequences, or fewer distinct gates and layers.",
    )
    fit = _with_drift(GateSetModel(data, targets, blocks).up_to(Tier.USUAL))
    announce("Fitting all terms")
    return _widened(fit, fit.model.up_to(Tier.RARE))


def usual_blocks(data: SequenceData, targets: Mapping[str, Array]) -> list[Block]:
    """Return the blocks that every fit of such data has."""
    width, uses = data.dim.bit_length() - 1, data.uses()
    longest = uses[GATE].max() if GATE in uses else max(map(max, uses.values()))
    most = min(_MOST_PARAMETERS, _PARAMETERS_PER_VALUE * len(data) * (data.dim - 1))
    rare_terms = len(targets.keys() - {PULSE}) * len(all_terms(width)) <= most
    blocks: list[Block] = [GateError(*gate, longest, rare_terms) for gate in targets.items()]
    durations = {} if data.provenance is None else data.provenance.durations
    blocks += [QubitEnds(width), SlowNoise(targets, uses, durations)]
    if width <= MOST_LEAKY_QUBITS:
        blocks.append(Leakage(data, targets, longest))
    return blocks


def _with_drift(model: GateSetModel) -> GateSetFit:
    """Return the best fit, whose angles differ between jobs, and drift where they are seen to."""
    timeline, moving = Timeline.of(model.data), []
    for fit in _better_fits(model):
        # Drift is a likelier cause of a misfit than a false minimum, and no other start mends it.
        if moving := drifting_angles(fit, timeline):
            break

    def drifting(moving: list[Angle]) -> GateSetModel:
        drift = Drift(model.data.uses(), model.space.num_qubits, timeline, moving)
        return fit.model.with_blocks([*fit.model.all_blocks, drift])

    if moving:
        return [*_better_fits(drifting(moving))][-1]
    if not timeline.jobs.size or model.targets.keys() == {PULSE}:
        return fit
    by_job = _widened(fit, drifting([]))
    if _gain(by_job, fit) < chdtri(len(by_job.point) - len(fit.point), significance_level()):
        return by_job
    # The jobs differ by so much that the test for drift, which is a linear one, missed it.
    model = drifting(drifting_angles(fit, timeline, at_least=1))
    fits = [_widened(by_job, model), *_better_fits(model)]
    return min(fits, key=lambda one: one.goodness.deviance)


def _better_fits(model: GateSetModel) -> Iterator[GateSetFit]:
    """Yield ever better fits from one search after another, until one leaves no doubt."""
    best, ends = None, []
    fewest = 1 + (model.data.shots.sum() < _SURE_SHOTS * len(model.parameters))
    for searched, point in searches(model):
        start = model.taken_from(searched, point)
        if best is not None and any(_same_valley(best, start - end) for end in ends):
            return  # Two searches agree, so the misfit is real.
        ends.append(start)
        announce("Fitting the usual terms")
        fit = refine(model, start)
        if best is None or _is_better(fit, best):
            yield (best := fit)
            if (rival := _best_of_rivals(fit)) is not fit:
                yield (best := rival)
        if len(ends) >= fewest and not _is_doubtful(best):
            return


def _best_of_rivals(fit: GateSetFit) -> GateSetFit:
    """Try the rivals of each block in its place, and go on from any that fits better."""
    scores = fit.model.values(fit.unconstrained / np.linalg.norm(fit.root, axis=1))
    for at, block in enumerate(fit.model.blocks):
        for rival in block.rivals(scores[at]):
            blocks = [rival if one is block else one for one in fit.model.all_blocks]
            other = refine(fit.model.with_blocks(blocks), fit.point)
            if _is_other_physics(other, fit):
                return _best_of_rivals(other)
    return fit


def _widened(fit: GateSetFit, model: GateSetModel) -> GateSetFit:
    """Return the fit of a model that has further parameters."""
    if len(model.parameters) == len(fit.point):
        return fit
    widths = model.taken_from(fit.model, fit.widths, np.nan)
    return refine(model, model.taken_from(fit.model, fit.point), widths)


def _is_doubtful(fit: GateSetFit) -> bool:
    return not fit.converged or (fit.goodness.p_value or 0.0) < _DOUBTFUL


def _gain(fit: GateSetFit, other: GateSetFit) -> float:
    """Return by how much the deviance of ``fit`` is lower, in units of its own misfit."""
    return (other.goodness.deviance - fit.goodness.deviance) / fit.goodness.dispersion


def _is_better(fit: GateSetFit, other: GateSetFit) -> bool:
    gain = _gain(fit, other)
    return gain > CLEAR_GAIN or (gain > 0 and fit.converged and not other.converged)


def _is_other_physics(fit: GateSetFit, other: GateSetFit) -> bool:
    """Return whether a fit with a rival block is better, and does not just absorb some misfit.

    Where a misfit remains, the gain must stand out from its scatter among the sequences (Vuong's
    test).
    """
    before, after = (row_deviances(one.model.data, one.probabilities) for one in (other, fit))
    stands_out = np.sum(before - after) > standing_out(1) * np.linalg.norm(before - after)
    return _is_better(fit, other) and (stands_out or not fit.goodness.is_certain)


def _same_valley(fit: GateSetFit, move: Array) -> bool:
    """Return whether two ends of a search predict the same counts, to within their shot noise."""
    return bool(np.mean((fit.linear.jacobian @ move) ** 2) < 0.1)
