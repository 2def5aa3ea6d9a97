import numpy as np
import pytest

from qiskit_lowrank_qpt import ProcessData
from qiskit_lowrank_qpt.designs.ensemble import find_ensemble
from qiskit_lowrank_qpt.designs.random_pauli import random_settings


def design(num_qubits, num_settings, seed):
    settings = random_settings(num_qubits, num_settings, np.random.default_rng(seed))
    return ProcessData.from_settings(*settings, np.ones((num_settings, 2**num_qubits)))


@pytest.mark.parametrize(("num_qubits", "num_settings"), [(2, 60), (2, 300), (3, 64), (5, 896)])
def test_random_designs_are_recognised_as_samples(num_qubits, num_settings):
    for seed in range(10):
        ensemble = find_ensemble(design(num_qubits, num_settings, seed))
        assert ensemble.fraction == pytest.approx(num_settings / 18**num_qubits)


def test_settings_repeat_only_after_all_are_used():
    data = design(1, 40, seed=0)
    assert find_ensemble(data).complete
    assert set(np.bincount(data.setting_ids)) == {2, 3}


def test_structured_subsets_are_not_taken_for_samples():
    data = design(3, 5832, seed=0)
    prepared, measured = data.preparations, data.measurements
    few_states = np.isin(data.states.identities(), np.random.default_rng(0).choice(216, 60))
    for rows in (
        measured[:, 0] == measured[:, 2],
        (prepared[:, 1] != "X+") | (measured[:, 0] == "Z"),
        measured[:, 1] != "Y",
        few_states,
    ):
        assert find_ensemble(data[rows]) is None
