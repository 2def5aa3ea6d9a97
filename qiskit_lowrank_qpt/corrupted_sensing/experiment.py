"""The two experiments of Ma and Shang: on one half of n Bell pairs, and prepare-and-measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend

from ..circuits.ancillas import nearest_ancillas
from ..circuits.process import as_process, qubit_list
from ..circuits.setting import Setting
from ..framework.experiment import TomographyExperiment, shared_arguments
from ..support.checks import Seed
from .analysis import CorruptedSensingAnalysis
from .circuits import choi_settings
from .design import checked_size, random_observables, random_projectors, shared_bases
from .sensing import require_sensing_memory


class ChoiStateTomography(TomographyExperiment):
    """Measure random Pauli observables of the Choi state, after Ma and Shang.

    Every circuit prepares the same Bell pairs, and compatible observables share a circuit. Errors
    in making the pairs count as errors of the process.

    Args:
        num_observables: How many of the 16^n observables to draw. By default, 6n x 4^n.
        ancillas: The device qubit that is paired with each prepared qubit. By default, the nearest
            free qubits of ``backend``, or the lowest free numbers where it has no coupling map.

    `TomographyExperiment` describes the other arguments. ``num_observables`` is an experiment
    option. The attribute ``physical_qubits`` ends with the ancillas.
    """

    _own_options = ("num_observables",)
    _chooses_ancillas = True

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        num_observables: int | None = None,
        ancillas: Sequence[int] | None = None,
        preparation_indices: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
    ) -> None:
        process = as_process(circuit, physical_qubits, preparation_indices, measurement_indices)
        if ancillas is None:
            partners = [process.physical_qubits[index] for index in process.inputs]
            ancillas = nearest_ancillas(backend, partners, process.physical_qubits)
        ancillas = qubit_list("ancillas", ancillas)
        if len(ancillas) != process.num_qubits:
            raise ValueError(
                f"ancillas names {len(ancillas)} qubit(s), but the process has "
                f"{process.num_qubits}. Name one for each."
            )
        super().__init__(**shared_arguments(locals()), analysis=CorruptedSensingAnalysis())
        self.set_experiment_options(num_observables=num_observables)

    @property
    def ancillas(self) -> tuple[int, ...]:
        """The device qubit that is paired with each prepared qubit."""
        return tuple(self.physical_qubits[-self.num_process_qubits :])

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return the circuits that the sampled observables need."""
        size = self.experiment_options.num_observables
        observables = random_observables(self.num_process_qubits, size, rng)
        return choi_settings(observables, *shared_bases(observables, rng))

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_observables":
            return super()._checked(name, value)
        num_qubits = self.num_process_qubits
        size = checked_size(name, value, num_qubits)
        require_sensing_memory(size, 4**num_qubits)
        return size


class CorruptedSensingTomography(TomographyExperiment):
    """Measure random pairs of a product state and a product projector, after Ma and Shang.

    Two qubits use the paper's lists of 16 states and 16 projectors. Any other number uses the
    products of the polarisations H, V, D and R, which are ``Z+``, ``Z-``, ``X+`` and ``Y+``. Each
    pair is one circuit, measured in the Pauli basis that holds its projector.

    Args:
        num_settings: How many of the 16^n pairs to draw. By default, 8 x 4^n.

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
        super().__init__(**shared_arguments(locals()), analysis=CorruptedSensingAnalysis())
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

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_settings":
            return super()._checked(name, value)
        num_qubits = self.num_process_qubits
        size = checked_size(name, value, num_qubits)
        require_sensing_memory(size * 2**num_qubits, 4**num_qubits)
        return size
