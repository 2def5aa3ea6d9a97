"""The entry point from a time series of counts to a generator."""

from functools import partial
from typing import Any

import numpy as np

from ..blockwise.method import ALS
from ..data.readout import ReadoutModel, check_readout
from ..data.time_series import TimeSeriesData, check_series, require_several_times
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from ..inference.diagnostics import not_converged
from ..inference.goodness import clipped, goodness_of_fit
from ..inference.result import with_run_warnings, with_std
from ..operators.lindbladian import Lindbladian, as_generator_target
from ..support.checks import Array, Seed, as_integer_seed, check_flag, check_integer
from ..support.notices import notices
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import checks, quantities
from .errors import GeneratorErrors
from .model import GeneratorFit, GeneratorModel
from .result import LindbladReconstruction
from .search import search_generator

# ALS only has to start the likelihood fit, which a rough answer does.
_DEFAULT_METHOD = ALS(tolerance=1e-3, max_iterations=40)
_QUANTITIES = {
    "hamiltonian": quantities.hamiltonian_components,
    "rates": quantities.jump_rates,
    "total": quantities.total_rate,
    "relaxation": quantities.relaxation_rates,
}


def reconstruct_lindbladian(
    data: TimeSeriesData,
    *,
    num_jumps: int | str | None = "auto",
    target: Any = None,
    method: Method | None = None,
    readout: ReadoutModel | None = None,
    error_bars: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> LindbladReconstruction:
    """Turn counts at several times into a valid generator, with error bars and warnings.

    Args:
        data: The counts. The result is in the unit of their times.
        num_jumps: The number of jump operators, or ``"auto"`` for as many as the data shows.
        target: A `Lindbladian` or a Hamiltonian. It starts a search, picks among aliases that fit
            equally well, and scores the result.
        method: ``ALS()``, the default, fits time derivatives by signed ALS, and goes on to the most
            likely exp(t L). ``ALS(refine=False)`` stops after ALS, with no error bars, and
            ``MaximumLikelihood()`` leaves ALS out. A method's ``rank`` stands for ``num_jumps``.
        readout: Readout errors to account for.
        error_bars: With False, error bars are NaN, and only a gross change in time is noticed.
        seed: The same seed gives the same result.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
    """
    check_series(data)
    check_readout(readout)
    require_several_times(data.times[data.process_data.shots > 0])
    method = check_generator_method(_DEFAULT_METHOD if method is None else method)
    wanted = _wanted_jumps(check_num_jumps(num_jumps, data.dim), method, data.dim)
    target, seed = as_generator_target(target, data.dim), as_integer_seed(seed)
    check_flag("error_bars", error_bars)
    # Rates of 1e4 per second at times of 1e-5 become numbers of order one.
    unit = float(data.times.max())
    scaled_target = target and target.scaled(unit)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        scaled = data.in_units_of(unit)
        model, rng = GeneratorModel(scaled, readout), np.random.default_rng(seed)
        search = search_generator(model, method, wanted, scaled_target, rng)
        fit, counts, refined = search.fit, model.data, getattr(method, "refine", True)
        goodness, bars = goodness_of_fit(counts, model.predict(fit), model.count(fit), None), None
        if error_bars and refined:
            announce("Estimating error bars")
            bars = GeneratorErrors(model, search, goodness, rng)
        generator, fidelity, times = fit.whole.scaled(1 / unit), None, data.positive_times
        stds = {name: _of(one, fit, bars)[1] / unit for name, one in _QUANTITIES.items()}
        _limit_by_total(stds, generator)
        if scaled_target is not None:
            step = partial(
                quantities.step_fidelity,
                target=scaled_target,
                time=times[0] / unit,
                step=scaled.step,
            )
            (value,), (error,) = _of(step, fit, bars)
            fidelity = with_std(np.clip(value, 0, 1), error)
        # Jumps that the data chose have passed their own test.
        doubt = 0.0 if wanted is None else stds["total"][0]
        warnings = [
            checks.undetermined(data, model.count(fit), stds["hamiltonian"], generator.bandwidth),
            checks.aliased(times, generator, data.step),
            checks.decayed(times, generator, data.step),
            checks.time_dependent(goodness, data.dim, bars.drifts() if bars else [], wanted)
            if refined
            else checks.unrefined(goodness, data.dim),
            clipped(counts, model.predict(fit)),
            None
            if wanted == 0 or data.step
            else checks.no_decay(times, generator.rates.sum(), doubt),
            not_converged(fit.converged, "Give num_jumps, or use more settings or shots."),
        ]
    result = LindbladReconstruction(
        lindbladian=generator,
        errors=stds,
        process_fidelity=fidelity,
        goodness_of_fit=goodness,
        converged=bool(fit.converged),
        warnings=notices(warnings),
        rank_scores=search.deviances,
        data=data,
        target=target,
        readout=readout,
        method=method,
        seed=seed,
    )
    return with_run_warnings(result, data.warnings)


def check_num_jumps(value: Any, dim: int | None = None) -> int | None:
    """Return ``num_jumps`` as a whole number, or None where the data is to choose it."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, str):
        raise ValueError(f"num_jumps must be 'auto' or a whole number, not {value!r}.")
    count = check_integer("num_jumps", value, minimum=0)
    if dim is not None and count >= dim**2:
        raise ValueError(
            f"num_jumps is {count}, but dimension {dim} has at most {dim**2 - 1} independent jump "
            "operators. Ask for fewer, or for 'auto'."
        )
    return count


def check_generator_method(method: Any) -> ALS | MaximumLikelihood:
    """Return ``method`` if it can fit a generator."""
    if not isinstance(method, ALS | MaximumLikelihood):
        raise TypeError(
            f"method must be ALS(...) or MaximumLikelihood(...) for a Lindbladian, not {method!r}."
        )
    if getattr(method, "robust", False):
        raise ValueError("method has robust=True, which fits of a Lindbladian do not offer.")
    return method


def _wanted_jumps(num_jumps: int | None, method: ALS | MaximumLikelihood, dim: int) -> int | None:
    rank = check_num_jumps(method.rank, dim)
    if None not in (rank, num_jumps) and rank != num_jumps:
        raise ValueError(f"num_jumps is {num_jumps}, but the method's rank is {rank}. Give one.")
    return rank if num_jumps is None else num_jumps


def _of(quantity: Any, fit: GeneratorFit, bars: GeneratorErrors | None) -> tuple[Array, Array]:
    """Return the values of ``quantity``, with standard errors that are NaN without ``bars``."""
    values = quantity(fit.whole).values
    return (values, np.full(len(values), np.nan)) if bars is None else bars.of(quantity)


def _limit_by_total(errors: dict[str, Array], generator: Lindbladian) -> None:
    """Narrow the bars of single rates to what their total allows, since none is negative."""
    most = generator.rates.sum() + 2 * errors["total"][0]
    for name, bound in ("rates", most), ("relaxation", 2 * most / generator.dim):
        values = _QUANTITIES[name](generator).values
        room = np.maximum(values, bound - values) / 2
        errors[name] = np.minimum(errors[name], np.maximum(room, errors["total"][0]))
