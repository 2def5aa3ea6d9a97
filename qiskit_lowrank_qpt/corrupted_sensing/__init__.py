"""Array-level tools for the corrupted sensing of Ma and Shang.

The method itself is `qiskit_lowrank_qpt.CorruptedSensing`.
"""

from .chi import process_matrix
from .sampling import sample_choi_values, sample_projector_values
from .state import StateRecovery, recover_state
from .studies import inject_corruption, recovery_bounds

__all__ = [
    "StateRecovery",
    "inject_corruption",
    "process_matrix",
    "recover_state",
    "recovery_bounds",
    "sample_choi_values",
    "sample_projector_values",
]
