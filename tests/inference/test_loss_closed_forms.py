"""Expected counts with loss, whose values and error bars are known in closed form."""

import numpy as np
import pytest
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator, process_fidelity, random_unitary

from qiskit_lowrank_qpt import MaximumLikelihood, ProcessData, reconstruct
from tests.lossy import distinct_labels, ket, rotation

SHOTS = 100_000


def expected_fit(operator, target, num_settings):
    """Return the fit of the process with one Kraus ``operator``."""
    num_qubits = Operator(target).num_qubits
    rng = np.random.default_rng(1)
    # A design that never prepares some state is a sample of another ensemble, with other weights.
    designs = (distinct_labels(num_qubits, num_settings, rng) for _ in range(100))
    labels = next(one for one in designs if all(len(set(states)) == 6 for states in one[0].T))
    outputs = [
        rotation(basis) @ operator @ ket(state) for state, basis in zip(*labels, strict=True)
    ]
    counts = np.round(SHOTS * np.abs(outputs) ** 2)
    data = ProcessData.from_labels(*labels, counts, lost=SHOTS - counts.sum(axis=1))
    return reconstruct(data, target=target, method=MaximumLikelihood(rank=1), seed=1)


# The totals of all 18 settings of one qubit are smoothed. 23 of two qubits are too few for that.
@pytest.mark.parametrize(("dim", "num_settings"), [(2, 18), (4, 23)])
def test_an_even_loss_has_binomial_bars(dim, num_settings):
    target, loss = random_unitary(dim, seed=1).data, 0.3
    result = expected_fit(np.sqrt(1 - loss) * target, target, num_settings)
    binomial = np.sqrt(loss * (1 - loss) / (SHOTS * num_settings))
    assert result.mean_loss.n == pytest.approx(loss, abs=0.3 * binomial)
    assert result.mean_loss.s == pytest.approx(binomial, rel=0.02)


def test_the_budget_is_that_of_the_channel_after_an_uneven_loss():
    target, frame = (random_unitary(2, seed=seed).data for seed in (1, 2))
    applied = Operator(target).compose(RXGate(0.2)).data
    root = frame * np.sqrt([0.95, 0.5]) @ frame.conj().T
    result = expected_fit(applied @ root, target, 18)
    after = process_fidelity(Operator(applied), Operator(target))
    # The uneven loss alone costs 0.025, which the budget must leave out.
    given = abs(np.vdot(target, applied @ root)) ** 2 / (2 * np.vdot(root, root).real)
    assert result.fidelity_given_survival.n == pytest.approx(given, abs=1e-4)
    budget = result.error_budget()
    assert budget.infidelity == pytest.approx(1 - after, abs=1e-4)
    assert budget.unresolved_infidelity == pytest.approx(0, abs=1e-4)
    assert budget.coherent_fraction == pytest.approx(1, abs=0.02)
