"""The experiment that repeats a good gate until its error shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend

from ..circuits.process import as_process
from ..circuits.setting import Setting
from ..data.metadata import METADATA_KEY, add_warning
from ..framework.experiment import TomographyExperiment, shared_arguments
from ..framework.providers import has_errors
from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..support.checks import Seed, check_flag, check_integer
from ..support.memory import CIRCUIT_BYTES, require_memory
from ..support.notices import Notice
from . import design
from .analysis import AmplifiedAnalysis
from .circuits import AmplifiedBuilder
from .data import MAX_QUBITS
from .forecast import expected_error

_REAL_TURNS = Notice(
    "noisy-turns",
    "The backend has no rz gate, so Z rotations ran as gates that may have errors. The fit takes "
    "them to be exact, and counts their errors as the gate's. Add rz to the backend's basis gates.",
)


class AmplifiedTomography(TomographyExperiment):
    """Resolve the error of a good gate on 1 to 3 qubits, apart from preparation and readout.

    Each circuit repeats the gate, with the same random layer of ``rz`` and ``sx`` gates after each
    use. The gate's error grows with the repetitions, while preparation and readout errors do not.
    One circuit in seven leaves the gate out, and measures the pulses alone.

    Args:
        circuit: A unitary gate, a short circuit, or a ``Delay``, which acts on all the qubits.
        target: The ideal action, which is needed. The fit starts there and shrinks towards it.
        mitigate_readout: The readout is always fitted, so this cannot be False.
        num_settings: The number of circuits. By default, 128 for each qubit.
        max_repetitions: The most uses of the gate in a circuit. By default, about one over the
            infidelity that the backend reports, from 8 to 1024. Where it reports none, 256. That
            of a delay follows from T1 and T2.

    `TomographyExperiment` describes the other arguments. The last two are experiment options.
    """

    _own_options = ("num_settings", "max_repetitions")
    _builder_class = AmplifiedBuilder
    _finer = "Take more shots, or raise max_repetitions."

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
        max_repetitions: int | None = None,
    ) -> None:
        if (width := as_process(circuit, physical_qubits).num_qubits) > MAX_QUBITS:
            raise ValueError(
                f"circuit acts on {width} qubits, and amplified tomography takes at most "
                f"{MAX_QUBITS}. Amplify its gates one by one, or use LowRankProcessTomography."
            )
        super().__init__(**shared_arguments(locals()), analysis=AmplifiedAnalysis())
        if self._target is None:
            raise ValueError(
                "Amplified tomography needs a target, from which its fit starts. For a process of "
                "which nothing is known, use LowRankProcessTomography."
            )
        for name, channel in ("target", self._target), ("circuit", _ideal(self._process)):
            if channel is not None and as_unitary(channel) is None:
                raise ValueError(
                    f"{name} is not unitary, so repeating it would erase the signal. Put any noise "
                    "into the backend, or use LowRankProcessTomography."
                )
        self.set_experiment_options(**self._own_arguments(locals()))

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return circuits of eight depths, each with its own state, layer and basis."""
        options, width = self.experiment_options, self.num_process_qubits
        longest = options.max_repetitions or design.longest_depth(self._reported_infidelity())
        size = options.num_settings or design.SETTINGS_PER_QUBIT * width
        require_memory(
            size * (CIRCUIT_BYTES + design.BYTES_PER_STEP * longest * width),
            f"Building {size} circuits of up to {longest} repetitions",
            "Lower max_repetitions or num_settings.",
        )
        return [
            Setting(record["prepare"], record["measure"], record, role=design.AMPLIFIED_ROLE)
            for record in design.random_steps(width, size, longest, rng)
        ]

    def _checked(self, name: str, value: Any) -> Any:
        if name == "mitigate_readout" and not check_flag(name, value):
            raise ValueError(
                "Amplified tomography always fits the readout, and keeps its errors apart from the "
                "gate's. Leave mitigate_readout (--no-mitigation) out."
            )
        if name in self._own_options and value is not None:
            return check_integer(
                name, value, design.FEWEST_SETTINGS if name == "num_settings" else 1
            )
        return super()._checked(name, value)

    def _reported_infidelity(self) -> float | None:
        target = self.transpile_options.get("target") or getattr(self.backend, "target", None)
        builder = target and self._builder()
        return builder and builder.reported_infidelity() + builder.pulse_infidelity()

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> float | None:
        records, readout = [one.metadata for one in settings], self._reported_readout(builder)
        errors = builder.reported_infidelity(), builder.pulse_infidelity()
        return expected_error(records, *errors, readout, self._shots())

    def _calibration(self, num_settings: int, rng: np.random.Generator) -> list[Setting]:
        return []

    def _build(
        self, builder: Any, settings: Sequence[Setting], part: int = 0
    ) -> list[QuantumCircuit]:
        circuits = super()._build(builder, settings, part)
        if has_errors(self.backend, self.run_options, builder.turning_gates):
            for circuit in circuits:
                add_warning(circuit.metadata[METADATA_KEY], _REAL_TURNS)
        return circuits


def _ideal(process: Any) -> LowRankChannel | None:
    """Return the action of a process, or None where it has gates that only the backend knows."""
    try:
        return process.ideal()
    except ValueError:
        return None
