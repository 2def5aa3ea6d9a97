"""Compilation-based tomography as its authors ran it: on a known channel, without shots."""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..data.bases import ProductBases
from ..data.expectation_data import as_matrices
from ..data.labels import MEASUREMENT_LABELS
from ..data.process_data import ProcessData
from ..data.states import GeneralStates
from ..fitting.transfer import transfer_matrix
from ..models.kraus import random_channel, require_possible_rank, resized
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..operators.linalg import dagger
from ..optimize.descent import DEFAULT_MAX_ITERATIONS
from ..optimize.stiefel import RETRACTIONS
from ..support import remedies
from ..support.checks import Array, Seed, as_generator, check_choice, check_integer
from ..support.memory import COMPLEX_BYTES, require_memory
from ..support.notices import Advice
from ..support.serial import JsonFields
from ..support.threads import single_threaded_blas
from .costs import Cost, KrausCost, choi_cost, measurement_cost, scalar_cost, train, warmed_up
from .design import haar_kets
from .method import PAPER_COSTS, SCALAR_WARNING

# Test states are scored in blocks of this many, which bounds the memory.
_BLOCK_STATES = 256
# A descent that ends above this cost is in a false minimum.
_FALSE_MINIMUM = 1e-3
# At most this many random starts are tried.
_STARTS = 20


@dataclass(frozen=True, eq=False)
class ExactCompilation(JsonFields):
    """The result of `compile_exactly`.

    Attributes:
        channel: The trained channel.
        infidelity: The mean of 1 - Tr sqrt(sqrt(a) b sqrt(a)) between its outputs and those of the
            process (Eq. 8), over as many new random states as it was trained on.
        history: The cost at each step. For the Choi cost, it begins after a short warm-up.
        converged: False where the descent ran out of steps, or every start met a false minimum.
    """

    channel: LowRankChannel
    infidelity: float
    history: list[float]
    converged: bool


def compile_exactly(
    process: Any,
    *,
    cost: str = "auto",
    rank: int | None = None,
    num_probes: int | None = None,
    retraction: str = "cayley",
    start: Any = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    seed: Seed = None,
) -> ExactCompilation:
    """Learn a known channel from exact probabilities, to study the method apart from shot noise.

    Args:
        process: A circuit, a gate, an ``Operator``, a Qiskit channel, or their arrays.
        cost: One of the paper's four, as in `RiemannianDescent`. ``"auto"`` is ``"kraus"`` for a
            unitary, and otherwise ``"choi"``. ``"measurement"`` takes all 3^n Pauli bases.
        rank: The number of Kraus operators. By default 2^n, and 4^n for a Choi matrix.
        num_probes: The number of Haar-random training states. By default, 6^n.
        retraction: ``"cayley"``, ``"qr"``, ``"polar"`` or ``"exponential"``.
        start: The one channel to start from. By default, random ones until a minimum is true.
        max_iterations: The most steps to take.
        seed: The same seed gives the same result.
    """
    truth = LowRankChannel.from_qiskit(process)
    if truth.num_qubits is None:
        raise ValueError(f"process must act on qubits, but has dimension {truth.dim}.")
    check_choice("retraction", retraction, tuple(RETRACTIONS))
    check_integer("max_iterations", max_iterations)
    name = _cost_name(cost, truth)
    dim, rng = truth.dim, as_generator(seed)
    if rank is None:
        rank = dim**2 if name in ("choi", "scalar") else dim
    require_possible_rank(check_integer("rank", rank), dim)
    size = 6**truth.num_qubits if num_probes is None else check_integer("num_probes", num_probes)
    _require_room(name, size, rank, truth)
    given = None if start is None else LowRankChannel.from_qiskit(start)
    if given is not None and given.dim != dim:
        raise ValueError(
            f"start has dimension {given.dim}, but process has {dim}. Make them equal."
        )
    first = random_channel(rng, rank, dim) if given is None else resized(given, rank, rng)
    # Where the operators can match the process, the least cost is known to be zero.
    solvable = name != "scalar" and rank >= (dim**2 if truth.depolarizing else truth.rank)
    with single_threaded_blas():
        probes = haar_kets(dim, size, rng)
        exact = _exact_cost(name, truth, probes)
        for _ in range(_STARTS if given is None else 1):
            if name == "choi":
                measured = transfer_matrix(truth.kraus, truth.depolarizing)
                first = warmed_up(first, measured, probes, retraction)
            fit = train(exact, first, retraction, max_iterations, balanced=name != "kraus")
            if not (stuck := fit.converged and solvable and fit.value > _FALSE_MINIMUM):
                break
            first = random_channel(rng, rank, dim)
        infidelity = _infidelity(fit.process, truth, haar_kets(dim, size, rng))
    return ExactCompilation(fit.process, infidelity, fit.history, fit.converged and not stuck)


def _cost_name(cost: str, truth: LowRankChannel) -> str:
    check_choice("cost", cost, ("auto", *PAPER_COSTS))
    unitary = as_unitary(truth) is not None
    if cost == "kraus" and not unitary:
        raise ValueError(
            Advice(
                "cost='kraus' needs a process that a channel can undo, which only a unitary is. "
                f"Use {remedies.CHOI_COST}.",
                remedies.CHOI_COST,
            )
        )
    if cost == "scalar":
        warnings.warn(SCALAR_WARNING, stacklevel=3)
    return cost if cost != "auto" else "kraus" if unitary else "choi"


def _require_room(name: str, size: int, rank: int, truth: LowRankChannel) -> None:
    dim = truth.dim
    entries = 16 * rank * dim**2 + 4 * size * dim
    if name == "measurement":
        entries += 16 * size * 3 ** (truth.num_qubits or 0) * dim
    elif name != "kraus":
        entries += 16 * dim**4 + 4 * size * dim**2
    require_memory(
        COMPLEX_BYTES * entries,
        f"Training {rank} operators on {size} probes in dimension {dim}",
        "Lower rank or num_probes, or use fewer qubits.",
    )


def _exact_cost(name: str, truth: LowRankChannel, probes: Array) -> Cost:
    if name == "kraus":
        return KrausCost(truth.truncated(1), probes)
    if name == "measurement":
        labels = list(product(MEASUREMENT_LABELS, repeat=truth.num_qubits or 0))
        states = GeneralStates(np.repeat(probes, len(labels), axis=0)[:, None])
        bases = ProductBases.from_labels(labels)[np.arange(len(states)) % len(labels)]
        exact = ProcessData(states, bases, np.empty((0, truth.dim))).predict(truth)
        return measurement_cost(ProcessData(states, bases, exact), None)
    measured = transfer_matrix(truth.kraus, truth.depolarizing)
    return (choi_cost if name == "choi" else scalar_cost)(measured, probes)


def _infidelity(channel: LowRankChannel, truth: LowRankChannel, kets: Array) -> float:
    """Return the mean of Eq. 8. With a = A A^H and b = B B^H, the trace is the norm of A^H B."""
    total = 0.0
    for block in np.array_split(kets, -(-len(kets) // _BLOCK_STATES)):
        overlaps = dagger(_output_factors(channel, block)) @ _output_factors(truth, block)
        total += np.linalg.svd(overlaps, compute_uv=False).sum()
    return max(1 - total / len(kets), 0.0)


def _output_factors(channel: LowRankChannel, kets: Array) -> Array:
    if not channel.depolarizing:
        return (channel.kraus @ kets.T).T
    values, vectors = np.linalg.eigh(channel.apply(as_matrices(kets)))
    return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
