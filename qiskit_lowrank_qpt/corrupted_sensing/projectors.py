"""The prepare-and-measure settings of Ma and Shang: a product state and a product projector."""

import numpy as np

from ..support.checks import Array, check_integer

# Polarisations as Pauli eigenstates. In a word, the last letter is qubit 0.
_EIGENSTATES = {"H": "Z+", "V": "Z-", "D": "X+", "A": "X-", "R": "Y+", "L": "Y-"}
_TWO_QUBIT_INPUTS = "HH VH DV RH RV VV HV HA HR RR RA DA DL VA VR DH"
_TWO_QUBIT_PROJECTORS = "HH HV VH VV HD HR VR VD DD LR LD DL DV LV DH LH"
_PRODUCT_LETTERS = "HVDR"

# A unitary has 4^n - 1 parameters, and this many numbers for each leave room for corruption.
_SETTINGS_PER_PARAMETER = 8


def default_num_projectors(num_qubits: int) -> int:
    """Return 8 x 4^n, or all 16 settings of one qubit."""
    return int(min(_SETTINGS_PER_PARAMETER * 4**num_qubits, 16**num_qubits))


def check_num_projectors(num_qubits: int, value: int) -> int:
    """Return ``value`` if there are that many settings."""
    if check_integer("num_settings", value) > 16**num_qubits:
        raise ValueError(
            f"num_settings is {value}, but there are only {16**num_qubits} pairs of a state and a "
            f"projector on {num_qubits} qubit(s). For more data, raise the shots."
        )
    return int(value)


def random_projectors(
    num_qubits: int, num_settings: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw distinct pairs of an input and a projector, each as labels (settings, qubits)."""
    size = check_num_projectors(num_qubits, num_settings)
    inputs, projectors = np.divmod(rng.choice(16**num_qubits, size, replace=False), 4**num_qubits)
    if num_qubits == 2:
        return _listed(_TWO_QUBIT_INPUTS)[inputs], _listed(_TWO_QUBIT_PROJECTORS)[projectors]
    return _products(inputs, num_qubits), _products(projectors, num_qubits)


def _listed(words: str) -> Array:
    return np.array([[_EIGENSTATES[letter] for letter in word[::-1]] for word in words.split()])


def _products(numbers: Array, num_qubits: int) -> Array:
    labels = np.array([_EIGENSTATES[letter] for letter in _PRODUCT_LETTERS])
    return labels[numbers[:, None] // 4 ** np.arange(num_qubits) % 4]
