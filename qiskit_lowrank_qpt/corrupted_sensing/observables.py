"""Random Pauli observables of a Choi state, and the circuits that they can share.

An observable is a row of letters I, X, Y, Z = 0, 1, 2, 3: one for each qubit of the process, then
one for each ancilla.
"""

import numpy as np

from ..support.checks import Array, check_integer

# One observable in 4^n stabilises the Choi state of a Clifford gate, and 2n independent ones fix
# it. The default draws three times that many.
_OBSERVABLES_PER_GENERATOR = 3


def default_num_observables(num_qubits: int) -> int:
    """Return 6n x 4^n, or all 16 observables of one qubit."""
    return int(min(_OBSERVABLES_PER_GENERATOR * 2 * num_qubits * 4**num_qubits, 16**num_qubits))


def check_num_observables(num_qubits: int, value: int) -> int:
    """Return ``value`` if a Choi state has that many Pauli observables."""
    if check_integer("num_observables", value) > 16**num_qubits:
        raise ValueError(
            f"num_observables is {value}, but the Choi state of {num_qubits} qubit(s) has only "
            f"{16**num_qubits} Pauli observables. For more data, raise the shots."
        )
    return int(value)


def random_observables(num_qubits: int, num_observables: int, rng: np.random.Generator) -> Array:
    """Draw distinct observables (m, 2n) uniformly."""
    size = check_num_observables(num_qubits, num_observables)
    numbers = rng.choice(16**num_qubits, size, replace=False)
    return numbers[:, None] // 4 ** np.arange(2 * num_qubits) % 4


def shared_bases(observables: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return product bases (circuits, 2n), and the circuit (m,) that measures each observable.

    Observables share a circuit if they agree wherever neither is the identity. The heaviest are
    placed first, each in the compatible circuit that holds the fewest, so that one circuit which
    goes wrong spoils few of them.
    """
    bases = np.zeros(observables.shape, np.int8)
    loads, circuit_of = np.zeros((2, len(observables)), int)
    used = 0
    for index in np.argsort(-np.count_nonzero(observables, axis=1), kind="stable"):
        support = np.flatnonzero(observables[index])
        letters, taken = observables[index, support], bases[:used, support]
        compatible = np.flatnonzero(((taken == letters) | (taken == 0)).all(axis=1))
        circuit = compatible[loads[compatible].argmin()] if compatible.size else used
        bases[circuit, support], circuit_of[index] = letters, circuit
        loads[circuit] += 1
        used = max(used, circuit + 1)
    bases = bases[:used]
    return np.where(bases == 0, rng.integers(1, 4, bases.shape), bases), circuit_of
