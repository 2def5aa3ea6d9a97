"""Splitting circuits into jobs. The figures are those of IBM's guide "Job limits"."""

from collections import Counter
from collections.abc import Iterable, Iterator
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


def batches(
    circuits: Iterable[QuantumCircuit], size: int, ibm: bool
) -> Iterator[list[QuantumCircuit]]:
    """Yield jobs of at most ``size`` circuits, and for ``ibm`` within its limits on gates."""
    batch: list[QuantumCircuit] = []
    used = np.zeros(len(_LIMITS))
    for circuit in circuits:
        share = _share(circuit) if ibm else 0 * used
        if (used + share).max() > 1:
            yield batch
            batch, used = [], 0 * used
        batch.append(circuit)
        used += share
        if len(batch) == size:
            yield batch
            batch, used = [], 0 * used
    if batch:
        yield batch


def copies_per_job(circuit: QuantumCircuit) -> int:
    """Return how many circuits of this size stay within IBM's limits on gates."""
    return int(1 / _share(circuit).max())


def _share(circuit: QuantumCircuit) -> Array:
    """Return the share of each limit that ``circuit`` takes."""
    names, limits = Counter(circuit.count_ops()), np.array(list(_LIMITS.values()))
    pairs = sum(names[name] for name in _TWO_QUBIT)
    # Counting the instructions of all qubits as if on one is quick, and errs on the safe side.
    busiest = sum(count * _INSTRUCTIONS.get(name, _OTHER) for name, count in names.items())
    if busiest + _START > limits[0]:
        loads: Counter[Any] = Counter()
        for item in circuit.data:
            loads.update(dict.fromkeys(item.qubits, _INSTRUCTIONS.get(item.name, _OTHER)))
        busiest = max(loads.values())
    sizes = np.array(
        [busiest + _START, names["rz"], names["sx"], pairs, pairs * ("if_else" in names)]
    )
    if (over := sizes > limits).any():
        raise ValueError(
            f"One circuit has {sizes[over][0]:,} {list(_LIMITS)[over.argmax()]}, and IBM allows "
            f"{limits[over][0]:,.0f} in a job. Use a shorter process, or fewer repetitions."
        )
    return sizes / limits
