"""The product's own circuits for a gate, without building them."""

from qiskit_lowrank_qpt.amplified.design import random_steps
from qiskit_lowrank_qpt.amplified.nominal import Subject
from qiskit_lowrank_qpt.amplified.plan import plan, usual_size

# Runs share so many plans, since a plan takes longer than a fit.
PLANS = 8


def own_steps(unitary, rng, num_settings, longest, chosen):
    """Return the circuits for a gate of which the backend reports no errors."""
    subject = Subject.reported(unitary, longest)
    size = num_settings or usual_size(subject.num_qubits)
    if not chosen:
        return random_steps(subject.num_qubits, size, longest, rng)
    return plan(subject, size, int(rng.integers(PLANS)), True).steps
