"""Section 5 of Lin, Huang and Lu: one mixed state fixes U up to phases, and probes fix those."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..designs.two_level import probe_kets, row_probes
from ..support.checks import Array
from ..support.threads import single_threaded_blas
from .checks import degeneracy_warning, symmetry_warning
from .pairs import StatePairs, hermitian_stack
from .search import DEFAULT_MAX_ITERATIONS, UnitaryFit, iterate, with_fixed_phase, with_warnings


def phase_probes(state: Any) -> Array:
    """Return 2 (d - 1) kets that fix the phases which the density matrix ``state`` leaves open.

    With v_1, v_2, ... its eigenvectors, they are (v_1 + v_q) / sqrt 2 and (v_1 + i v_q) / sqrt 2.
    """
    vectors = np.linalg.eigh(hermitian_stack("state", [state])[0])[1][:, ::-1]
    dim = len(vectors)
    return probe_kets(dim, row_probes(dim)[dim:], vectors)


def reconstruct_unitary(
    state: Any,
    output: Any,
    probes: Any,
    probe_outputs: Any,
    *,
    start: Any = "spectral",
    accelerate: bool = True,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
) -> UnitaryFit:
    """Return the unitary that takes ``state`` to ``output``, with the phases that probes show.

    The history is that of the iteration on the one pair. `fit_unitary` has the other arguments.

    Args:
        state: A density matrix (d, d) with distinct eigenvalues.
        output: What the process makes of it.
        probes: Kets or Hermitian matrices that superpose its eigenvectors, as `phase_probes` gives.
        probe_outputs: What the process makes of each.
    """
    pair = StatePairs.checked([state], [output], ("state", "output"))
    probed = StatePairs.checked(probes, probe_outputs, ("probes", "probe_outputs"))
    if probed.dim != pair.dim:
        raise ValueError(
            f"probes have dimension {probed.dim}, but state has {pair.dim}. Use phase_probes."
        )
    both = StatePairs(
        np.concatenate([pair.inputs, probed.inputs]), np.concatenate([pair.outputs, probed.outputs])
    )
    with single_threaded_blas():
        fit = fix_phases(iterate(pair, start, accelerate, max_iterations), pair, probed)
        if degenerate := degeneracy_warning(pair):  # The residual then says nothing of the process.
            return replace(fit, warnings=(degenerate,))
        return with_warnings(fit, both, symmetry_warning(both.inputs))


def fix_phases(fit: UnitaryFit, pair: StatePairs, probed: StatePairs) -> UnitaryFit:
    """Return the ``fit`` of one ``pair``, with the phases on its eigenvectors set by ``probed``."""
    vectors = np.linalg.eigh(pair.inputs[0])[1]
    unitary = probed.with_phases(vectors, fit.unitary @ vectors)
    return replace(fit, unitary=with_fixed_phase(unitary))
