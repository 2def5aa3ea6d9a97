"""Splitting circuits into jobs, and submitting them to a backend or a sampler."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from ..data.metadata import METADATA_KEY
from .jobs import CountsJob

# IBM's documented limit on circuits times shots in one Sampler job.
MAX_EXECUTIONS = 10_000_000
# A job of this size loses little when it fails, and its payload stays far below IBM's limit.
MAX_CIRCUITS = 1000

# Aer seeds circuit i with seed + 2113 i. Where it simulates shot by shot, shot j gets that plus j,
# so beyond this many shots the circuits of one job would share random streams.
_AER_SEED_STRIDE = 2113
_SAMPLER_EXECUTION_OPTIONS = ("init_qubits", "rep_delay")
# Options of the framework and of this module, which no backend needs to see.
_OWN_OPTIONS = ("meas_level", "meas_return", "shots", "seed_simulator")


def is_ibm_backend(backend: Any) -> bool:
    """Return whether ``backend`` is a device of IBM's service, without importing the runtime."""
    return any(base.__name__ == "IBMBackend" for base in type(backend).__mro__)


def circuits_per_job(backend: Any, shots: int, limit: int | None) -> int:
    """Return the most circuits that one job may hold."""
    max_shots = getattr(backend, "max_shots", None) if is_ibm_backend(backend) else None
    if shots > (allowed := min(max_shots or MAX_EXECUTIONS, MAX_EXECUTIONS)):
        raise ValueError(
            f"shots is {shots}, but one circuit can have at most {allowed}. Use fewer shots, and "
            "more settings."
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
        run = _backend_runner(backend, shots, extra, rng)
        if shots > _AER_SEED_STRIDE and _is_simulated_by_shot(backend, circuits, extra):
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
            circuit.metadata.get(METADATA_KEY, {})["warnings"] = [
                "The sampler has a fixed seed, with which circuits share their shot noise, so the "
                "error bar is unreliable. Remove its seed, or run without a sampler."
            ]
    return lambda batch: sampler.run(batch, shots=shots)


def _restarts_its_stream(backend: Any, sampler: Any) -> bool:
    simulator = getattr(getattr(sampler, "options", None), "simulator", None)
    return not is_ibm_backend(backend) and isinstance(
        getattr(simulator, "seed_simulator", 0.0), int
    )


def _takes_option(backend: Any, name: str) -> bool:
    if hasattr(backend.options, name):
        return True
    if not hasattr(backend, "_setup_sim"):
        return False
    # Fake backends hand their options to Aer.
    from qiskit_aer import AerSimulator

    return hasattr(AerSimulator().options, name)


def _is_simulated_by_shot(backend: Any, circuits: list[QuantumCircuit], extra: Any) -> bool:
    if not _takes_option(backend, "noise_model"):
        return False
    method = extra.get("method", getattr(backend.options, "method", "automatic"))
    if method not in (None, "automatic", "density_matrix"):
        return True
    for circuit in circuits:
        operations = circuit.count_ops()
        measured = len(circuit.cregs[0])
        noiseless_reset = "reset" in operations or "initialize" in operations
        if operations.get("measure", 0) > measured or noiseless_reset:
            return True
    return False
