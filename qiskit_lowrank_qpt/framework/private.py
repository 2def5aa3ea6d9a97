"""Every use of a private attribute of Qiskit Experiments or the IBM runtime.

Both have an upper bound in pyproject.toml. Before raising one, check each function here, and the
names that files/json_experiments.py reads from saved ``ExperimentData``.
"""

from typing import Any


def stored_arguments(instance: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the positional and keyword arguments that ``config`` saves, to be changed in place."""
    return instance.__init_args__, instance.__init_kwargs__


def new_experiment_data(experiment: Any) -> Any:
    """Return the empty ``ExperimentData`` of a run."""
    return experiment._initialize_experiment_data()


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
