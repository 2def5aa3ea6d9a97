"""The circuits behind the data of an experiment that is not ours."""

from numbers import Integral
from typing import Any

from qiskit import QuantumCircuit

from .private import transpiled_circuits


def submitted_circuits(experiment_data: Any) -> list[QuantumCircuit]:
    """Return the circuits as they ran: those that the jobs kept, or else the same ones anew."""
    jobs = experiment_data.jobs()
    if jobs and all(callable(getattr(job, "circuits", None)) for job in jobs):
        kept = [job.circuits() for job in jobs]
        return [one for own in kept for one in (own if isinstance(own, list) else [own])]
    experiment = experiment_data.experiment
    seed = getattr(getattr(experiment, "experiment_options", None), "seed", 0)
    # Other random circuits of the same kind would fit about as well, and give wrong numbers.
    if experiment is None or not isinstance(seed, Integral):
        raise ValueError(
            "The data does not say which circuits ran: it has no experiment, or one without a "
            "whole number as its seed. Pass the circuits that ran, with their counts."
        )
    return transpiled_circuits(experiment)
