"""A generator with its error bars: a general one, or that of idle qubits where settings are few."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import fdtrc

from ..inference.goodness import GoodnessOfFit, dispersion, goodness_of_fit
from ..operators.lindbladian import Lindbladian
from ..support.checks import Array
from ..support.progress import announce
from ..support.significance import is_significant
from . import quantities
from .errors import GeneratorErrors
from .idle import IdleFamily
from .jump_search import OFFSET_GAIN, TURNING, JumpSearch
from .measured import Measured, around, without_signal
from .model import GeneratorModel
from .parameters import GeneratorFit

_QUANTITIES = {
    "hamiltonian": quantities.hamiltonian_components,
    "rates": quantities.jump_rates,
    "total": quantities.total_rate,
    "relaxation": quantities.relaxation_rates,
}
# Weights without shots that a fit misses by less than this divergence are exact.
_EXACT = 1e-7


@dataclass(frozen=True)
class Estimate:
    """A fit in its model, with the last time as the unit.

    Attributes:
        errors: The standard errors of each kind of quantity, infinite for what is not measured.
        offset_error: That of the time offset.
        bars: What gives those of further quantities, where the settings measure everything.
        idle: Whether the qubits were taken to be idle.
        unsigned: For each kind, the places of those quantities whose sign is not measured.
    """

    model: GeneratorModel
    search: JumpSearch
    goodness: GoodnessOfFit
    num_parameters: int
    errors: dict[str, Array]
    offset_error: float = np.nan
    bars: GeneratorErrors | None = None
    idle: bool = False
    unsigned: dict[str, list[int]] = field(default_factory=dict)

    @property
    def fit(self) -> GeneratorFit:
        """The chosen fit."""
        return self.search.fit

    @property
    def is_complete(self) -> bool:
        """Whether every term of the Hamiltonian and every lifetime is measured."""
        kinds = "hamiltonian", "relaxation", "total"
        return not self.unsigned and not any(np.isinf(self.errors[one]).any() for one in kinds)

    @property
    def fits(self) -> bool:
        """Whether the counts leave no reason to look for a wider model."""
        chance = self.goodness.p_value
        return self.goodness.kl < _EXACT if chance is None else not is_significant(chance)

    def beats(self, narrower: "Estimate") -> bool:
        """Return whether this fits better than its further parameters explain, by an F-test."""
        data, own = self.model.data, self.goodness.deviance
        further = max(self.num_parameters - narrower.num_parameters, 1)
        free = max(len(data) * (data.dim - 1) - self.num_parameters, 1)
        gain = max(narrower.goodness.deviance - own, 0) / further
        return is_significant(fdtrc(further, free, gain * free / max(own, _EXACT)))

    def without_bars(self) -> "Estimate":
        """Return it with NaN for the bars of all that is measured."""
        errors = {name: np.where(np.isinf(one), one, np.nan) for name, one in self.errors.items()}
        return replace(self, errors=errors, offset_error=np.nan)


def general_estimate(
    model: GeneratorModel, search: JumpSearch, rng: np.random.Generator, error_bars: bool
) -> Estimate:
    """Return the fit of a ``search`` among all generators."""
    fit, count = search.fit, model.count(search.fit)
    goodness = goodness_of_fit(model.data, model.predict(fit), count, None)
    if not error_bars:
        blank = {name: np.nan * one(fit.whole).values for name, one in _QUANTITIES.items()}
        return Estimate(model, search, goodness, count, blank)
    announce("Estimating error bars")
    bars = GeneratorErrors(model, search, goodness, rng)
    errors = {name: bars.of(one)[1] for name, one in _QUANTITIES.items()}
    _limit_by_total(errors, fit.whole)
    offset_error = bars.of_offset() if model.offset else np.nan
    return Estimate(model, search, goodness, count, errors, offset_error, bars)


def as_far_as_measured(estimate: Estimate) -> Estimate:
    """Mark what the settings leave open of a general ``estimate``, and widen the other bars."""
    model, fit = estimate.model, estimate.fit
    measured = around(model, fit)
    scatter = dispersion(model.data, estimate.goodness, measured.num_parameters)
    errors, unsigned = _bars(measured, fit.whole, scatter)
    for name, own in estimate.errors.items():
        errors[name] = np.where(np.isinf(errors[name]), np.inf, np.maximum(own, errors[name]))
    count = min(measured.num_parameters, estimate.num_parameters)
    return replace(estimate, num_parameters=count, errors=errors, unsigned=unsigned)


def idle_estimate(
    model: GeneratorModel, target: Lindbladian | None, offset: bool | None
) -> Estimate:
    """Return the fit of idle qubits. With None, the data chooses whether there is an ``offset``."""
    announce("Fitting idle qubits")
    family = IdleFamily(GeneratorModel(model.series, model.readout, free_readout=True))
    point, fit = family.search(target)
    plain = _of_idle(family, point, fit, target)
    if offset is False or model.series.step or not (offset or fit.generator.bandwidth > TURNING):
        return plain
    wider = IdleFamily(GeneratorModel(model.series, model.readout, True, free_readout=True))
    shifted = _of_idle(wider, *wider.refine(np.append(point, 0.0)), target)
    scatter = dispersion(model.data, shifted.goodness, shifted.num_parameters)
    return shifted if offset or fit.value - shifted.fit.value > OFFSET_GAIN * scatter else plain


def _of_idle(
    family: IdleFamily, point: Array, fit: GeneratorFit, target: Lindbladian | None
) -> Estimate:
    model, point = family.model, family.with_likely_signs(point, target)
    fit, near = replace(fit, generator=family.fit_at(point).generator), family.off_zero(point)
    rivals = [*family.mirrors(near), *family.far_away(near)]
    measured = Measured(model, family.fit_at(near), family.neighbours(near), rivals)
    count = measured.num_parameters
    goodness = goodness_of_fit(model.data, model.predict(fit), count, None)
    scatter = dispersion(model.data, goodness, count)
    errors, unsigned = _bars(measured, fit.generator, scatter)
    if model.readout is None and not model.series.mitigated:
        # The amplitude is free, so noise on a flat curve would pass for a decay of any rate.
        flat = without_signal(model, fit, scatter)
        errors["relaxation"][np.tile(flat, 2)] = np.inf
        if flat.any():
            errors["rates"][:], errors["total"][:] = np.inf, np.inf
    offset_error = measured.of_last_end(scatter) if model.offset else np.nan
    search = JumpSearch(fit, (), {})
    return Estimate(model, search, goodness, count, errors, offset_error, None, True, unsigned)


def _bars(
    measured: Measured, generator: Lindbladian, scatter: float
) -> tuple[dict[str, Array], dict[str, list[int]]]:
    """Return the errors of each kind of quantity, and the places of those that have no sign."""
    kinds: dict[str, Callable[[Lindbladian], Array]] = {
        name: partial(_values, one) for name, one in _QUANTITIES.items()
    }
    # A small step may reorder the jumps, so each rate is taken along the fit's own operator.
    kinds["rates"] = partial(quantities.rates_along, generator.jump_operators)
    kinds["detuning"] = quantities.ground_detunings
    bars = {name: measured.of(one, scatter) for name, one in kinds.items()}
    unsigned = {name: np.flatnonzero(one.unsigned).tolist() for name, one in bars.items()}
    errors = {name: one.errors for name, one in bars.items()}
    return errors, {name: places for name, places in unsigned.items() if places}


def _values(quantity: Callable[[Lindbladian], quantities.Linearised], at: Lindbladian) -> Array:
    return quantity(at).values


def _limit_by_total(errors: dict[str, Array], generator: Lindbladian) -> None:
    """Narrow the bars of single rates to what their total allows, since none is negative."""
    most = generator.rates.sum() + 2 * errors["total"][0]
    for name, bound in ("rates", most), ("relaxation", 2 * most / generator.dim):
        values = _QUANTITIES[name](generator).values
        room = np.maximum(values, bound - values) / 2
        errors[name] = np.minimum(errors[name], np.maximum(room, errors["total"][0]))
