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
from ..support import remedies
from ..support.checks import Seed, check_flag
from ..support.memory import CIRCUIT_BYTES, require_memory
from ..support.notices import Advice, Notice, advice
from . import design
from .analysis import AmplifiedAnalysis
from .circuits import AmplifiedBuilder
from .data import MAX_QUBITS
from .nominal import Subject
from .planned import PlannedExperiment

_REAL_TURNS = Notice(
    "noisy-turns",
    "The backend has no rz gate, so Z rotations ran as gates that may have errors. The fit takes "
    "them to be exact, and counts their errors as the gate's. Add rz to the backend's basis gates.",
)


class AmplifiedTomography(PlannedExperiment, TomographyExperiment):
    """Resolve the error of a good gate on 1 to 3 qubits, apart from preparation and readout.

    Each circuit repeats the gate, with the same layer of ``rz`` and ``sx`` gates after each use.
    The gate's error grows with the repetitions, while preparation and readout errors do not. Some
    circuits leave the gate out, and measure the pulses alone.

    Args:
        circuit: A unitary gate, a short circuit, or a ``Delay``, which acts on all the qubits.
        target: The ideal action, which is needed. The fit starts there and shrinks towards it.
        mitigate_readout: The readout is always fitted, so this cannot be False.
        num_settings: The number of circuits. By default, 128 for each qubit.
        max_repetitions: The most uses of the gate in a circuit. By default, about one over the
            infidelity that the backend reports, from 8 to 1024. Where it reports none, 256. That
            of a delay follows from T1 and T2.
        precision: The error bar wanted, as a share of the infidelity that the backend reports, such
            as 0.1. It sets the number of circuits and the shots, or the one that is not given.
        choose_circuits: Whether the circuits are chosen for what they tell, from the target, the
            backend's reported errors and the seed. Otherwise they are random.

    `TomographyExperiment` describes the other arguments. The last four are experiment options.
    """

    _builder_class = AmplifiedBuilder
    _finer = advice("Take more shots, or raise {}.", remedies.MAX_REPETITIONS)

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
        precision: float | None = None,
        choose_circuits: bool = True,
    ) -> None:
        if (width := as_process(circuit, physical_qubits).num_qubits) > MAX_QUBITS:
            raise ValueError(
                Advice(
                    f"circuit acts on {width} qubits, and amplified tomography takes at most "
                    f"{MAX_QUBITS}. Amplify its gates one by one, or use {remedies.LOW_RANK}.",
                    remedies.LOW_RANK,
                )
            )
        super().__init__(**shared_arguments(locals()), analysis=AmplifiedAnalysis())
        if self._target is None:
            raise ValueError(
                Advice(
                    "Amplified tomography needs a target, from which its fit starts. For a "
                    f"process of which nothing is known, use {remedies.LOW_RANK}.",
                    remedies.LOW_RANK,
                )
            )
        for name, channel in ("target", self._target), ("circuit", _ideal(self._process)):
            if channel is not None and as_unitary(channel) is None:
                raise ValueError(
                    Advice(
                        f"{name} is not unitary, so repeating it would erase the signal. Put any "
                        f"noise into the backend, or use {remedies.LOW_RANK}.",
                        remedies.LOW_RANK,
                    )
                )
        self.set_experiment_options(**self._own_arguments(locals()))

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return circuits of many depths, each with its own state, layer and basis."""
        subject = self._subject()
        size, longest, width = self._size(subject), subject.longest, subject.num_qubits
        require_memory(
            size * (CIRCUIT_BYTES + design.BYTES_PER_STEP * longest * width),
            f"Building {size} circuits of up to {longest} repetitions",
            Advice(
                f"Lower {remedies.MAX_REPETITIONS} or {remedies.NUM_SETTINGS}.",
                remedies.MAX_REPETITIONS,
                remedies.NUM_SETTINGS,
            ),
        )
        return list(map(_setting, self._steps(subject, size, rng)))

    def _checked(self, name: str, value: Any) -> Any:
        if name == "mitigate_readout" and not check_flag(name, value):
            raise ValueError(
                "Amplified tomography always fits the readout, and keeps its errors apart from the "
                "gate's. Leave mitigate_readout (--no-mitigation) out."
            )
        return super()._checked(name, value)

    def _subject(self) -> Subject:
        target: Any = self._target  # The constructor has refused any but a unitary one.
        unitary, longest = target.nearest_unitary(), self.experiment_options.max_repetitions
        if not (self.transpile_options.get("target") or getattr(self.backend, "target", None)):
            return Subject.reported(unitary, longest)
        builder = self._builder()
        errors = builder.reported_infidelity(), builder.pulse_infidelity(), builder.readout_error()
        return Subject.reported(unitary, longest, *errors, builder.durations())

    def _recorded_settings(self, records: list[Any]) -> list[Setting]:
        return list(map(_setting, records))  # The plan changes with each calibration.

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> float | None:
        return self._forecast()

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


def _setting(record: Any) -> Setting:
    return Setting(record["prepare"], record["measure"], record, role=design.AMPLIFIED_ROLE)


def _ideal(process: Any) -> LowRankChannel | None:
    """Return the action of a process, or None where it has gates that only the backend knows."""
    try:
        return process.ideal()
    except ValueError:
        return None
