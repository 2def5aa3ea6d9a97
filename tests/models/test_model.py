"""Inference asks the model that a method fits."""

from dataclasses import dataclass

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, SuperOp

from qiskit_lowrank_qpt import LowRankChannel, Method, reconstruct
from qiskit_lowrank_qpt.fitting.likelihood import Likelihood
from qiskit_lowrank_qpt.fitting.method import as_estimate
from qiskit_lowrank_qpt.models.kraus import KrausModel
from qiskit_lowrank_qpt.models.model import Model
from qiskit_lowrank_qpt.optimize.lbfgs import FlatGeometry
from tests.expected import Noiseless
from tests.oracles import exact_probabilities, haar_kraus, sampled_data
from tests.statistics import EXPECTED, assert_within_bars

UNITARY = haar_kraus(4, 1, seed=1)


class Depolarised(Model):
    """A known unitary, with a depolarising weight sin^2(angle) as its one parameter."""

    def count(self, process):
        return 1

    def point(self, process):
        return np.arcsin(np.sqrt([process.depolarizing]))

    def process(self, point):
        return LowRankChannel(UNITARY, np.sin(point[0]) ** 2)

    def geometry(self, start):
        return FlatGeometry(0.05)

    def predict(self, process):
        pure = exact_probabilities(UNITARY, self.data.preparations, self.data.measurements)
        return pure + process.depolarizing * (0.25 - pure)

    def evaluate(self, point, loss):
        value, slopes = loss(self.predict(self.process(point)), slice(None))
        towards_white = 0.25 - self.predict(LowRankChannel(UNITARY))
        return value, np.sin(2 * point) * np.vdot(slopes, towards_white)


@dataclass(frozen=True)
class OneParameter(Method):
    def model(self, data, readout):
        return Depolarised(data, readout)

    def fit(self, problem):
        likelihood = Likelihood(self.model(problem.data, problem.readout))
        return as_estimate(likelihood.refine(LowRankChannel(UNITARY, 0.5)))


def test_a_method_with_its_own_model_is_never_refitted_as_kraus_operators(monkeypatch):
    identity = np.eye(4).ravel()
    truth = 0.9 * SuperOp(Kraus(list(UNITARY))).data + 0.1 * np.outer(identity, identity) / 4
    monkeypatch.setattr(KrausModel, "evaluate", lambda *_, **__: pytest.fail("Kraus was fitted."))
    # Six settings are far too few for Kraus operators, and plenty for one parameter.
    data = sampled_data(SuperOp(truth), 6, 20_000, Noiseless(1))
    result = reconstruct(data, target=UNITARY, method=OneParameter(), seed=1)
    assert "too-few-settings" not in {warning.code for warning in result.warnings}
    assert result.channel.depolarizing == pytest.approx(0.1, abs=0.02)
    assert result.goodness_of_fit.expected_deviance == pytest.approx(6 * 3 - 1, rel=0.05)
    rich = reconstruct(
        sampled_data(SuperOp(truth), 40, 1000, Noiseless(2)),
        target=UNITARY,
        method=OneParameter(),
        seed=1,
    )
    assert_within_bars(rich.process_fidelity, (0.9 + 0.1 / 16), EXPECTED)
