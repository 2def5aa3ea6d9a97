"""Tomography of a process that measures, resets or is steered by its own outcomes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend

from ..circuits.process import as_process
from ..circuits.setting import Setting, product_settings
from ..data.labels import MEASUREMENT_LABELS, PREPARATION_LABELS
from ..data.metadata import METADATA_KEY
from ..designs.random_pauli import random_settings
from ..framework.experiment import TomographyExperiment, shared_arguments
from ..operators.instrument import as_instrument_target
from ..support.checks import Seed, check_integer
from ..support.memory import CIRCUIT_BYTES, require_memory
from .analysis import InstrumentAnalysis

# With the calibration, three qubits then take under a fifth of the 12^3 circuits of a full set.
_SETTINGS_PER_DIMENSION = 36
_ALL_SETTINGS = len(PREPARATION_LABELS) * len(MEASUREMENT_LABELS)


class InstrumentTomography(TomographyExperiment):
    """Tomography of mid-circuit measurements and resets, which keeps their outcomes.

    Every measurement in the circuit is part of the process, a last one too. The bits that they
    write are the recorded outcome, in the order of ``circuit.clbits`` with the first as the lowest.
    There may be up to 4 qubits and 3 such bits, with resets and classical control. A backend's own
    instructions, such as ``measure_2``, run as they are written.

    Args:
        target: The ideal instrument: a circuit, or a list with the map of each outcome.
            ``"auto"`` takes the circuit's ideal action. A circuit as wide as ``circuit`` is
            prepared and measured on the same indices.
        num_settings: The number of random settings, besides the readout calibration. The default
            is 36 x 2^n, or all 18 settings of one qubit.

    `TomographyExperiment` describes the other arguments. ``num_settings`` is an experiment option.
    """

    _own_options = ("num_settings",)
    _keeps_outcomes = True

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
        self._indices = preparation_indices, measurement_indices
        self._original_width = _original_width(circuit)
        super().__init__(**shared_arguments(locals()), analysis=InstrumentAnalysis())
        self.set_experiment_options(num_settings=num_settings)

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return products of Pauli eigenstates, each with a Pauli basis."""
        size, width = self.experiment_options.num_settings, self.num_process_qubits
        size = size or min(_SETTINGS_PER_DIMENSION * 2**width, _ALL_SETTINGS**width)
        return product_settings(*random_settings(width, size, rng))

    def _as_target(self, target: Any) -> Any:
        process = self._process
        if isinstance(target, str) and target == "auto":
            return process.ideal_instrument()
        if isinstance(target, QuantumCircuit):
            # A circuit with the same ancillas has the same ends, wherever routing has moved them.
            same = _original_width(target) == self._original_width
            ends = self._indices if same else (None, None)
            target = as_process(target, None, *ends, keep_outcomes=True).ideal_instrument()
        return as_instrument_target(target, 2**process.num_qubits, 2 ** len(process.recorded or ()))

    def _checked(self, name: str, value: Any) -> Any:
        if name != "num_settings":
            return super()._checked(name, value)
        if value is not None:
            size = check_integer(name, value)
            require_memory(size * CIRCUIT_BYTES, f"Building {size} circuits", "Use fewer settings.")
        return value and int(value)

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> None:
        """Return None: the forecast is that of a gate."""

    def _metadata(self) -> dict[str, Any]:
        metadata = super()._metadata()
        merged = self._target and self._target.merged()
        metadata[METADATA_KEY].update(target=merged, instrument=self._target)
        return metadata


def _original_width(circuit: Any) -> int | None:
    """Return the number of qubits that a circuit had before any transpiling."""
    if (layout := getattr(circuit, "layout", None)) is not None:
        return len(layout.final_index_layout())
    return getattr(circuit, "num_qubits", None)
