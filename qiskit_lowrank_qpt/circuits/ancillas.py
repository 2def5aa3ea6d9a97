"""The choice of ancillas on a device."""

from collections.abc import Sequence
from itertools import count, islice
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment


def nearest_ancillas(backend: Any, partners: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Return a qubit outside ``taken`` for each of ``partners``, with the least routing in all."""
    target = getattr(backend, "target", None)
    coupling = None if target is None else target.build_coupling_map()
    # Qubits that the backend lacks are refused when the circuits are built.
    if coupling is None or max(taken) >= coupling.size():
        return list(islice((qubit for qubit in count() if qubit not in taken), len(partners)))
    free = np.setdiff1d(np.arange(coupling.size()), taken)
    distances = coupling.distance_matrix[np.array(partners)][:, free]
    try:
        chosen = linear_sum_assignment(distances)[1]
    except ValueError:  # Some partner is cut off from all free qubits.
        chosen = []
    if len(chosen) < len(partners):
        raise ValueError(
            f"The backend has no {len(partners)} connected qubits left for the ancillas. Use a "
            "larger backend, or LowRankProcessTomography, which needs none."
        )
    return list(free[chosen].tolist())
