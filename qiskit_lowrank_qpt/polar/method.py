"""Polar iteration as a method for `reconstruct`."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ..data.process_data import ProcessData
from ..data.states import INPUT_TOLERANCE
from ..fitting.deviance import row_deviances
from ..fitting.method import Estimate, Method, Problem
from ..inference.result import with_std
from ..models.forward import ForwardModel
from ..models.readings import Data, readings
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary, process_fidelity
from ..support import remedies
from ..support.checks import Array, check_choice, check_flag, check_integer
from ..support.notices import Notice, notices
from ..support.significance import standing_out
from .checks import degeneracy_warning, non_unitary_warning, symmetry_warning
from .design import PROTOCOLS, mixture_weights
from .incoherence import Incoherence
from .outputs import measured_pairs
from .pairs import StatePairs
from .phases import fix_phases
from .search import DEFAULT_MAX_ITERATIONS, STARTS, UnitaryFit, iterate, stuck_warning

# Far below the shot noise of any depolarising weight.
_WHITE_TOLERANCE = 1e-9

_NOISY_TARGET = Notice(
    "target-not-unitary",
    "The target is not unitary, so the fidelity is only that of the fitted unitary and its white "
    f"part, and may be far from the process's. Use {remedies.LOW_RANK} or {remedies.LIKELIHOOD}.",
    remedies.LIKELIHOOD,
    remedies.LOW_RANK,
)


@dataclass(frozen=True)
class PolarIteration(Method):
    """Find the unitary that a process applies, from whole output states (Lin, Huang and Lu).

    The channel is that unitary with the most likely depolarising part. The fidelity also counts the
    noise that is not depolarising, which the output states bound. The target plays no part in the
    search.

    The result's ``details`` hold ``unitary``, ``steps`` and ``stop_reason`` as in `UnitaryFit`, and
    ``nonunitarity`` with ``nonunitarity_std``: the process infidelity to the best unitary.

    Attributes:
        protocol: ``"pairs"`` fits all pairs of states at once. ``"mixed"`` is the paper's: one
            non-degenerate state, then the other inputs for the phases only. Where no input is such
            a state, the computational basis states are mixed into one.
        start: ``"spectral"`` or ``"identity"``.
        accelerate: Whether to add momentum.
        max_iterations: The most steps to take.
    """

    protocol: str = "pairs"
    _: KW_ONLY
    start: str = "spectral"
    accelerate: bool = True
    max_iterations: int = DEFAULT_MAX_ITERATIONS

    def __post_init__(self) -> None:
        check_choice("protocol", self.protocol, PROTOCOLS)
        check_choice("start", self.start, STARTS)
        check_flag("accelerate", self.accelerate)
        check_integer("max_iterations", self.max_iterations)

    def fit(self, problem: Problem) -> Estimate:
        """Return the unitary with its depolarising part."""
        pairs, num_incomplete = measured_pairs(problem.data, problem.readout)
        fit, best, doubts = self._search(pairs, problem.start)
        incoherence = Incoherence.of(pairs, best)
        channel = LowRankChannel(fit.unitary, _white_weight(problem, best, incoherence))
        if problem.start is not None:
            return Estimate(channel, fit.converged)
        warnings = [
            *doubts,
            symmetry_warning(pairs.inputs),
            _incomplete_warning(num_incomplete),
            non_unitary_warning(incoherence.contraction, _shot_noise(problem.data)),
        ]
        fidelity = None
        if problem.target is not None and as_unitary(problem.target) is not None:
            overlap = process_fidelity(LowRankChannel(fit.unitary), problem.target)
            fidelity = incoherence.fidelity(overlap)
        elif problem.target is not None:
            warnings.append(_NOISY_TARGET)
        nonunitarity, error = incoherence.infidelity()
        return Estimate(
            channel,
            fit.converged,
            warnings=notices(warnings),
            history=fit.objectives.tolist(),
            details={
                "unitary": fit.unitary,
                "steps": fit.steps,
                "stop_reason": fit.stop_reason,
                "nonunitarity": nonunitarity,
                "nonunitarity_std": error,
            },
            fidelity=fidelity,
            extras={"nonunitarity": with_std(nonunitarity, error)},
        )

    def _require_design(self, data: Data) -> None:
        """Refuse settings that give no whole output states."""
        pairs = measured_pairs(data, None)[0]
        if self.protocol == "mixed":
            _split(pairs)

    def _search(
        self, pairs: StatePairs, earlier: LowRankChannel | None
    ) -> tuple[UnitaryFit, Array, list[Notice | None]]:
        """Return the protocol's fit, the unitary that fits all pairs best, and any warnings."""
        if self.protocol == "pairs":
            start = self.start if earlier is None else earlier.nearest_unitary()
            fit = iterate(pairs, start, self.accelerate, self.max_iterations)
            doubts = [stuck_warning(fit, pairs)]
        else:
            pair, probed = _split(pairs)
            fit = iterate(pair, self.start, self.accelerate, self.max_iterations)
            doubts = [degeneracy_warning(pair), stuck_warning(fit, pair)]
            fit = fix_phases(fit, pair, probed)
        if self.protocol == "pairs" and fit.converged and not any(doubts):
            return fit, fit.unitary, doubts
        # The error of a noisier or unfinished fit must not pass for decoherence.
        return fit, iterate(pairs, "spectral", True, DEFAULT_MAX_ITERATIONS).unitary, doubts


