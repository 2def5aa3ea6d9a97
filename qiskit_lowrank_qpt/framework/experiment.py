"""What the experiments on one process share. A subclass only chooses settings."""

import json
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis, Options

from ..circuits.as_written import simulated_as_standard
from ..circuits.builder import CircuitBuilder
from ..circuits.device import TRANSPILE_OPTIONS, Device
from ..circuits.process import as_process, qubit_list
from ..circuits.setting import Setting
from ..data.job_stamps import DURATIONS
from ..data.metadata import CALIBRATION_ROLE, METADATA_KEY, add_warning
from ..data.readout import ReadoutModel
from ..designs.calibration import calibration_bits, num_calibration_circuits
from ..inference.forecast import expected_error
from ..models.kraus import require_fit_memory
from ..operators.channel import as_target
from ..operators.distances import as_unitary
from ..support import remedies
from ..support.checks import Seed, as_integer_seed, check_flag
from ..support.notices import Notice, advice, notices
from .analysis import LowRankAnalysis, TomographyAnalysis
from .check import Check, Cost, too_good
from .checked import ANALYSIS, DESIGN, ORDER, CheckedExperiment
from .execution import Submitter
from .limits import batches, circuits_per_job
from .private import stored_arguments
from .providers import (
    aer_noise,
    has_errors,
    has_ibm_limits,
    is_aer,
    own_stages,
    runs_on_aer,
)
from .spending import device_seconds, mean_duration

_SHARED_ARGUMENTS = (
    "circuit backend physical_qubits target seed mitigate_readout preparation_indices "
    "measurement_indices ancillas"
)


