"""Splitting circuits into jobs, and submitting them to a backend or a sampler."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers import Backend

from ..circuits.process import active_qubits
from ..data.metadata import METADATA_KEY, add_warning
from ..data.records import SHARED_NOISE_WARNING
from .jobs import CountsJob
from .private import is_fake_backend, sampler_backend

# IBM's documented limit on circuits times shots in one Sampler job.
MAX_EXECUTIONS = 10_000_000
# A job of this size loses little when it fails.
MAX_CIRCUITS = 1000

# Aer seeds circuit i with seed + 2113 i. Where it simulates shot by shot, shot j gets that plus j,
# so beyond this many shots the circuits of one job would share random streams.
_AER_SEED_STRIDE = 2113
_NON_UNITARY = frozenset({"initialize", "kraus", "quantum_channel", "reset", "superop"})
# Up to this width, a density matrix costs less than a thousand state vectors.
_DENSITY_MATRIX_QUBITS = 10
_SAMPLER_EXECUTION_OPTIONS = ("init_qubits", "rep_delay")
# Options of the framework and of this module, which no backend needs to see.
_OWN_OPTIONS = ("meas_level", "meas_return", "shots", "seed_simulator")


def is_aer(runner: Any) -> bool:
    """Return whether a backend or a sampler is Aer's own."""
    return any(base.__module__.startswith("qiskit_aer") for base in type(runner).__mro__)


def is_ibm_backend(backend: Any) -> bool:
    """Return whether ``backend`` is a device of IBM's service, without importing the runtime."""
    return any(base.__name__ == "IBMBackend" for base in type(backend).__mro__)


def has_errors(backend: Any, noise_model: Any, gates: set[str]) -> bool:
    """Return whether any of these gates may have errors, under ``noise_model`` if one is given."""
    gates = gates - {"barrier"}
    if noise_model is None and backend is not None:
        if not is_aer(backend):
            return bool(gates)
        noise_model = backend.options.noise_model
    return noise_model is not None and bool(gates & set(noise_model.noise_instructions))


def sampled_backend(sampler: Any, given: Any) -> Any:
    """Return the backend that ``sampler`` runs on, or ``given`` where it names none."""
    own = sampler_backend(sampler)
    # Aer's sampler holds a plain simulator, which says nothing of the device that it models.
    plain = is_aer(sampler) and given is not None
    return own if isinstance(own, Backend) and not plain else given


def circuits_per_job(backend: Any, shots: int, limit: int | None) -> int:
    """Return the most circuits that one job may hold."""
    if shots > MAX_EXECUTIONS:
        raise ValueError(
            f"shots is {shots}, but one job can have at most {MAX_EXECUTIONS}. Use fewer shots, "
            "and more settings."
        )
    limits = (
        limit or MAX_CIRCUITS,
        getattr(backend, "max_circuits", None),
        MAX_EXECUTIONS // shots,
    )
    return int(min(value for value in limits if value))


def submit(
    circuits: list[QuantumCircuit],
    backend: Any,
    sampler: Any,
    options: Mapping[str, Any],
    *,
    job_size: int,
    rng: np.random.Generator,
) -> list[CountsJob]:
    """Submit ``circuits``. ``rng`` gives each simulated job its own seed.

    A failure of the first submission is raised. A later one is recorded as a failed job, so that
    the jobs which are already queued are not lost.
    """
    extra = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
    shots = options["shots"]
    if sampler is None and not is_ibm_backend(backend):
        if (method := _simulation_method(backend, circuits, extra)) == "density_matrix":
            extra["method"] = method
        run = _backend_runner(backend, shots, extra, rng)
        if method and shots > _AER_SEED_STRIDE and _is_simulated_by_shot(method, circuits):
            job_size = 1
    else:
        run = _sampler_runner(backend, sampler, shots, extra, circuits)
    jobs: list[CountsJob] = []
    for first in range(0, len(circuits), job_size):
        batch = circuits[first : first + job_size]
        try:
            jobs.append(CountsJob(run(batch), batch))
        except Exception as error:
            if not jobs:
                raise
            jobs.append(CountsJob(None, batch, f"Not submitted: {error}"))
    return jobs


def _backend_runner(
    backend: Any, shots: int, extra: dict[str, Any], rng: np.random.Generator
) -> Callable[[list[QuantumCircuit]], Any]:
    if unknown := [name for name in extra if not _takes_option(backend, name)]:
        raise ValueError(f"The backend {backend.name} has no run option {', '.join(unknown)}.")

    def run(batch: list[QuantumCircuit]) -> Any:
        seed = {"seed_simulator": int(rng.integers(2**62))}
        seeded = _takes_option(backend, "seed_simulator")
        return backend.run(batch, shots=shots, **extra, **(seed if seeded else {}))

    return run


def _sampler_runner(
    backend: Any, sampler: Any, shots: int, extra: dict[str, Any], circuits: list[QuantumCircuit]
) -> Callable[[list[QuantumCircuit]], Any]:
    allowed = _SAMPLER_EXECUTION_OPTIONS if sampler is None else ()
    if unknown := [name for name in extra if name not in allowed]:
        raise ValueError(
            f"The run options {', '.join(unknown)} would have no effect on a sampler. Set them on "
            "a sampler of your own, and pass that as run(sampler=...)."
        )
    if sampler is None:
        import qiskit_ibm_runtime

        sampler = qiskit_ibm_runtime.SamplerV2(mode=backend, options={"execution": extra})
    elif type(sampler) is StatevectorSampler and isinstance(sampler.seed, int):
        # With a number for its seed, it would start the same random stream for every circuit.
        sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
    elif _restarts_its_stream(backend, sampler):
        for circuit in circuits:
            add_warning(circuit.metadata.get(METADATA_KEY, {}), SHARED_NOISE_WARNING)
    return lambda batch: sampler.run(batch, shots=shots)


def _restarts_its_stream(backend: Any, sampler: Any) -> bool:
    simulator = getattr(getattr(sampler, "options", None), "simulator", None)
    return not is_ibm_backend(backend) and isinstance(
        getattr(simulator, "seed_simulator", 0.0), int
    )


def _takes_option(backend: Any, name: str) -> bool:
    if hasattr(backend.options, name):
        return True
    if not is_fake_backend(backend):
        return False
    from qiskit_aer import AerSimulator

    return hasattr(AerSimulator().options, name)


def _simulation_method(backend: Any, circuits: list[QuantumCircuit], extra: Any) -> str | None:
    """Return the method that Aer should use, or None for other backends.

    Left to itself, it follows a state vector shot by shot through resets and Kraus maps that stand
    in the circuit. One density matrix is many times faster.
    """
    if not _takes_option(backend, "noise_model"):
        return None
    method = extra.get("method") or getattr(backend.options, "method", None) or "automatic"
    names = {name for circuit in circuits for name in circuit.count_ops()}
    if method != "automatic" or not names & _NON_UNITARY:
        return str(method)
    from qiskit_aer import AerSimulator

    supported = {"barrier", *AerSimulator(method="density_matrix").target.operation_names}
    narrow = max(len(active_qubits(circuit)) for circuit in circuits) <= _DENSITY_MATRIX_QUBITS
    return "density_matrix" if narrow and names <= supported else "automatic"


def _is_simulated_by_shot(method: str, circuits: list[QuantumCircuit]) -> bool:
    if method not in ("automatic", "density_matrix"):
        return True
    counted = [(circuit.count_ops(), len(circuit.cregs[0])) for circuit in circuits]
    return any(
        names.get("measure", 0) > measured or (method == "automatic" and _NON_UNITARY & set(names))
        for names, measured in counted
    )
