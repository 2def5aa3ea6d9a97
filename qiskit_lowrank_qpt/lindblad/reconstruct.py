"""The entry point from a time series of counts to a generator."""

from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from ..blockwise.method import ALS
from ..data.readout import ReadoutModel
from ..data.time_series import TimeSeriesData, require_several_times
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from ..inference.goodness import dispersion, goodness_of_fit
from ..operators.lindbladian import Lindbladian, as_generator_target
from ..support.checks import Array, Seed, as_integer_seed, check_flag, check_integer
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from . import checks as checks
from .errors import (
    GeneratorErrors,
    hamiltonian_components,
    jump_rates,
    relaxation_rates,
    step_fidelity,
)
from .jump_search import JumpSearch
from .model import GeneratorLikelihood, count_generator_parameters
from .result import LindbladReconstruction
from .search import search_generator

# ALS only has to start the likelihood fit, which a rough answer does.
_DEFAULT_METHOD = ALS(tolerance=1e-3, max_iterations=40)
# No error bar is narrower than the rounding in the fidelity itself.
_MIN_ERROR = 1e-15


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
    _check_data(data, readout)
    method = check_method(_DEFAULT_METHOD if method is None else method)
    wanted = _wanted_jumps(check_num_jumps(num_jumps, data.dim), method, data.dim)
    target, seed = as_generator_target(target, data.dim), as_integer_seed(seed)
    check_flag("error_bars", error_bars)
    # Rates of 1e4 per second at times of 1e-5 become numbers of order one.
    unit = float(data.times.max())
    scaled_target = target and target.scaled(unit)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        scaled = TimeSeriesData(data.process_data, data.times / unit)
        likelihood = GeneratorLikelihood(scaled, readout)
        search = search_generator(
            likelihood, method, wanted, scaled_target, np.random.default_rng(seed)
        )
        refined = getattr(method, "refine", True)
        assessment = _Assessment(likelihood, search, error_bars and refined)
        generator = search.fit.generator.scaled(1 / unit)
        errors = {name: values / unit for name, values in assessment.errors().items()}
        return LindbladReconstruction(
            lindbladian=generator,
            errors=errors,
            process_fidelity=scaled_target and assessment.fidelity(scaled_target),
            goodness_of_fit=assessment.goodness,
            converged=bool(search.fit.converged),
            warnings=assessment.warnings(data, generator, errors, wanted, refined),
            rank_scores=search.deviances,
            data=data,
            target=target,
            readout=readout,
            method=method,
            seed=seed,
        )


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


def check_method(method: Any) -> ALS | MaximumLikelihood:
    """Return ``method`` if it can fit a generator."""
    if not isinstance(method, ALS | MaximumLikelihood):
        raise TypeError(
            f"method must be ALS(...) or MaximumLikelihood(...) for a Lindbladian, not {method!r}."
        )
    if getattr(method, "robust", False):
        raise ValueError("method has robust=True, which fits of a Lindbladian do not offer.")
    return method


def _check_data(data: Any, readout: Any) -> None:
    if not isinstance(data, TimeSeriesData):
        raise TypeError(
            f"data must be TimeSeriesData, not {type(data).__name__}. Build it with "
            "TimeSeriesData.from_snapshots([data_1, data_2, ...], times)."
        )
    require_several_times(data.times[data.process_data.shots > 0])
    if readout is not None and not isinstance(readout, ReadoutModel):
        raise TypeError("readout must be a ReadoutModel. Wrap matrices as ReadoutModel(matrices).")


def _wanted_jumps(num_jumps: int | None, method: ALS | MaximumLikelihood, dim: int) -> int | None:
    rank = check_num_jumps(method.rank, dim)
    if None not in (rank, num_jumps) and rank != num_jumps:
        raise ValueError(f"num_jumps is {num_jumps}, but the method's rank is {rank}. Give one.")
    return rank if num_jumps is None else num_jumps


class _Assessment:
    """The judgement of one fit, in the scaled time of its likelihood."""

    def __init__(
        self, likelihood: GeneratorLikelihood, search: JumpSearch, error_bars: bool
    ) -> None:
        self._fit, self._first_time = search.fit, float(likelihood.data.positive_times[0])
        counts = likelihood.data.process_data
        size = count_generator_parameters(search.fit.generator.num_jumps, counts.dim)
        self.goodness = goodness_of_fit(counts, likelihood.probabilities(search.fit), size, None)
        self._errors = None
        if error_bars:
            announce("Estimating error bars")
            scatter = dispersion(counts, self.goodness, size)
            self._errors = GeneratorErrors(likelihood, search.fit, search.refused, scatter)

    def errors(self) -> dict[str, Array]:
        return {
            "hamiltonian": self._of(hamiltonian_components)[1],
            "rates": self._of(jump_rates)[1],
            "relaxation": self._of(relaxation_rates)[1],
        }

    def fidelity(self, target: Lindbladian) -> Any:
        (value,), (error,) = self._of(partial(step_fidelity, target=target, time=self._first_time))
        return ufloat(np.clip(value, 0, 1), np.maximum(error, _MIN_ERROR))

    def warnings(
        self,
        data: TimeSeriesData,
        generator: Lindbladian,
        errors: dict[str, Array],
        num_jumps: int | None,
        refined: bool,
    ) -> tuple[str, ...]:
        """Return every warning, the most serious first. The arguments are in the user's unit."""
        times, drifts = data.positive_times, self._errors.drifts() if self._errors else []
        found = [
            checks.undetermined(data, generator, errors["hamiltonian"]),
            checks.aliased(times, generator),
            checks.decayed(times, generator),
            checks.time_dependent(self.goodness, drifts, num_jumps)
            if refined
            else checks.unrefined(self.goodness),
            None if num_jumps == 0 else checks.no_decay(times, generator, errors["rates"]),
            checks.not_converged(self._fit.converged),
        ]
        return tuple(warning for warning in found if warning)

    def _of(self, quantity: Any) -> tuple[Array, Array]:
        if self._errors is not None:
            return self._errors.of(quantity)
        values = quantity(self._fit.generator).values
        return values, np.full(len(values), np.nan)
