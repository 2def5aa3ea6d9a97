"""The entry point from a time series of counts to a generator."""

from functools import cache, partial
from typing import Any

import numpy as np
from qiskit.quantum_info import SuperOp

from ..blockwise.method import ALS
from ..data.as_fitted import as_fitted, fit_warnings
from ..data.readout import ReadoutModel, check_readout
from ..data.time_series import TimeSeriesData, check_series, require_several_times
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from ..inference.diagnostics import not_converged
from ..inference.goodness import clipped, goodness_of_fit
from ..inference.reconstruct import reconstruct
from ..inference.result import with_run_warnings, with_std
from ..operators.channel import as_target
from ..operators.distances import as_unitary
from ..operators.lindbladian import Lindbladian, as_generator_target
from ..support.checks import Array, Seed, as_integer_seed, check_flag, check_integer
from ..support.notices import notices
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import checks, quantities
from .errors import GeneratorErrors
from .loss import with_lost_shots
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
    time_offset: bool | str = "auto",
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
        readout: Readout errors to account for. Rows at time 0 calibrate them too, and with them
            the preparation.
        time_offset: Whether to fit a time that is added to every time after 0, as the edges of a
            pulse add one. ``"auto"`` does so where the phases of three or more times show it.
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
    offset, refined = check_time_offset(time_offset), getattr(method, "refine", True)
    if offset and (data.step or not refined):
        raise ValueError(
            "time_offset needs a continuous evolution and a refined fit. Repetitions of a gate "
            "have none, so leave it out."
        )
    fitted, seen_through = as_fitted(data, readout, fits_loss=False)
    # Rates of 1e4 per second at times of 1e-5 become numbers of order one.
    unit = float(data.times.max())
    scaled_target = target and target.scaled(unit)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        scaled = fitted.in_units_of(unit)
        model, rng = GeneratorModel(scaled, seen_through), np.random.default_rng(seed)
        model, search = search_generator(model, method, wanted, scaled_target, rng, offset)
        fit, counts = search.fit, model.data
        goodness, bars = goodness_of_fit(counts, model.predict(fit), model.count(fit), None), None
        if error_bars and refined:
            announce("Estimating error bars")
            bars = GeneratorErrors(model, search, goodness, rng)
        generator, times = fit.whole.scaled(1 / unit), data.positive_times
        stds = {name: _of(one, fit, bars)[1] / unit for name, one in _QUANTITIES.items()}
        _limit_by_total(stds, generator)
        fidelity_at = cache(partial(_fidelity, fit, bars, scaled_target, step=scaled.step))
        fidelity, one_step = fidelity_at(times[0] / unit), fidelity_at(scaled.step)
        found = (
            unit * with_std(fit.ends[-1], bars.of_offset() if bars else np.nan)
            if model.offset
            else None
        )
        # Jumps that the data chose have passed their own test.
        doubt = 0.0 if wanted is None else stds["total"][0]
        warnings = [
            *fit_warnings(data, fitted, readout),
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
        step_fidelity=one_step,
        time_offset=found,
        ends=fit.ends,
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
    same: Any = {"num_jumps": num_jumps, "target": target, "method": method, "readout": readout}
    same |= {"time_offset": time_offset, "error_bars": error_bars, "seed": seed}
    result = with_lost_shots(result, partial(reconstruct_lindbladian, progress=progress, **same))
    return with_run_warnings(result, data.warnings)


def reconstruct_steps(data: TimeSeriesData, target: Any, **options: Any) -> Any:
    """Fit a series whose ``target`` is a process: one repetition, or that up to the first time."""
    later = data.positive_times
    if len(later) == 1:  # That is one process, and its calibration.
        at_zero, counts = data.times == 0, data.process_data
        if at_zero.any() and options.get("readout") is None and not data.mitigated:
            options["readout"] = ReadoutModel.from_data(counts[at_zero])
        if (channel := as_target(target, data.dim)) is not None and data.step:
            target = SuperOp(channel).power(round(later[0] / data.step))
        options.pop("time_offset", None)
        return reconstruct(counts[~at_zero], target=target, **options)
    require_several_times(data.times)
    if target is not None and not isinstance(target, Lindbladian):
        channel = as_target(target, data.dim)
        if channel is None or (unitary := as_unitary(channel)) is None:
            raise ValueError("The target of a time series must be unitary, or a Lindbladian.")
        target = Lindbladian.from_unitary(unitary, data.step or later[0])
    return reconstruct_lindbladian(data, target=target, **options)


def check_time_offset(value: Any) -> bool | None:
    """Return ``time_offset`` as True or False, or None where the data is to decide."""
    return None if str(value) == "auto" else check_flag("time_offset, unless it is 'auto',", value)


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


def _fidelity(
    fit: GeneratorFit, bars: GeneratorErrors | None, target: Any, time: Any, step: float | None
) -> Any:
    if target is None or time is None:
        return None
    quantity = partial(quantities.step_fidelity, target=target, time=time, step=step)
    (value,), (error,) = _of(quantity, fit, bars)
    return with_std(np.clip(value, 0, 1), error)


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
