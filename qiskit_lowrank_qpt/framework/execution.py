"""How circuits reach a backend or a sampler: the run options, and the split into jobs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from ..circuits.as_written import with_standard_names
from ..circuits.process import active_qubits
from ..data.records import SHARED_NOISE_WARNING
from ..operators.circuit_action import written_bits
from .limits import batches
from .providers import (
    as_written_options,
    has_ibm_limits,
    is_ibm_backend,
    new_batch,
    rewriting_warnings,
    runs_on_aer,
)

# Aer seeds circuit i with seed + 2113 i. Where it simulates shot by shot, shot j gets that plus j,
# so beyond this many shots the circuits of one job would share random streams.
_AER_SEED_STRIDE = 2113
_NON_UNITARY = frozenset({"initialize", "kraus", "quantum_channel", "reset", "superop"})
# Up to this width, a density matrix costs less than a thousand state vectors.
_DENSITY_MATRIX_QUBITS = 10
# The run options of an IBM device, each with its place among those of the sampler.
_IBM_OPTIONS = {
    "init_qubits": "execution",
    "rep_delay": "execution",
    "job_tags": "environment",
    "private": "environment",
    "max_execution_time": None,
}
# Options of the framework and of this module, which no backend needs to see.
_OWN_OPTIONS = ("meas_level", "meas_return", "shots", "seed_simulator")


class Submitter:
    """Sends circuits to ``sampler``, or else to ``backend``. Unusable options are refused at once.

    Args:
        options: The run options, with ``shots``.
        job_size: The most circuits in a job.

    Attributes:
        direct: Whether circuits go to ``backend.run``, and not to a sampler.
        warnings: What this way of running does to the counts.
    """

    def __init__(
        self, backend: Any, sampler: Any, options: Mapping[str, Any], job_size: int
    ) -> None:
        self.backend, self._sampler, self._job_size = backend, sampler, job_size
        self._shots = options["shots"]
        self._batch: Any = None
        self._extra = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
        self.warnings = list(rewriting_warnings(backend, sampler, self._extra))
        self.direct = sampler is None and not is_ibm_backend(backend)
        self._require_options()
        if self.direct:
            self._extra = as_written_options(backend, self._extra)
        elif type(sampler) is StatevectorSampler and isinstance(sampler.seed, int):
            # With a number for its seed, it would start the same random stream for every circuit.
            self._sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
        elif _restarts_its_stream(backend, sampler):
            self.warnings.append(SHARED_NOISE_WARNING)

    def batches(self, circuits: list[QuantumCircuit]) -> list[list[QuantumCircuit]]:
        """Return the circuits of each job."""
        size = self._job_size
        method = self.direct and _simulation_method(self.backend, circuits, self._extra)
        if method in ("density_matrix", "statevector"):
            self._extra["method"] = method
        if method and self._shots > _AER_SEED_STRIDE and _is_simulated_by_shot(method, circuits):
            size = 1
        return batches(circuits, size, has_ibm_limits(self.backend))

    @property
    def takes_tags(self) -> bool:
        """Whether a job carries the tag that it is sent with, by which it can be found again."""
        own = self._sampler is None or hasattr(_environment(self._sampler), "job_tags")
        return own and is_ibm_backend(self.backend)

    @property
    def has_own_sampler(self) -> bool:
        """Whether the user gave a sampler."""
        return self._sampler is not None

    @contextmanager
    def together(self, num_jobs: int) -> Iterator[None]:
        """Send the jobs of the block in one ``Batch``, if there are several and IBM grants one."""
        wanted = num_jobs > 1 and self._sampler is None and not self.direct
        self._batch = new_batch(self.backend) if wanted else None
        try:
            yield
        finally:
            batch, self._batch = self._batch, None
            if batch is not None:
                with suppress(Exception):  # One that stays open closes by itself.
                    batch.close()

    def send(self, circuits: list[QuantumCircuit], rng: np.random.Generator, tag: str) -> Any:
        """Return the provider's job. ``rng`` gives a simulated one its own seed."""
        if self.direct:
            if runs_on_aer(self.backend):
                circuits = list(map(with_standard_names, circuits))
            seed = {"seed_simulator": int(rng.integers(2**62))}
            seeded = _takes_option(self.backend, "seed_simulator")
            return self.backend.run(
                circuits, shots=self._shots, **self._extra, **(seed if seeded else {})
            )
        if self._sampler is None:
            return self._ibm_sampler(tag).run(circuits, shots=self._shots)
        with _tagging(self._sampler, tag) if self.takes_tags else nullcontext():
            return self._sampler.run(circuits, shots=self._shots)

    def _ibm_sampler(self, tag: str) -> Any:
        import qiskit_ibm_runtime

        tags = {"job_tags": [*self._extra.get("job_tags", ()), tag]}
        options: dict[str, Any] = {"execution": {}}
        for name, value in (self._extra | tags).items():
            group = _IBM_OPTIONS[name]
            (options.setdefault(group, {}) if group else options)[name] = value
        return qiskit_ibm_runtime.SamplerV2(mode=self._batch or self.backend, options=options)

    def _require_options(self) -> None:
        backend, extra = self.backend, self._extra
        if self.direct:  # Other providers know their options better than their backends say.
            unknown = [name for name in extra if not _takes_option(backend, name)]
            if unknown and runs_on_aer(backend):
                raise ValueError(
                    f"The backend {backend.name} has no run option {', '.join(unknown)}."
                )
            return
        if unknown := [name for name in extra if self._sampler or name not in _IBM_OPTIONS]:
            raise ValueError(
                f"The run options {', '.join(unknown)} would have no effect on a sampler. Set "
                "them on a sampler of your own, and pass that as run(sampler=...)."
            )
        delay, limits = self.rep_delay, getattr(backend, "rep_delay_range", None)
        if delay is not None and limits and not limits[0] <= delay <= limits[1]:
            raise ValueError(
                f"rep_delay is {delay:g} s, but {backend.name} allows {limits[0]:g} to "
                f"{limits[1]:g} s. Give it in seconds, such as 250e-6."
            )

    @property
    def rep_delay(self) -> float | None:
        """The wait between two shots, in seconds, if the user chose one."""
        execution = getattr(getattr(self._sampler, "options", None), "execution", None)
        delay = self._extra.get("rep_delay", getattr(execution, "rep_delay", None))
        return float(delay) if isinstance(delay, Real) else None


