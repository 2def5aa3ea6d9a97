"""The channel of one use of the gate, averaged over the shots and over the run."""

import numpy as np

from .drift import moment
from .kernel import waves
from .levels import embedded, occupations
from .schedule import Event

# The run is averaged at this many moments. The ends of a switch fall between them.
_MOMENTS = 32


def mean_gate(transmons, operations):
    """Return the matrix of one use, in the space of ``operations``."""
    total = 0
    for fraction in (np.arange(_MOMENTS) + 0.5) / _MOMENTS:
        now = moment(transmons, fraction, np.sign(fraction - 0.5) / 2, {})
        matrix = np.eye(operations.space.size)
        for step in operations.steps(Event("gate"), now):
            spread = _deviation(transmons, step.variable)
            matrix = _mean_map(operations, step.map, step.angle, spread) @ matrix
        total += matrix / _MOMENTS
    for label, spread in transmons.job_scatter.items():
        total = _mean_map(operations, operations.rotation(label), 0.0, spread) @ total
    return total


def infidelity(space, matrix, ideal):
    """Return the process infidelity on the qubit levels, where what leaks is lost."""
    error = matrix @ space.channel(embedded(ideal)).T
    return float(1 - np.diag(error)[space.paulis].mean())


def mean_leakage(space, matrix):
    """Return the chance to end outside the qubit levels, over all inputs within them."""
    inside = occupations(space.num_qubits).max(axis=1) < 2
    final = space.populations @ matrix @ space.populations[inside].mean(axis=0)
    return float(final[~inside].sum().round(15))


def z_label(num_qubits, *qubits):
    """Return the Pauli label with Z on these qubits."""
    return "".join("Z" if qubit in qubits else "I" for qubit in reversed(range(num_qubits)))


def _deviation(transmons, variable):
    if variable is None:
        return 0.0
    qubits = (0, 1) if variable == ("zz",) else variable[1:]
    return transmons.slow_noise[z_label(transmons.num_qubits, *qubits)]


def _mean_map(operations, number, angle, deviation):
    """Average over a Gaussian angle. Two values differ from that by deviation^4 / 12."""
    terms = operations.maps.terms[number]
    rates = operations.unit * ((np.arange(len(terms)) + 1) // 2)
    means = waves(np.array([operations.unit * angle]), len(terms) // 2)[0]
    return np.tensordot(means * np.exp(-((rates * deviation) ** 2) / 2), terms, 1)
