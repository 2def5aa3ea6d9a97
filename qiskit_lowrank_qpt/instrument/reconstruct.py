"""From the counts of an instrument to its result. `reconstruct` hands them here."""

from typing import Any

import numpy as np

from ..data.instrument_data import InstrumentData
from ..data.readout import ReadoutModel, check_readout
from ..fitting.likelihood import Likelihood
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..inference import diagnostics
from ..inference.goodness import GoodnessOfFit, dispersion, goodness_of_fit, large_misfit
from ..inference.result import with_run_warnings, with_std
from ..models.kraus import require_possible_rank
from ..operators.instrument import Instrument, as_instrument_target
from ..support import remedies
from ..support.checks import Array, Seed, as_integer_seed, check_flag
from ..support.notices import Notice, notices
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import scores
from .estimators import Estimator, estimator
from .model import InstrumentModel
from .preparation import largest_shift, largest_start_errors, start_effects
from .result import InstrumentReconstruction
from .search import absorbed, fit_instrument
from .shrinkage import shrunk

# An angle's bar is about the noise over the coherence that is left. Where that is under five bars,
# the angle may be that of the noise.
_WIDEST_TURN_BAR = 0.2
_UNDETERMINED = Notice(
    "too-few-settings",
    "These settings do not determine every number, and so not the maps either. The summary says "
    "which are open. Measure all settings of one or two qubits, or random Pauli settings of more.",
)


def reconstruct_instrument(
    data: InstrumentData,
    target: Any = None,
    *,
    method: Any = None,
    readout: ReadoutModel | None = None,
    error_bars: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> InstrumentReconstruction:
    """Fit a map for each outcome. `reconstruct` describes the arguments."""
    method = check_instrument_method(method or MaximumLikelihood())
    require_possible_rank(method.rank, data.dim)
    check_flag("error_bars", error_bars)
    target = as_instrument_target(target, data.dim, data.num_outcomes)
    model = InstrumentModel(data, check_readout(readout))
    rng = np.random.default_rng(seed := as_integer_seed(seed))
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        likelihood = Likelihood(model, method.max_iterations)
        fit = fit_instrument(likelihood, method.rank, target, rng)
        maps = shrunk(likelihood, fit.process)
        size = absorbed(likelihood, fit.process)
        goodness = goodness_of_fit(data, model.predict(fit.process), size, None)
        announce("Estimating the errors")
        noise = 1.0 if data.has_shots else dispersion(data, goodness, size)
        corrector = estimator(model, fit.process, noise, rng) if error_bars else None
        numbers = _numbers(model, fit.process, target, corrector)
    is_open = any(np.isinf(one[1]).any() for one in numbers.values())
    turn_errors = numbers[scores.ROTATIONS][1]
    too_wide = np.isfinite(turn_errors) & (turn_errors > _WIDEST_TURN_BAR)
    turn_errors[too_wide.any(axis=1)] = np.inf
    fidelity = numbers[scores.FIDELITY]
    found = [
        *getattr(readout, "warnings", ()),
        _UNDETERMINED if is_open else None,
        diagnostics.not_converged(fit.converged),
        _misfit(goodness, fit.process, method.rank),
    ]
    result = InstrumentReconstruction(
        instrument=maps,
        numbers=numbers,
        process_fidelity=None if target is None else with_std(fidelity[0], fidelity[1]),
        goodness_of_fit=goodness,
        converged=fit.converged,
        warnings=notices(found),
        data=data,
        target=target,
        readout=readout,
        method=method,
        seed=seed,
    )
    return with_run_warnings(result, data.warnings)


def check_instrument_method(method: Any) -> MaximumLikelihood:
    """Return ``method`` if it can fit an instrument."""
    if type(method) is not MaximumLikelihood or method.robust:
        raise ValueError(
            f"An instrument is fitted by plain maximum likelihood, not by {method!r}. Only its "
            "rank can be chosen."
        )
    return method


def _numbers(
    model: InstrumentModel, fit: Instrument, target: Instrument | None, corrector: Estimator | None
) -> dict[str, Array]:
    """Return `InstrumentReconstruction.numbers`."""
    data, transfer = model.data, fit.transfer()
    width, inputs = data.num_qubits, len(scores.assignment_inputs(target, data.dim))
    shapes = {
        scores.FIDELITY: (),
        scores.ASSIGNMENT: (data.num_outcomes, inputs),
        scores.FLIPS: (width, 2),
        scores.DEPHASING: (width,),
        scores.ROTATIONS: (width, 3),
    }
    numbers = {kind: np.full((3, *shape), np.nan) for kind, shape in shapes.items()}
    start_errors = largest_start_errors(model.readout, width)
    effects = start_effects(transfer, start_errors, mitigated=model.readout is not None)
    # Weights do not say how many shots they stand for.
    shots = data.shots.sum() if data.has_shots else max(data.shots.sum(), 1e6)
    for kind, place, evaluate in scores.scores(target, data.dim, data.num_outcomes, shots):
        value, gradient = evaluate(transfer)
        shift, error = (corrector.correction(gradient) or (0, np.inf)) if corrector else (0, np.nan)
        is_chance = kind != scores.ROTATIONS
        value = np.clip(value + shift, 0, 1) if is_chance else value + shift
        moved = largest_shift(np.tensordot(effects, gradient, 3), value, is_chance)
        np.moveaxis(numbers[kind], 0, -1)[place] = value, error, moved
    return numbers


def _misfit(goodness: GoodnessOfFit, fit: Instrument, rank: int | str) -> Notice | None:
    if (size := large_misfit(goodness, fit.num_outcomes * fit.dim)) is None:
        return None
    if not isinstance(rank, str) and rank < fit.dim**2:
        return Notice(
            "rank-too-low",
            f"Rank {rank} is too small for the maps: {size}. Use {remedies.ANY_RANK}.",
            remedies.ANY_RANK,
        )
    return Notice(
        "no-channel-fits",
        f"No instrument explains this data: {size}. The usual causes are leakage by the "
        "measurement, a final readout that the measurement disturbs, drift, or bad labels. The "
        "error bars do not cover them. Check those, perhaps with a wait after the measurement.",
    )
