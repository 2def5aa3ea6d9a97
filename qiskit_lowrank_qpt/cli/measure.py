"""What ``demo`` and ``run`` share: from a circuit to its counts."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..data.metadata import METADATA_KEY
from ..data.records import Records, is_ours
from ..files.run import Run, recorded_run
from ..fitting.method import Method
from ..framework.execution import is_ibm_backend
from ..framework.jobs import wait_for_counts
from ..models.kraus import require_possible_rank
from ..operators.channel import LowRankChannel
from ..support.checks import as_integer_seed
from ..support.notices import Notice
from ..support.registry import find
from .arguments import EXPERIMENTS
from .outputs import note


def plan(circuit: QuantumCircuit, backend: Any, options: Namespace, **arguments: Any) -> Any:
    """Return the experiment that the options ask for, and show what it will cost."""
    experiment = find(EXPERIMENTS[getattr(options, "experiment", "low-rank")])(
        circuit,
        backend,
        seed=as_integer_seed(options.seed),
        mitigate_readout=not options.no_mitigation,
        num_settings=options.num_settings,
        **arguments,
    )
    require_possible_rank(options.rank or "auto", 2**experiment.num_process_qubits)
    experiment.set_run_options(shots=options.shots)
    cost, spare = experiment.cost(), experiment.spare_qubits()
    note(
        f"{cost.circuits:,} circuits, {cost.shots:,} shots in all, in {cost.jobs} job(s) on "
        f"{backend.name}, qubits {', '.join(map(str, experiment.physical_qubits))}."
    )
    if spare:
        note(f"Routing also uses the qubits {', '.join(map(str, spare))}.")
    return experiment


def collect(experiment: Any) -> tuple[Records, LowRankChannel | None]:
    """Run ``experiment``, and return its counts and its target."""
    try:
        data = experiment.run(analysis=None)
    except QiskitError as error:
        raise ValueError(f"The backend refused the circuits: {error.message}") from None
    if is_ibm_backend(experiment.backend):
        note(f"Submitted the jobs {', '.join(data.job_ids)}.")
    wait_for_counts(data)
    failures = dict.fromkeys(filter(None, (job.error_message() for job in data.jobs())))
    if not any(map(is_ours, results := data.data())):
        raise ValueError(f"No job returned counts. {' '.join(failures)}")
    records = Records(results)
    records.warnings += [Notice("job-failed", f"A job failed: {failure}") for failure in failures]
    return records, data.metadata[METADATA_KEY]["target"]


def measure(experiment: Any, method: Method, correlated: bool) -> Run:
    """Run ``experiment``, and return all that the fit of a channel needs."""
    # One seed then repeats both the run and, given to `fit`, its analysis.
    run = recorded_run(*collect(experiment), experiment.experiment_options.seed, correlated)
    return replace(run, method=method)
