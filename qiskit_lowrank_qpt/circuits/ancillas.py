"""The choice of ancillas on a device."""

from collections.abc import Sequence
from itertools import count, islice
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from ..support import remedies
from ..support.notices import Advice
from .reported import reported_error

# Each coupler on the way to an ancilla costs a SWAP, which is this many gates.
_GATES_PER_HOP = 3
# Each coupler also adds this much, so that distance counts where no error is reported.
_HOP = 0.01


def nearest_ancillas(backend: Any, partners: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Return a qubit outside ``taken`` for each of ``partners``, with the least error in all."""
    target = getattr(backend, "target", None)
    coupling = None if target is None else target.build_coupling_map()
    # Qubits that the backend lacks are refused when the circuits are built.
    if target is None or coupling is None or max(taken) >= coupling.size():
        return list(islice((qubit for qubit in count() if qubit not in taken), len(partners)))
    free = np.setdiff1d(np.arange(coupling.size()), taken)
    errors = np.full((coupling.size(),) * 2, np.inf)
    for pair in coupling.get_edges():
        names = target.operation_names_for_qargs(pair) if pair in (target.qargs or ()) else ()
        reported = [error for name in names if (error := reported_error(target, name, pair))]
        errors[pair] = _HOP + _GATES_PER_HOP * min(reported, default=0.0)
    readouts = np.array([reported_error(target, "measure", (qubit,)) for qubit in free.tolist()])
    paths = shortest_path(np.minimum(errors, errors.T), indices=list(partners))
    distances = paths[:, free] + readouts
    try:
        chosen = linear_sum_assignment(distances)[1]
    except ValueError:  # Some partner is cut off from all free qubits.
        chosen = []
    if len(chosen) < len(partners):
        raise ValueError(
            Advice(
                f"The backend has no {len(partners)} connected qubits left for the ancillas. Use a "
                f"larger backend, or {remedies.LOW_RANK}, which needs none.",
                remedies.LOW_RANK,
            )
        )
    return list(free[chosen].tolist())
