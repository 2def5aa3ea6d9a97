"""The default design: random products of Pauli eigenstates, measured in random Pauli bases."""

import numpy as np

from ..data.bases import ProductBases
from ..data.labels import MEASUREMENT_ROTATIONS, PREPARATION_KETS
from ..data.states import ProductStates
from ..support.checks import Array, check_integer

# 8 x 2^n settings determine a unitary. A noisy gate needs a rank of about 4, and a fifth of the
# settings is held out. With its readout calibration, the default comes to 32 x 2^n circuits.
_SETTINGS_PER_DIMENSION = 28
_LETTERS = len(PREPARATION_KETS) * len(MEASUREMENT_ROTATIONS)
# Up to this many qubits, the 18^n settings can be numbered in 64 bits.
_NUMBERED_QUBITS = 15


def default_num_settings(num_qubits: int) -> int:
    """Return 28 x 2^n, or all 18 settings of one qubit."""
    return int(min(_SETTINGS_PER_DIMENSION * 2**num_qubits, _LETTERS**num_qubits))


def random_settings(
    num_qubits: int, num_settings: int, rng: np.random.Generator
) -> tuple[ProductStates, ProductBases]:
    """Draw settings uniformly and in random order. None repeats until all 18^n are used."""
    check_integer("num_qubits", num_qubits)
    check_integer("num_settings", num_settings)
    if num_qubits > _NUMBERED_QUBITS:
        letters = rng.integers(_LETTERS, size=(num_settings, num_qubits))
    else:
        numbers = _without_repeats(_LETTERS**num_qubits, num_settings, rng)
        letters = numbers[:, None] // _LETTERS ** np.arange(num_qubits) % _LETTERS
    preparations, measurements = np.divmod(letters, len(MEASUREMENT_ROTATIONS))
    return (
        ProductStates(PREPARATION_KETS[preparations]),
        ProductBases(MEASUREMENT_ROTATIONS[measurements]),
    )


def _without_repeats(population: int, size: int, rng: np.random.Generator) -> Array:
    rounds, rest = divmod(size, population)
    whole = np.arange(rounds * population) % population
    return rng.permutation(np.concatenate([whole, rng.choice(population, rest, replace=False)]))
