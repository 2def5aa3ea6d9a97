"""Every use of a private attribute of Qiskit Experiments, the IBM runtime or Aer.

The first two have an upper bound in pyproject.toml. Before raising one, check each function here,
and the names that files/json_experiments.py reads from saved ``ExperimentData``.
"""

from concurrent.futures import Future
from copy import copy
from threading import Thread
from typing import Any

import numpy as np


def stored_arguments(instance: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the positional and keyword arguments that ``config`` saves, to be changed in place."""
    return instance.__init_args__, instance.__init_kwargs__


def new_experiment_data(experiment: Any) -> Any:
    """Return the empty ``ExperimentData`` of a run."""
    return experiment._initialize_experiment_data()


def transpiled_circuits(experiment: Any) -> list[Any]:
    """Return the circuits that a run of any experiment submits."""
    return list(experiment._transpiled_circuits())


def repair_results_table(experiment_data: Any) -> None:
    """Give columns to the table that saved data without results is decoded into, which has none."""
    if not len(experiment_data._analysis_results):
        experiment_data._analysis_results.clear()


def sampler_backend(sampler: Any) -> Any:
    """Return what a sampler holds as its backend, if anything."""
    return getattr(sampler, "_backend", None) or getattr(sampler, "backend", None)


def is_fake_backend(backend: Any) -> bool:
    """Return whether this is one of the runtime's fake backends, which hand their work to Aer."""
    return hasattr(backend, "_setup_sim")


def is_in_session() -> bool:
    """Return whether the user has a ``Session`` or a ``Batch`` open, which jobs then join."""
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    return get_cm_session() is not None


def forget_job(experiment_data: Any, job_id: str) -> None:
    """Remove a job that was never submitted."""
    for known in experiment_data._jobs, experiment_data._job_futures:
        if job_id in known:
            del known[job_id]


def add_result(experiment_data: Any, result: Any, job_id: str) -> None:
    """Add the result of a job that is attached already."""
    experiment_data._add_result_data(result, job_id)


def replace_job_futures(experiment_data: Any, chosen: Any, recover: Any) -> None:
    """Let the futures of the ``chosen`` jobs succeed, after ``recover(job)`` where one raised."""

    def forgive(job: Any, original: Future[Any], forgiving: Future[Any]) -> None:
        try:
            if original.exception() is not None:
                recover(job)
        finally:
            forgiving.set_result((job.job_id(), True))

    futures = experiment_data._job_futures
    for job_id, original in list(futures.items()):
        if chosen(job := experiment_data._jobs[job_id]):
            futures[job_id] = Future()
            Thread(target=forgive, args=(job, original, futures[job_id]), daemon=True).start()


def noise_passes(noise_model: Any) -> list[Any]:
    """Return the transpiler passes by which an Aer noise model adds further noise."""
    return list(noise_model._custom_noise_passes)


def with_possible_t2(noise_model: Any) -> Any:
    """Return a model of relaxation passes whose T2 is at most 2 T1, as Aer's own would be.

    The runtime's fake backends pass on what was reported, and Aer then refuses a delay.
    """
    model = copy(noise_model)
    model._custom_noise_passes = list(map(copy, noise_model._custom_noise_passes))
    for relaxation in model._custom_noise_passes:
        relaxation._t2s = np.minimum(relaxation._t2s, 2 * relaxation._t1s)
        relaxation._func = relaxation._thermal_relaxation_error
    return model


def add_noise_pass(noise_model: Any, noise_pass: Any) -> None:
    """Let an Aer noise model run one more such pass."""
    noise_model._custom_noise_passes.append(noise_pass)


def has_fake_noise_model(backend: Any) -> bool:
    """Return whether `fake_noise_model` can read it. Qiskit's generic backend keeps its own."""
    return is_fake_backend(backend) and hasattr(backend, "sim")


def fake_noise_model(backend: Any) -> Any:
    """Return the noise model that a fake backend's simulator applies."""
    if backend.sim is None:
        backend._setup_sim()
    return backend.sim.options.noise_model
