"""Splitting circuits into jobs. The figures are those of IBM's guide "Job limits"."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..support.checks import Array

# Circuits times shots in one Sampler job.
MAX_EXECUTIONS = 10_000_000
# A job of this size loses little when it fails.
MAX_CIRCUITS = 1000
# The guide gives the limits on gates for one circuit, and says that all limits hold for a job.
_LIMITS = {
    "control instructions on one qubit": 26.8e6,
    "rz gates": 30e6,
    "sx gates": 20e6,
    "two-qubit gates": 5e6,
    "two-qubit gates with classical control": 1e5,
}
# The control instructions of each gate, of any other gate, and of the start of a circuit.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER, _START = 5, 50
_TWO_QUBIT = ("cx", "cz", "ecr", "rzz")


def circuits_per_job(backend: Any, shots: int, limit: int | None) -> int:
    """Return the most circuits that one job may hold."""
    if shots > MAX_EXECUTIONS:
        raise ValueError(
            f"shots is {shots}, but one job can have at most {MAX_EXECUTIONS}. Use fewer shots, "
            "and more settings."
        )
    limits = (
        limit or MAX_CIRCUITS,
        getattr(backend, "max_circuits", None),
        MAX_EXECUTIONS // shots,
    )
    return int(min(value for value in limits if value))


def batches(circuits: list[QuantumCircuit], size: int, ibm: bool) -> list[list[QuantumCircuit]]:
    """Return jobs of at most ``size`` circuits, and for ``ibm`` within its limits on gates."""
    most = min(size, len(circuits))
    shares = [[1 / size, *(_circuit_shares(one, most) if ibm else ())] for one in circuits]
    return [[circuits[at] for at in job] for job in packed(np.array(shares))]


def packed(shares: Array) -> list[range]:
    """Return the fewest runs of items, whose ``shares`` (items, limits) add up to at most one."""
    starts, used = [0], np.zeros(shares.shape[1:])
    for at, share in enumerate(shares):
        if at and (used + share).max() > 1 + 1e-9:
            starts.append(at)
            used = 0 * used
        used = used + share
    return [range(*ends) for ends in zip(starts, [*starts[1:], len(shares)], strict=True)]


def limit_shares(on_busiest: Counter[str], in_all: Counter[str]) -> Array:
    """Return the share of each limit that a circuit takes, from its instructions by name."""
    pairs, limits = sum(in_all[name] for name in _TWO_QUBIT), np.array(list(_LIMITS.values()))
    controlled = pairs * ("if_else" in in_all)
    sizes = np.array([_load(on_busiest), in_all["rz"], in_all["sx"], pairs, controlled])
    if (over := sizes > limits).any():
        raise ValueError(
            f"One circuit has {sizes[over][0]:,} {list(_LIMITS)[over.argmax()]}, and IBM allows "
            f"{limits[over][0]:,.0f} in a job. Use a shorter process, or fewer repetitions."
        )
    return sizes / limits


def _circuit_shares(circuit: QuantumCircuit, copies: int) -> Array:
    """Return the `limit_shares` of a circuit, of which a job may hold so many ``copies``."""
    names = Counter(circuit.count_ops())
    # Counting by qubit is slow, and needless where all instructions would fit on one.
    if copies * _load(names) <= _LIMITS["control instructions on one qubit"]:
        return limit_shares(names, names)
    by_qubit: dict[Any, Counter[str]] = {qubit: Counter() for qubit in circuit.qubits}
    for (name, qubits), count in Counter((one.name, one.qubits) for one in circuit.data).items():
        for qubit in qubits:
            by_qubit[qubit][name] += count
    return limit_shares(max(by_qubit.values(), key=_load), names)


def _load(names: Counter[str]) -> int:
    return _START + sum(count * _INSTRUCTIONS.get(name, _OTHER) for name, count in names.items())
