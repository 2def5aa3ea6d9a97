"""Whether pairs of states determine a unitary, and whether any unitary explains them."""

import numpy as np

from ..operators.linalg import dagger, traceless
from ..support import remedies
from ..support.checks import Array
from ..support.notices import Notice
from .pairs import StatePairs

# Relative to the largest, a gap or a link below this loses half the digits to rounding alone.
_DEGENERATE = 1e-7
# Noise turns eigenvectors by about noise / gap. From this angle it costs 1% in fidelity or so.
_NOISY_ANGLE = 0.05
# Outputs that fall short of a unitary's by this share show clear decoherence.
_CLEARLY_NON_UNITARY = 0.02


def degeneracy_warning(pair: StatePairs) -> Notice | None:
    """Return a warning if the eigenvalues of one input are too close to fix its eigenvectors."""
    given, seen = (np.linalg.eigvalsh(traceless(side[0])) for side in (pair.inputs, pair.outputs))
    gap = np.diff(given).min()
    if gap <= _DEGENERATE * np.linalg.norm(pair.inputs[0], 2):
        return Notice(
            "degenerate-input",
            f"The input state is degenerate: two of its eigenvalues differ by {gap:.1g}, so the "
            "unitary is not determined on their eigenspace. Use a state with distinct eigenvalues.",
        )
    # A unitary keeps the spectrum and depolarising noise only shrinks it, so what is left is noise.
    noise = np.std(seen - given * (given @ seen) / (given @ given), ddof=1)
    if noise < _NOISY_ANGLE * gap:
        return None
    return Notice(
        "degenerate-input",
        "The input state is nearly degenerate for this data: its smallest eigenvalue gap is "
        f"{gap:.2g} and the noise is about {noise:.1g}, which mixes its eigenvectors. Take more "
        f"shots, or {remedies.PURE_PAIRS}.",
        remedies.PURE_PAIRS,
    )


def symmetry_warning(inputs: Array) -> Notice | None:
    """Return a warning if more than the identity commutes with all ``inputs`` (m, d, d).

    Only the identity does, exactly when a generic element of their algebra has distinct
    eigenvalues and the inputs link up all of its eigenvectors.
    """
    scaled = inputs / (np.linalg.norm(inputs) or 1)
    weights = np.random.default_rng(0).standard_normal((3, len(inputs)))
    first, second, third = np.tensordot(weights, scaled, 1)
    values, vectors = np.linalg.eigh(first + 1j * (second @ third - third @ second))
    links = np.sum(np.abs(dagger(vectors) @ scaled @ vectors) ** 2, axis=0)
    weakest = np.linalg.eigvalsh(np.diag(links.sum(axis=1)) - links)[1]
    # Generic gaps shrink as 1 / d^2, and chance makes some far smaller.
    if np.diff(values).min() > _DEGENERATE / len(values) ** 2 and weakest > _DEGENERATE**2:
        return None
    return Notice(
        "degenerate-settings",
        "The pairs do not determine the unitary: a rotation leaves every input unchanged, or "
        "nearly so, and the result is one of many. Add inputs that span the space and superpose "
        f"the others{remedies.PHASE_PROBES}.",
        remedies.PHASE_PROBES,
    )


def non_unitary_warning(contraction: float, noise: float = 0.0) -> Notice | None:
    """Return a warning if the outputs clearly miss the best unitary's, by more than ``noise``."""
    if abs(contraction) < max(_CLEARLY_NON_UNITARY, noise):
        return None
    return Notice(
        "not-unitary",
        "The process is not unitary: its outputs miss those of the best unitary found by "
        f"{abs(contraction):.1%}, so that unitary is only its coherent part. Use "
        f"{remedies.LOW_RANK}, or {remedies.LIKELIHOOD} on the same counts, to learn the rest.",
        remedies.LIKELIHOOD,
        remedies.LOW_RANK,
    )
