"""Every use of a private attribute of Qiskit Experiments, the IBM runtime or Aer.

A release that lacks one gets an error that says which release to install. Before raising the bound
on Qiskit Experiments, also check the names that files/json_experiments.py reads from saved data.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from copy import copy
from importlib.metadata import version
from inspect import ismethod
from threading import Thread
from typing import Any

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2

_EXPERIMENTS, _RUNTIME, _AER = "qiskit-experiments", "qiskit-ibm-runtime", "qiskit-aer"
# The newest release of each that is known to have every name used here.
_TESTED = {_EXPERIMENTS: "0.14.2", _RUNTIME: "0.52.1", _AER: "0.18.4"}


@contextmanager
def _needs(package: str, *names: str) -> Iterator[None]:
    """Explain the lack of one of these ``names`` of ``package``. Any other error passes."""
    try:
        yield
    except AttributeError as error:
        if error.name not in names:
            raise
        raise ImportError(
            f"qiskit-lowrank-qpt needs the private name {error.name} of {package}, which the "
            f"installed version {version(package)} does not have. Upgrade qiskit-lowrank-qpt, or "
            f"run: pip install {package}=={_TESTED[package]}"
        ) from error


@_needs(_EXPERIMENTS, "__init_args__", "__init_kwargs__")
def stored_arguments(instance: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the positional and keyword arguments that ``config`` saves, to be changed in place."""
    return instance.__init_args__, instance.__init_kwargs__


@_needs(_EXPERIMENTS, "_initialize_experiment_data")
def new_experiment_data(experiment: Any) -> Any:
    """Return the empty ``ExperimentData`` of a run."""
    return experiment._initialize_experiment_data()


@_needs(_EXPERIMENTS, "_transpiled_circuits")
def transpiled_circuits(experiment: Any) -> list[Any]:
    """Return the circuits that a run of any experiment submits."""
    return list(experiment._transpiled_circuits())


@_needs(_EXPERIMENTS, "_analysis_results")
def repair_results_table(experiment_data: Any) -> None:
    """Give columns to the table that saved data without results is decoded into, which has none."""
    if not len(experiment_data._analysis_results):
        experiment_data._analysis_results.clear()


def sampler_backend(sampler: Any) -> Any:
    """Return what a sampler holds as its backend, if anything."""
    backend = getattr(sampler, "backend", None)
    # The runtime's sampler has a method, Qiskit's has a property, and Aer's has neither.
    return backend() if ismethod(backend) else backend or getattr(sampler, "_backend", None)


def is_fake_backend(backend: Any) -> bool:
    """Return whether this is a fake backend of the runtime or of Qiskit. Both run on Aer."""
    return has_fake_noise_model(backend) or isinstance(backend, GenericBackendV2)


@_needs(_EXPERIMENTS, "_job_futures", "_analysis_futures")
def unfinished_futures(experiment_data: Any) -> list[Future[Any]]:
    """Return what ``block_for_results`` would wait for."""
    futures = [*experiment_data._job_futures.values(), *experiment_data._analysis_futures.values()]
    return [future for future in futures if not future.done()]


@_needs(_EXPERIMENTS, "_jobs", "_job_futures")
def forget_job(experiment_data: Any, job_id: str) -> None:
    """Remove a job that was never submitted."""
    for known in experiment_data._jobs, experiment_data._job_futures:
        if job_id in known:
            del known[job_id]


@_needs(_EXPERIMENTS, "_add_result_data")
def add_result(experiment_data: Any, result: Any, job_id: str) -> None:
    """Add the result of a job that is attached already."""
    experiment_data._add_result_data(result, job_id)


@_needs(_EXPERIMENTS, "_jobs", "_job_futures")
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


@_needs(_AER, "_custom_noise_passes")
def noise_passes(noise_model: Any) -> list[Any]:
    """Return the transpiler passes by which an Aer noise model adds further noise."""
    return list(noise_model._custom_noise_passes)


@_needs(_AER, "_custom_noise_passes", "_t1s", "_t2s", "_thermal_relaxation_error")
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


@_needs(_AER, "_custom_noise_passes")
def add_noise_pass(noise_model: Any, noise_pass: Any) -> None:
    """Let an Aer noise model run one more such pass."""
    noise_model._custom_noise_passes.append(noise_pass)


def has_fake_noise_model(backend: Any) -> bool:
    """Return whether `fake_noise_model` can read it. Qiskit's generic backend keeps its own."""
    modules = (kind.__module__ for kind in type(backend).__mro__)
    return any(module.startswith("qiskit_ibm_runtime.fake_provider") for module in modules)


@_needs(_RUNTIME, "sim", "_setup_sim")
def fake_noise_model(backend: Any) -> Any:
    """Return the noise model that a fake backend's simulator applies."""
    if backend.sim is None:
        backend._setup_sim()
    return backend.sim.options.noise_model
