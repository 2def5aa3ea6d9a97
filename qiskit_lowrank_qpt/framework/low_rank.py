"""The default experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend

from ..circuits.setting import Setting, product_settings
from ..designs.random_pauli import default_num_settings, random_settings
from ..models.kraus import require_fit_memory
from ..support.checks import Seed, check_integer
from ..support.memory import CIRCUIT_BYTES, require_memory
from .experiment import TomographyExperiment, shared_arguments


class LowRankProcessTomography(TomographyExperiment):
    """Process tomography from random Pauli settings, whose number grows as 2^n, not 12^n.

    Args:
        num_settings: The number of circuits, besides the readout calibration. The default,
            28 x 2^n, is enough for a noisy gate. A unitary needs 8 x 2^n.

    `TomographyExperiment` describes the other arguments. ``num_settings`` is an experiment option.
    """

    _own_options = ("num_settings",)

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        num_settings: int | None = None,
        preparation_indices: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
    ) -> None:
        super().__init__(**shared_arguments(locals()))
        self.set_experiment_options(num_settings=num_settings)

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return random products of Pauli eigenstates, each with a random Pauli basis."""
        size = self.experiment_options.num_settings
        return product_settings(*random_settings(self.num_process_qubits, size, rng))

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_settings":
            return super()._checked(name, value)
        num_qubits = self.num_process_qubits
        size = default_num_settings(num_qubits) if value is None else check_integer(name, value)
        require_fit_memory(size, 2**num_qubits, rank=1)
        require_memory(size * CIRCUIT_BYTES, f"Building {size} circuits", "Use fewer settings.")
        return size
