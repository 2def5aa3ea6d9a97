"""The two designs of Ma and Shang: Pauli observables of a Choi state, and states with projectors.

An observable is a row of letters I, X, Y, Z = 0, 1, 2, 3: one for each qubit of the process, then
one for each ancilla.
"""

import numpy as np

from ..support.checks import Array, check_integer
from ..support.remedies import about_argument

# One observable in 4^n stabilises the Choi state of a Clifford gate, and 2n independent ones fix
# it. The default draws three times that many.
_OBSERVABLES_PER_GENERATOR = 3
# Polarisations as Pauli eigenstates. In a word, the last letter is qubit 0.
_EIGENSTATES = {"H": "Z+", "V": "Z-", "D": "X+", "A": "X-", "R": "Y+", "L": "Y-"}
_TWO_QUBIT_INPUTS = "HH VH DV RH RV VV HV HA HR RR RA DA DL VA VR DH"
_TWO_QUBIT_PROJECTORS = "HH HV VH VV HD HR VR VD DD LR LD DL DV LV DH LH"
_PRODUCT_LETTERS = "HVDR"

# A unitary has 4^n - 1 parameters, and this many numbers for each leave room for corruption.
_SETTINGS_PER_PARAMETER = 8


def checked_size(name: str, value: int | None, num_qubits: int) -> int:
    """Return ``num_observables`` or ``num_settings``: by default 6n x 4^n and 8 x 4^n, or all."""
    most = int(16**num_qubits)
    if value is None:
        generators = _OBSERVABLES_PER_GENERATOR * 2 * num_qubits
        each = generators if name == "num_observables" else _SETTINGS_PER_PARAMETER
        return min(each * 4**num_qubits, most)
    if check_integer(name, value) > most:
        fault = f"is {value}, but there are only {most} on {num_qubits} qubit(s)."
        raise ValueError(about_argument(name, f"{fault} For more data, raise the shots."))
    return int(value)


def random_observables(num_qubits: int, num_observables: int, rng: np.random.Generator) -> Array:
    """Draw distinct observables (m, 2n) uniformly."""
    size = checked_size("num_observables", num_observables, num_qubits)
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


def random_projectors(
    num_qubits: int, num_settings: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw distinct pairs of an input and a projector, each as labels (settings, qubits)."""
    size = checked_size("num_settings", num_settings, num_qubits)
    inputs, projectors = np.divmod(rng.choice(16**num_qubits, size, replace=False), 4**num_qubits)
    if num_qubits == 2:
        return _listed(_TWO_QUBIT_INPUTS)[inputs], _listed(_TWO_QUBIT_PROJECTORS)[projectors]
    return _products(inputs, num_qubits), _products(projectors, num_qubits)


def _listed(words: str) -> Array:
    return np.array([[_EIGENSTATES[letter] for letter in word[::-1]] for word in words.split()])


def _products(numbers: Array, num_qubits: int) -> Array:
    labels = np.array([_EIGENSTATES[letter] for letter in _PRODUCT_LETTERS])
    return labels[numbers[:, None] // 4 ** np.arange(num_qubits) % 4]
