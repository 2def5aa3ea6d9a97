"""The numbers around the fidelity: each has a bar that holds, or is shown as not resolved."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, ECRGate, RXGate, RZZGate
from qiskit.quantum_info import Operator, SuperOp, diamond_norm, random_unitary
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeLagosV2, FakeManilaV2

from benchmarks.truths.audit import trace_distance, true_budget, true_weights
from benchmarks.truths.gate_sets import device_infidelity, on_qubits
from qiskit_lowrank_qpt import (
    LowRankProcessTomography,
    MaximumLikelihood,
    load,
    plot,
    reconstruct,
    save,
)
from tests.oracles import sampled_data, value_of

GATE = random_unitary(4, seed=3)


def noisy(*errors):
    return on_qubits(2, (GATE, [0, 1]), *errors)


def fitted(truth, shots=1000, seed=1):
    return reconstruct(sampled_data(truth, 112, shots, seed=seed), target=GATE, seed=1)


def row(result, name):
    return next(line for line in result.summary(full=True).splitlines() if line.startswith(name))


@pytest.mark.parametrize(("gate", "device"), [(ECRGate, FakeLagosV2), (CXGate, FakeManilaV2)])
@pytest.mark.usefixtures("expected_counts")
def test_noise_on_a_device_is_no_diagnosis(gate, device):
    backend = device()
    results = [value_of(LowRankProcessTomography(gate(), backend, seed=s).run()) for s in (1, 2, 3)]
    for result in results:
        budget = result.error_budget()
        assert budget.coherent_fraction < budget.std.coherent_fraction
        assert not result.warnings
        # The truth lies about one infidelity from the target.
        distance = trace_distance(result.channel, Operator(gate()))
        assert result.channel_error > (distance - 2 * device_infidelity(backend, "cx", (0, 1))) / 2
    assert sum("not resolved" in row(one, "Coherent error") for one in results) >= 2
    assert sum("AmplifiedTomography" in one.summary() for one in results) >= 2


def test_the_bars_match_the_scatter():
    truth = noisy((RZZGate(0.06), [0, 1]), (noise.amplitude_damping_error(0.02), [1]))
    true, pulls, ratios = true_budget(truth, GATE), {}, []
    for seed in range(25):
        result = fitted(truth, seed=seed)
        budget = result.error_budget(15)
        for name, value in true.items():
            pair = [getattr(one, name) for one in (budget, budget.std)]
            if isinstance(pair[0], dict):
                pair = [[one[label] for label in sorted(one)] for one in pair]
            pulls.setdefault(name, []).append((np.array(pair[0]) - value) / pair[1])
        weights = np.append(result.channel.weights, result.channel.depolarizing)
        errors = (weights - true_weights(truth, result.rank)) / result.errors["weights"]
        pulls.setdefault("weights", []).append(errors[[0, -1]])
        ratios.append(trace_distance(result.channel, truth) / result.channel_error)
    spreads = {name: np.sqrt(np.mean(np.square(one))) for name, one in pulls.items()}
    assert spreads.pop("coherent_fraction") < 1.5  # It is often not resolved.
    assert all(0.3 < spread < 1.5 for spread in spreads.values()), spreads
    assert 0.75 < spreads["rotations"] < 1.2
    assert 0.7 < np.mean(ratios) < 1.96  # The truth lies within the 95% limit.


def test_the_coherent_error_is_corrected_for_noise():
    truth = noisy((noise.depolarizing_error(0.05, 2), [0, 1]))
    budgets = [fitted(truth, 100, seed).error_budget(15) for seed in range(24)]
    raw = [np.sum(np.square(list(one.rotations.values()))) / 4 for one in budgets]
    assert np.mean([one.coherent_infidelity for one in budgets]) < 0.45 * np.mean(raw)


def test_a_pauli_error_that_the_rank_leaves_out_is_found():
    truth = noisy((noise.pauli_error([("I", 0.97), ("Y", 0.03)]), [1]))
    data = sampled_data(truth, 200, 4000, seed=1)
    budget = reconstruct(data, target=GATE, method=MaximumLikelihood(1), seed=1).error_budget(1)
    assert budget.pauli_errors == {"YI": pytest.approx(0.03, abs=0.007)}


def test_the_summary_and_the_figure_list_only_what_stands_out(tmp_path):
    result = fitted(noisy((RXGate(0.2), [0]), (noise.depolarizing_error(0.02, 2), [0, 1])))
    assert "+/-" in row(result, "Rotation IX")
    assert "each below" in row(result, "Rotations not listed")
    assert "AmplifiedTomography" not in result.summary()
    names = [tick.get_text() for tick in plot(result, "budget").axes[0].get_yticklabels()]
    assert names[:2] == ["Coherent", "X0"]
    assert len(names) <= 5
    save(result, tmp_path / "result.json")
    assert load(tmp_path / "result.json").error_budget() == result.error_budget()


def test_without_error_bars_nothing_is_named():
    data = sampled_data(noisy((RXGate(0.2), [0])), 112, 1000, seed=1)
    result = reconstruct(data, target=GATE, error_bars=False, seed=1)
    assert np.isnan([result.channel_error, result.error_budget().std.rotations["IX"]]).all()
    assert "not resolved" in row(result, "Error budget")
    with pytest.raises(ValueError, match="no error bars"):
        result.diamond_interval()


@pytest.mark.parametrize("error", [RXGate(0.3), noise.pauli_error([("I", 0.95), ("Z", 0.05)])])
def test_the_diamond_interval_holds_the_distance(error):
    gate = random_unitary(2, seed=5)
    truth = SuperOp(gate).compose(SuperOp(error))
    low, high = reconstruct(
        sampled_data(truth, 60, 1000, 1), target=gate, seed=1
    ).diamond_interval()
    true = diamond_norm(truth - SuperOp(gate))
    margin = (high - low) / 3  # The limits are at two standard errors.
    assert low - margin < true < high + margin
    assert high - low < 0.12