def _split(pairs: StatePairs) -> tuple[StatePairs, StatePairs]:
    """Return the one non-degenerate pair of the paper's protocol, and the probes."""
    gaps = np.diff(np.linalg.eigvalsh(pairs.inputs)).min(axis=1)
    populations = np.einsum("mii->im", pairs.inputs).real
    weights = np.zeros(len(gaps))
    if (np.abs(populations.max(axis=1) - 1) < INPUT_TOLERANCE).all():
        weights[populations.argmax(axis=1)] = mixture_weights(pairs.dim)
    elif gaps.max() > INPUT_TOLERANCE:
        weights[gaps.argmax()] = 1
    if not weights.any() or weights.all():
        raise ValueError(
            "protocol='mixed' needs a non-degenerate input or all computational basis states, and "
            "further inputs for the phases. This data lacks them: use protocol='pairs'."
        )
    mixed = (np.tensordot(weights, side, 1)[None] for side in (pairs.inputs, pairs.outputs))
    return StatePairs(*mixed), StatePairs(pairs.inputs[weights == 0], pairs.outputs[weights == 0])


def _white_weight(problem: Problem, unitary: Array, incoherence: Incoherence) -> float:
    """Return the most likely depolarising weight, which rare outcomes fix very well."""
    if not isinstance(data := problem.data, ProcessData):
        return float(np.clip(incoherence.contraction, 0, 1))
    model = ForwardModel(data.states, data.bases, problem.readout)
    pure, white = (model.predict(unitary[None], weight) for weight in (0.0, 1.0))
    found = minimize_scalar(
        lambda weight: row_deviances(data, pure + weight * (white - pure)).sum(),
        bounds=(0, 1),
        options={"xatol": _WHITE_TOLERANCE},
    )
    return float(found.x)


def _shot_noise(data: Data) -> float:
    """Return a contraction that shot noise alone does not reach."""
    shots = readings(data).shots
    # Shot noise moves the contraction by less than sqrt(d / shots).
    return 0.0 if shots is None else standing_out(sides=1) * math.sqrt(data.dim / shots.sum())


def _incomplete_warning(num_incomplete: int) -> Notice | None:
    if not num_incomplete:
        return None
    return Notice(
        "incomplete-outputs",
        f"{num_incomplete} input state(s) were not measured in a complete set of bases, and were "
        f"left out. Add the missing circuits, or use {remedies.RANK_ONE}, which takes all.",
        remedies.RANK_ONE,
    )