class TomographyExperiment(CheckedExperiment):
    """The base of our experiments. A subclass implements `settings`.

    The process is compiled once, without optimisation, and is the same in every circuit. Circuits
    run in random order, with the readout calibration among them.

    Args:
        circuit: The process: a circuit, a gate or an ``Operator``. Final measurements are dropped.
            A transpiled circuit stays on the qubits that it was compiled for.
        backend: Aer, a fake backend or a device.
        physical_qubits: The device qubit of each of the circuit's qubits.
        target: The ideal process. ``"auto"`` takes the circuit's ideal action, and None means that
            nothing is known.
        seed: Fixes the design, the analysis and a simulator's shot noise.
        mitigate_readout: Whether to add calibration circuits and account for readout errors.
        preparation_indices: The circuit's qubits to prepare. The others start in |0>.
        measurement_indices: The circuit's qubits to measure. The others are discarded. Where only
            one of the two lists is given, it stands for both.
        analysis: The analysis. By default, `LowRankAnalysis`.
        ancillas: Further device qubits, which settings act on after the prepared ones.

    Experiment options are ``seed``, ``mitigate_readout`` and ``max_circuits`` (per job). Run
    options are ``shots`` (1000 by default), ``seed_simulator``, and those of the backend.
    """

    _chooses_ancillas = _keeps_outcomes = False
    _builder_class: Any = CircuitBuilder
    # How to resolve a smaller error.
    _finer = advice("Use {} for the error of a good gate, or take more shots.", remedies.AMPLIFIED)
    _entangled_warning = Notice(
        "noisy-settings",
        "The settings were made with two-qubit gates, whose errors count as errors of the "
        "process. That lowers the fidelity, and the error bar does not cover it. For the fidelity "
        f"of a gate on a noisy device, use {remedies.LOW_RANK}, whose settings need no such gates.",
        remedies.LOW_RANK,
    )

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        preparation_indices: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
        analysis: BaseAnalysis | None = None,
        ancillas: Sequence[int] = (),
    ) -> None:
        if backend is not None and not isinstance(backend, Backend):
            raise TypeError(
                f"backend must be a Qiskit backend, not {type(backend).__name__}. The order is "
                "(circuit, backend, physical_qubits), and a sampler goes to run(sampler=...)."
            )
        ends = preparation_indices, measurement_indices
        process = as_process(circuit, physical_qubits, *ends, keep_outcomes=self._keeps_outcomes)
        qubits = qubit_list(
            "physical_qubits with the ancillas", (*process.physical_qubits, *ancillas)
        )
        require_fit_memory(2**process.num_qubits, 2**process.num_qubits, rank=1)
        self._process = process
        self._num_measured = process.num_qubits + len(ancillas)
        self._target = self._as_target(target)
        super().__init__(qubits, analysis=analysis or LowRankAnalysis(), backend=backend)
        self.set_experiment_options(seed=seed, mitigate_readout=mitigate_readout)
        self._store_plain_arguments(ancillas)

    @abstractmethod
    def settings(self, rng: np.random.Generator) -> Sequence[Setting]:
        """Return the design, making every random choice with ``rng``."""

    @property
    def num_process_qubits(self) -> int:
        """The number of qubits of the channel, which leaves out ancillas and discarded qubits."""
        return self._process.num_qubits

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits before placement: qubit i stands for ``physical_qubits[i]``."""
        builder = self._builder_class(
            self._process, Device(None, self.num_qubits), range(self.num_qubits)
        )
        return self._build(builder, self._plan())

    def spare_qubits(self) -> list[int]:
        """Return the device qubits outside ``physical_qubits`` that routing uses."""
        return list(self._transpiled_circuits()[0].metadata[METADATA_KEY]["spare_qubits"])

    def cost(self, shots: int | None = None) -> Cost:
        """Return what a run with ``shots`` per circuit will take. Nothing is submitted."""
        if shots is not None:
            return self._with_shots(shots).cost()
        shots, circuits = self._shots(), len(self._plan())
        job_size = circuits_per_job(self.backend, shots, self.experiment_options.max_circuits)
        jobs = -(-circuits // job_size)
        if has_ibm_limits(self.backend):
            jobs = len(batches(self._transpiled_circuits(), job_size, ibm=True))
        return Cost(circuits, circuits * shots, jobs)

    def set_transpile_options(self, **fields: Any) -> None:
        """Set options for compiling. The process itself is never optimised."""
        if unknown := sorted(fields.keys() - set(TRANSPILE_OPTIONS)):
            raise ValueError(
                f"The transpile options {', '.join(unknown)} are not supported, only "
                f"{', '.join(TRANSPILE_OPTIONS)}. For others, transpile the circuit yourself and "
                "pass the result as the process."
            )
        super().set_transpile_options(**fields)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(mitigate_readout=True)
        return options

    @classmethod
    def _default_transpile_options(cls) -> Options:
        return Options(optimization_level=1)

    def _checked(self, name: str, value: Any) -> Any:
        return (
            check_flag(name, value) if name == "mitigate_readout" else super()._checked(name, value)
        )

    def _as_target(self, target: Any) -> Any:
        if isinstance(target, str) and target == "auto":
            return self._process.ideal()
        return as_target(target, 2**self._process.num_qubits)

    def _store_plain_arguments(self, ancillas: Sequence[int]) -> None:
        """Make the constructor's arguments fit for JSON, which `config` needs."""
        arguments = stored_arguments(self)[1]
        if self._chooses_ancillas:  # The same qubits must come back, with or without the backend.
            arguments["ancillas"] = list(ancillas)
        for given in stored_arguments(self):
            if isinstance(given.get("circuit"), Delay):  # Alone, it would come back on one qubit.
                given["circuit"] = self._process.circuit
        if arguments.get("seed") is not None:
            arguments["seed"] = self.experiment_options.seed
        if arguments.get("target") is not None and not isinstance(arguments["target"], str):
            arguments["target"] = self._target
        for name, value in arguments.items():
            if isinstance(value, range):
                arguments[name] = list(value)

    def _plan(self) -> list[Setting]:
        """Return the settings and the calibration, shuffled so that drift looks like noise."""
        settings = list(self.settings(self._rng(DESIGN)))
        if not settings or not all(isinstance(setting, Setting) for setting in settings):
            raise TypeError(f"{type(self).__name__}.settings must return a list of Setting.")
        rng = self._rng(ORDER)
        settings += self._calibration(len(settings), rng)
        return [settings[index] for index in rng.permutation(len(settings))]

    def _calibration(self, num_settings: int, rng: np.random.Generator) -> list[Setting]:
        if not self.experiment_options.mitigate_readout:
            return []
        size = self._num_measured
        bits = calibration_bits(size, num_calibration_circuits(num_settings), rng)
        labels = np.array(["Z+", "Z-"])[bits].tolist()
        return [Setting(row, ["Z"] * size, role=CALIBRATION_ROLE) for row in labels]

    def _builder(self) -> Any:
        """Return the builder for the backend."""
        options = dict(self.transpile_options.items())
        target = options.pop("target", None)
        if target is None and self.backend is not None:
            target = self.backend.target
            options = own_stages(self.backend) | options
            noise_model = self.run_options.get("noise_model") if runs_on_aer(self.backend) else None
            if noise_model is not None and target.build_coupling_map() is None:
                from qiskit_aer import AerSimulator

                # The noise acts only on the gates that the model names.
                target = AerSimulator(noise_model=noise_model).target
        if options.setdefault("simulated", is_aer(self.backend)):
            model = aer_noise(self.backend, self.run_options)
            options["noisy"] = model.noise_instructions if model else ()
        device = Device(target, max(self.physical_qubits) + 1, **options)
        return self._builder_class(self._process, device, self.physical_qubits)

    def _build(
        self, builder: CircuitBuilder, settings: Sequence[Setting], part: int = 0
    ) -> list[QuantumCircuit]:
        """Return the circuits of ``settings``. Each ``part`` of a run counts its own circuits."""
        shared = {
            "run": f"{self.experiment_options.seed}-{len(settings)}-{part:06d}",
            "total": len(settings),
            "calibrated": self.experiment_options.mitigate_readout,
        }
        circuits = [builder.build(one, index=index, **shared) for index, one in enumerate(settings)]
        noisy = has_errors(self.backend, self.run_options, builder.entangling_gates)
        warnings = [*builder.warnings, *[self._entangled_warning] * noisy]
        if runs_on_aer(self.backend):
            warnings += notices([simulated_as_standard(self._process.circuit)])
        compiled_as, durations = builder.compiled_as, builder.durations()
        for setting, circuit in zip(settings, circuits, strict=True):
            record = circuit.metadata[METADATA_KEY]
            record["spare_qubits"] = builder.spare_qubits
            if compiled_as:
                record["compiled_as"] = compiled_as
            if durations and setting.process is None and setting.role != CALIBRATION_ROLE:
                record[DURATIONS] = durations
            for warning in warnings:
                add_warning(record, warning)
        return circuits

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return self._build(self._builder(), self._plan())

    def _rebuilt(self, metadata: list[Any]) -> list[QuantumCircuit]:
        builder, records = self._builder(), [one[METADATA_KEY] for one in metadata]
        circuits = list(map(builder.build, self._recorded_settings(records)))
        for circuit, record in zip(circuits, records, strict=True):
            own = json.loads(json.dumps(circuit.metadata[METADATA_KEY], default=np.ndarray.tolist))
            if any(record.get(name) != value for name, value in own.items()):
                raise ValueError(
                    "The backend's figures have changed since the run, and with them its circuits. "
                    "Collect it as it is, or run it again."
                )
            circuit.metadata = {METADATA_KEY: record}
        return circuits

    def _recorded_settings(self, records: list[Any]) -> list[Setting]:
        """Return the settings of some circuits of an earlier run."""
        settings = self._plan()
        return [settings[record["index"] % len(settings)] for record in records]

    def _prepare(
        self, submitter: Submitter, analysis: Any, *, whole: bool = False
    ) -> tuple[Any, Check]:
        builder, settings = self._builder(), self._plan()
        circuits = self._build(builder, settings)
        found = (
            analysis._rehearse(circuits, self._metadata())
            if isinstance(analysis, TomographyAnalysis)
            else None
        )
        cost, infidelity = self._cost_of(circuits, submitter), builder.reported_infidelity()
        error = self._expected_error(builder, settings) if whole or infidelity else None
        duration = mean_duration(circuits, self.backend)
        recorded = circuits[0].metadata[METADATA_KEY].get("warnings", ())
        warnings = [*recorded, *submitter.warnings, found, too_good(infidelity, error, self._finer)]
        return circuits, Check(
            backend=getattr(self.backend, "name", None),
            qubits=self.physical_qubits,
            spare_qubits=builder.spare_qubits,
            gates=dict(Counter(builder.process_gates)),
            cost=cost,
            seconds=device_seconds(duration, self.backend, cost, submitter.rep_delay),
            reported_infidelity=infidelity or None,
            expected_error=error,
            assumed_infidelity=0.0 if infidelity else self._assumed_infidelity(),
            warnings=notices(warnings),
        )

    def _cost_of(self, circuits: list[QuantumCircuit], submitter: Submitter) -> Cost:
        jobs = len(submitter.batches(circuits))
        return Cost(len(circuits), len(circuits) * self._shots(), jobs)

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> float | None:
        """Return the bar of the default design with as many circuits, which is rough for others."""
        if self._target is None or (unitary := as_unitary(self._target)) is None:
            return None
        size = sum(setting.role != CALIBRATION_ROLE for setting in settings)
        readout, calibrating = (
            self._reported_readout(builder),
            self._shots() * (len(settings) - size),
        )
        if readout is not None and calibrating:
            readout = ReadoutModel(
                readout.matrices, np.full((readout.num_qubits, 2), calibrating / 2)
            )
        return expected_error(unitary, builder.reported_infidelity(), readout, size, self._shots())

    def _reported_readout(self, builder: Any) -> ReadoutModel | None:
        with suppress(AttributeError, KeyError, ValueError):  # The backend may report none.
            return ReadoutModel.from_backend(
                self.backend, builder.outputs[: self.num_process_qubits]
            )
        return None

    def _metadata(self) -> dict[str, Any]:
        seed = as_integer_seed(self._rng(ANALYSIS))
        return {
            **super()._metadata(),
            METADATA_KEY: {
                "experiment": type(self).__name__,
                "num_qubits": self.num_process_qubits,
                "target": self._target,
                "analysis_seed": seed,
                "seed_simulator": self.run_options.get("seed_simulator"),
            },
        }


def shared_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a constructor's ``locals()`` that the base class takes as they are."""
    return {name: arguments[name] for name in _SHARED_ARGUMENTS.split() if name in arguments}