@contextmanager
def _tagging(sampler: Any, tag: str) -> Iterator[None]:
    """Add a tag to those of the user's sampler, while the block runs."""
    environment = _environment(sampler)
    before = environment.job_tags
    environment.job_tags = [*(before or ()), tag]
    try:
        yield
    finally:
        environment.job_tags = before


def _environment(sampler: Any) -> Any:
    return getattr(getattr(sampler, "options", None), "environment", None)


def _restarts_its_stream(backend: Any, sampler: Any) -> bool:
    simulator = getattr(getattr(sampler, "options", None), "simulator", None)
    return not is_ibm_backend(backend) and isinstance(
        getattr(simulator, "seed_simulator", 0.0), int
    )


def _takes_option(backend: Any, name: str) -> bool:
    if hasattr(backend.options, name):
        return True
    if not runs_on_aer(backend):
        return False
    from qiskit_aer import AerSimulator

    return hasattr(AerSimulator().options, name)


def _simulation_method(backend: Any, circuits: list[QuantumCircuit], extra: Any) -> str | None:
    """Return the method that Aer should use, or None for other backends.

    Left to itself, it follows a state vector shot by shot through resets and Kraus maps that stand
    in the circuit. One density matrix is many times faster. It also chooses a method for each
    circuit, and where those of one job differ, Aer 0.18 can drop noisy gates from some of them.
    """
    if not runs_on_aer(backend):
        return None
    method = extra.get("method") or getattr(backend.options, "method", None) or "automatic"
    names = {name for circuit in circuits for name in circuit.count_ops()}
    if method != "automatic":
        return str(method)
    if not names & _NON_UNITARY:
        return "statevector" if any(map(_measures_midway, circuits)) else "automatic"
    from qiskit_aer import AerSimulator

    supported = {"barrier", *AerSimulator(method="density_matrix").target.operation_names}
    narrow = max(len(active_qubits(circuit)) for circuit in circuits) <= _DENSITY_MATRIX_QUBITS
    if narrow and names <= supported:
        return "density_matrix"
    return "automatic" if "superop" in names else "statevector"


def _measures_midway(circuit: QuantumCircuit) -> bool:
    final = len(circuit.cregs[0])
    return circuit.num_clbits > final and len(written_bits(with_standard_names(circuit))) > final


def _is_simulated_by_shot(method: str, circuits: list[QuantumCircuit]) -> bool:
    if method not in ("automatic", "density_matrix"):
        return True
    return any(
        _measures_midway(circuit)
        or (method == "automatic" and _NON_UNITARY & set(circuit.count_ops()))
        for circuit in circuits
    )
