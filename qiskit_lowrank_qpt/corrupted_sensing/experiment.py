"""Ancilla-assisted tomography: the process acts on one half of n Bell pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..circuits.process import as_process, qubit_list
from ..circuits.setting import Setting
from ..framework.experiment import TomographyExperiment
from ..support.checks import Seed
from .analysis import CorruptedSensingAnalysis
from .circuits import choi_settings, nearest_ancillas
from .observables import (
    check_num_observables,
    default_num_observables,
    random_observables,
    shared_bases,
)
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
        # A saved configuration must name the same qubits, with or without its backend.
        self.__init_kwargs__["ancillas"] = list(ancillas)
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
            ancillas=ancillas,
        )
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

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(num_observables=None)
        return options

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_observables":
            return super()._checked(name, value)
        num_qubits = self.num_process_qubits
        size = default_num_observables(num_qubits) if value is None else value
        size = check_num_observables(num_qubits, size)
        require_sensing_memory(size, 4**num_qubits)
        return size
