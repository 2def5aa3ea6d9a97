"""Single terms of variances and predictions, against their closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit.circuit.library import RXGate
from uncertainties import ufloat

from qiskit_lowrank_qpt import LowRankChannel
from qiskit_lowrank_qpt.inference.channel_errors import channel_errors
from qiskit_lowrank_qpt.models.kraus import KrausModel
from qiskit_lowrank_qpt.models.loss import LossModel
from qiskit_lowrank_qpt.operators.lossy import LossyChannel
from qiskit_lowrank_qpt.plotting.channel_panels import draw_loss
from tests.lossy import lossy_counts
from tests.oracles import exact_probabilities, haar_kraus, sampled_data


def test_the_variance_of_a_turn_is_shared_by_the_three_axes():
    unitary = haar_kraus(2, 1, seed=1)
    refits = [LowRankChannel(RXGate(angle).to_matrix() @ unitary) for angle in (0.01, -0.01)]
    model = KrausModel(sampled_data(unitary, 60, 1000, seed=1))
    errors = channel_errors(model, LowRankChannel(unitary), refits, 0.001)
    assert errors["turn"] == pytest.approx([1e-4, 1e-4 / 3], rel=1e-3)


def test_survivors_of_an_even_loss_follow_the_channel_with_its_depolarising_part():
    kraus = haar_kraus(2, 2, seed=1)
    data = lossy_counts(0.8 * kraus, 1000, np.random.default_rng(1))
    process = LossyChannel(LowRankChannel(kraus, 0.2), 0.64 * np.eye(2))
    chances = exact_probabilities(kraus, data.preparations, data.measurements)
    np.testing.assert_allclose(LossModel(data).predict(process), 0.8 * chances + 0.1, atol=1e-6)


def test_a_gap_parts_the_inputs_that_lose_most_from_those_that_lose_least():
    survivals = {f"input {at}": ufloat(at / 20, 0.01) for at in range(20)}
    channel = SimpleNamespace(survival=0.5)
    axes = Figure().subplots()
    draw_loss(axes, SimpleNamespace(transmissions=survivals, channel=channel, mean_loss=None))
    assert list(axes.get_yticks()) == [*range(6), *range(7, 13)]
