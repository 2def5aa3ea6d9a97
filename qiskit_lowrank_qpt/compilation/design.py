"""The probes W of compilation-based tomography."""

import numpy as np

from ..operators.linalg import complex_normal
from ..support.checks import Array

PROBE_KINDS = ("haar", "product")

# Probes of a model cost no shots. With this many, their choice matters less than shot noise.
_PROBES_PER_DIMENSION = 64


def haar_kets(dim: int, size: int, rng: np.random.Generator) -> Array:
    """Return the states W|0> (size, d) of Haar-random W."""
    kets = complex_normal(rng, (size, dim))
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def random_probes(num_qubits: int, size: int, kind: str, rng: np.random.Generator) -> Array:
    """Return each W as Haar-random factors: one (size, 1, d, d), or products (size, n, 2, 2)."""
    factors, dim = (num_qubits, 2) if kind == "product" else (1, 2**num_qubits)
    unitaries, triangles = np.linalg.qr(complex_normal(rng, (size, factors, dim, dim)))
    return unitaries * np.sign(np.diagonal(triangles, axis1=-2, axis2=-1))[..., None, :]


def model_probes(dim: int) -> Array:
    """Return the same probes each time, so that they add no scatter to a bootstrap."""
    return haar_kets(dim, _PROBES_PER_DIMENSION * dim, np.random.default_rng(0))
