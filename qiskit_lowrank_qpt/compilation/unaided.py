"""A descent on counts or values that no other fit has helped, as Linh, Hai and Ho run it."""

from functools import cached_property

import numpy as np

from ..fitting.method import Problem
from ..fitting.transfer import LinearInversion
from ..models.kraus import random_channel, resized
from ..models.model import Fit
from ..operators.channel import LowRankChannel
from ..operators.distances import process_fidelity
from ..support.checks import Array
from ..support.notices import Notice
from . import costs
from .design import model_probes

# A second descent shows a false minimum if its cost is lower by this share.
_LOWER = 0.01
# Its channel must also differ from the first, with a fidelity below this.
_SAME = 0.99
# A descent that only has to find the right valley takes at most this many steps.
_ROUGH_STEPS = 300
# A random start has this depolarising weight, and so predicts little that is wrong. It falls into a
# false minimum of the measurement cost several times less often.
_FAINT = 0.9


class Unaided:
    """Descents on the cost ``name`` for one problem."""

    def __init__(self, problem: Problem, name: str, retraction: str, max_iterations: int) -> None:
        self._problem, self._name, self._dim = problem, name, problem.data.dim
        self._retraction, self._steps = retraction, max_iterations

    def run(self, start: str, rank: int | str) -> tuple[Fit, Notice | None]:
        """Return the minimum that ``start`` leads to, and a warning if it is a false one."""
        dim, rng = self._dim, self._problem.rng
        if self._problem.start is not None:
            return self._descend(self._problem.start), None
        size = (
            rank if isinstance(rank, int) else dim**2 if self._name in ("choi", "scalar") else dim
        )
        idle = LowRankChannel(np.eye(dim))
        first = random_channel(rng, size, dim) if start == "random" else resized(idle, size, rng)
        if self._name == "measurement" and start == "random":
            first = first.with_white(_FAINT)
        if self._name == "choi":
            first = costs.warmed_up(first, self._measured, None, self._retraction)
        fit = self._descend(first)
        if self._name == "kraus" and rank == "auto":  # The operators have merged into a unitary.
            last = self._descend(LowRankChannel(fit.process.nearest_unitary()))
            fit = Fit(last.process, [*fit.history, *last.history], fit.converged and last.converged)
        return fit, None if self._name == "scalar" else self._false_minimum(fit)

    def _descend(self, start: LowRankChannel) -> Fit:
        arguments = (self._cost, start, self._retraction, self._steps)
        if self._name != "kraus":
            flat = self._name == "scalar"
            return costs.train(*arguments, fit_white=True, balanced=True, quasi_newton=flat)
        fit = costs.train(*arguments)
        returns = costs.measured_returns(self._measured, model_probes(self._dim), fit.process.kraus)
        return costs.with_lost_probes(fit, returns)

    def _false_minimum(self, fit: Fit) -> Notice | None:
        """Compare with a descent from a fit whose spare operators leave it no false minimum."""
        rank, rng = fit.process.rank, self._problem.rng
        spare = random_channel(rng, min(2 * rank + self._dim, self._dim**2), self._dim)
        rough = costs.train(self._squares, spare, self._retraction, _ROUGH_STEPS, balanced=True)
        other = self._descend(resized(rough.process, rank, rng))
        floor = 1.0 if self._name == "kraus" else 0.0
        lower = fit.value - other.value > _LOWER * abs(fit.value - floor)
        if not lower or (alike := process_fidelity(fit.process, other.process)) > _SAME:
            return None
        return Notice(
            "false-minimum",
            "The descent stopped short of the least cost. Another start leads lower, to a channel "
            f"whose fidelity to this one is only {alike:.3f}. Start from a likelihood fit, which "
            "is the default.",
        )

    @cached_property
    def _squares(self) -> costs.Cost:
        return costs.measurement_cost(self._problem.data, self._problem.readout)

    @cached_property
    def _measured(self) -> Array:
        """The transfer matrix from linear inversion. A first pass gives the weights of a second."""
        inversion = LinearInversion(self._problem.data, self._problem.readout)
        return inversion.estimate(inversion.estimate(LowRankChannel(np.eye(self._dim), 1.0)))

    @cached_property
    def _cost(self) -> costs.Cost:
        if self._name == "measurement":
            return self._squares
        if self._name == "choi":
            return costs.choi_cost(self._measured)
        make = costs.return_cost if self._name == "kraus" else costs.scalar_cost
        return make(self._measured, model_probes(self._dim))
