"""The prepare-and-measure experiment of corrupted sensing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..circuits.setting import Setting
from ..framework.experiment import TomographyExperiment
from ..support.checks import Seed
from .analysis import CorruptedSensingAnalysis
from .projectors import check_num_projectors, default_num_projectors, random_projectors
from .sensing import require_sensing_memory


class CorruptedSensingTomography(TomographyExperiment):
    """Measure random pairs of a product state and a product projector, after Ma and Shang.

    Two qubits use the paper's lists of 16 states and 16 projectors. Any other number uses the
    products of the polarisations H, V, D and R, which are ``Z+``, ``Z-``, ``X+`` and ``Y+``. Each
    pair is one circuit, measured in the Pauli basis that holds its projector.

    Args:
        num_settings: How many of the 16^n pairs to draw. By default, 8 x 4^n.

    `TomographyExperiment` describes the other arguments. ``num_settings`` is an experiment option.
    """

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
        super().__init__(
            circuit,
            backend,
            physical_qubits,
            target=target,
            seed=seed,
            mitigate_readout=mitigate_readout,
            preparation_indices=preparation_indices,
            measurement_indices=measurement_indices,
            analysis=CorruptedSensingAnalysis(),
        )
        self.set_experiment_options(num_settings=num_settings)

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return a circuit for each pair, which records the outcome that its projector is."""
        size = self.experiment_options.num_settings
        inputs, projectors = random_projectors(self.num_process_qubits, size, rng)
        outcomes = np.char.endswith(projectors, "-") @ (1 << np.arange(self.num_process_qubits))
        rows = zip(inputs.tolist(), projectors.tolist(), outcomes.tolist(), strict=True)
        return [
            Setting(state, [label[0] for label in projector], {"outcome": outcome})
            for state, projector, outcome in rows
        ]

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(num_settings=None)
        return options

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_settings":
            return super()._checked(name, value)
        num_qubits = self.num_process_qubits
        size = default_num_projectors(num_qubits) if value is None else value
        size = check_num_projectors(num_qubits, size)
        require_sensing_memory(size * 2**num_qubits, 4**num_qubits)
        return size
