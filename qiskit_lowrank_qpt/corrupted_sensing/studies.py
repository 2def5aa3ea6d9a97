"""Corruption for studies: injecting it, and the bounds under which it is known to be harmless."""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..data.corruption import Corruption, corruption_at, misplaced_shares
from ..data.expectation_data import ExpectationData
from ..data.process_data import ProcessData
from ..models.readings import of_kind
from ..support import checks

Spoilt = TypeVar("Spoilt", ProcessData, ExpectationData)


class RecoveryBounds(NamedTuple):
    """The least number of Pauli observables, and the greatest size of one corruption."""

    num_observables: int
    max_corruption: float


def recovery_bounds(
    num_qubits: int,
    num_corrupted: int,
    *,
    rank: int = 1,
    delta: float = 0.5,
    constant: float = 1.0,
    state: bool = False,
) -> RecoveryBounds:
    """Return the conditions of Ma and Shang for a restricted isometry of process and corruption.

        m >= C r D ln(d)^6 / delta^2        |v|_max <= delta / (4 sqrt(D s))

    D is d^2 for a Choi state (Eq. 8), and d for a state (Eq. A4). They are sufficient conditions
    for the worst case: in practice far fewer observables survive far larger corruption.

    Args:
        num_qubits: n, with d = 2^n.
        num_corrupted: s, the number of corrupted values.
        rank: r, the Kraus rank, or the rank of the state.
        delta: The isometry constant, above 0 and at most 1.
        constant: C, which the theory leaves open. So m shows a scaling, and is no guarantee.
        state: Whether a state is measured, and not a process.
    """
    dim = 2 ** checks.check_integer("num_qubits", num_qubits)
    size = dim if checks.check_flag("state", state) else dim**2
    checks.check_integer("num_corrupted", num_corrupted, minimum=0)
    if checks.check_positive("delta", delta) > 1:
        raise ValueError(f"delta must be at most 1, but got {delta!r}.")
    scale = (
        checks.check_positive("constant", constant) * checks.check_integer("rank", rank) / delta**2
    )
    largest = delta / (4 * math.sqrt(size * num_corrupted)) if num_corrupted else math.inf
    return RecoveryBounds(math.ceil(scale * size * math.log(dim) ** 6), largest)


def inject_corruption(
    data: Spoilt,
    fraction: float = 0.1,
    *,
    model: str | None = None,
    scale: float | None = None,
    seed: checks.Seed = None,
) -> tuple[Spoilt, Corruption]:
    """Return a copy of ``data`` with floor(fraction x rows) random rows spoilt, and the damage.

    Args:
        data: Valid data.
        fraction: The share of the rows to spoil, from 0 to 1.
        model: For `ExpectationData`, ``"gaussian"``, which adds a normal number as Ma and Shang do.
            For counts, ``"mislabelled"`` (the default), where the rows get each other's counts, or
            ``"stuck"``, where a random qubit of each always reads 0.
        scale: The standard deviation of Gaussian corruption, 1 by default.
        seed: Fixes the rows and their corruption.
    """
    spoil = of_kind(data, _spoil_counts, _spoil_values)
    if fraction != 0 and checks.check_positive("fraction", fraction) > 1:
        raise ValueError(f"fraction must be from 0 to 1, but got {fraction!r}.")
    rng = checks.as_generator(seed)
    # Rounding keeps 0.29 x 100 from counting as 28.
    rows = rng.choice(len(data), math.floor(round(fraction * len(data), 9)), replace=False)
    return spoil(data, rows, model, scale, rng)


def _spoil_values(
    data: ExpectationData, rows: checks.Array, model: Any, scale: Any, rng: Any
) -> Any:
    checks.check_choice("model", model or "gaussian", ["gaussian"])
    sizes = rng.normal(0, 1 if scale is None else checks.check_positive("scale", scale), len(data))
    damage = corruption_at(np.sort(rows), sizes)
    return ExpectationData(data.states, data.observables, data.values + damage.values), damage


def _spoil_counts(data: ProcessData, rows: checks.Array, model: Any, scale: Any, rng: Any) -> Any:
    if scale is not None:
        raise ValueError("scale applies only to ExpectationData. Leave it out.")
    stuck = (
        checks.check_choice("model", model or "mislabelled", ["mislabelled", "stuck"]) == "stuck"
    )
    counts = (_stuck if stuck else _mislabelled)(data, rows, rng)
    spoilt = data.with_counts(counts)
    return spoilt, corruption_at(np.sort(rows), misplaced_shares(spoilt, data.frequencies))


def _mislabelled(data: ProcessData, rows: checks.Array, rng: np.random.Generator) -> checks.Array:
    sources = np.roll(rows, 1)
    if len(rows) == 1:  # A lone row has none to swap with, and copies another.
        sources = (rows + rng.integers(1, max(len(data), 2))) % len(data)
    counts = data.counts.copy()
    counts[rows] = data.counts[sources]
    return counts


def _stuck(data: ProcessData, rows: checks.Array, rng: np.random.Generator) -> checks.Array:
    if data.num_qubits is None:
        raise ValueError(f"model='stuck' needs qubits, but the data has dimension {data.dim}.")
    counts = data.counts.copy()
    for row, qubit in zip(rows, rng.integers(data.num_qubits, size=len(rows)), strict=True):
        counts[row] = np.bincount(np.arange(data.dim) & ~(1 << qubit), counts[row], data.dim)
    return counts
