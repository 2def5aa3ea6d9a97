"""Making sure that a run is continued only by the experiment that began it."""

import hashlib
from numbers import Real
from typing import Any

from qiskit_experiments.framework import ExperimentData

from ..circuits.process import Process
from .circuits import COMPILATION_KEY


def fingerprint(process: Process) -> str:
    """Return a digest of the gates, their qubits and their angles, which saving does not change."""
    circuit = process.circuit
    gates = [
        (
            item.name,
            [circuit.find_bit(qubit).index for qubit in item.qubits],
            [f"{angle:.9f}" for angle in item.params if isinstance(angle, Real)],
        )
        for item in circuit
    ]
    return hashlib.sha256(repr(gates).encode()).hexdigest()


def resumed_state(resume: Any, fixed: dict[str, Any]) -> dict[str, Any]:
    """Return the state in which ``resume`` stopped, if its run shares all that is ``fixed``."""
    if not isinstance(resume, ExperimentData) or COMPILATION_KEY not in resume.metadata:
        raise TypeError(
            "resume must be the ExperimentData that CompilationTomography.run returned."
        )
    state = dict(resume.metadata[COMPILATION_KEY])
    if changed := [name for name, value in fixed.items() if state[name] != value]:
        raise ValueError(
            f"resume comes from a run with another {' and '.join(changed)}. Continue it with the "
            "experiment that began it, which is resume.experiment."
        )
    return state
