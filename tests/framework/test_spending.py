"""What a run costs is shown, and can be capped."""

import re

import pytest
from qiskit.circuit.library import SXGate
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ParallelExperiment
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import (
    AmplifiedTomography,
    CompilationTomography,
    DeviceTomography,
    LowRankProcessTomography,
)
from tests.ibm_server import Server
from tests.oracles import codes


def amplified(backend, **options):
    return AmplifiedTomography(SXGate(), backend, seed=1, **options)


def mapping(backend, **options):
    return DeviceTomography(backend, couplers=[(0, 1)], seed=1, measure_qubits=False, **options)


@pytest.mark.parametrize("make", [amplified, mapping])
def test_the_device_time_is_that_of_the_circuits(make):
    experiment = make(backend := FakeManilaV2(), num_settings=64)
    own = sum(one.estimate_duration(backend.target) for one in experiment._transpiled_circuits())
    waiting = 64 * backend.configuration().default_rep_delay
    assert experiment.check().seconds - 2 - 1000 * waiting == pytest.approx(1000 * own, rel=0.02)


@pytest.mark.parametrize("make", [amplified, mapping])
def test_a_costly_run_is_refused_with_a_precision_that_fits(make, tmp_path):
    server = Server()
    with pytest.raises(ValueError, match="max_seconds is 20, so nothing was sent") as refusal:
        make(server.device).run(max_seconds=20, ticket=tmp_path / "ticket.json")
    assert (server.requests, list(tmp_path.iterdir())) == (0, [])
    precision = float(re.search(r"with precision=([\d.]+),", str(refusal.value))[1])
    assert 7 < make(server.device, precision=precision).check(max_seconds=20).seconds <= 20


@pytest.mark.parametrize("kind", [LowRankProcessTomography, CompilationTomography])
def test_other_experiments_name_the_shots_that_fit(kind):
    experiment = kind(SXGate(), FakeManilaV2(), seed=1)
    limit = 0.9 * experiment.check().seconds
    with pytest.raises(ValueError, match="would fit with") as refusal:
        experiment.run(max_seconds=limit)
    shots = int(re.search(r"with (\d+) shots", str(refusal.value))[1])
    assert (
        experiment.check(shots=shots).seconds <= limit < experiment.check(shots=shots + 1).seconds
    )


@pytest.mark.parametrize(
    ("backend", "limit", "words"),
    [
        (AerSimulator(), 10, "does not report how long"),
        (FakeManilaV2(), -1, "must be a positive number"),
        (FakeManilaV2(), 1, "No precision up to 0.2 fits. Even with one shot"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(backend, limit, words):
    with pytest.raises(ValueError, match=words):
        amplified(backend, num_settings=32, max_repetitions=16).run(max_seconds=limit)


def test_a_precision_that_is_out_of_reach_is_not_advised():
    experiment = amplified(FakeManilaV2(), max_repetitions=1, num_settings=16)
    assert "A quarter of the shots" in experiment.check(shots=200_000).warnings[-1]
    with pytest.raises(ValueError, match="It would fit with 7"):
        experiment.check(max_seconds=5)


def test_a_composite_experiment_is_told_the_shots_of_a_precision(caplog):
    parts = [amplified(FakeManilaV2(), precision=0.2, physical_qubits=[q]) for q in (0, 2)]
    ParallelExperiment(parts)._finalize()
    assert f"run it with shots={parts[1].cost().shots // 96}." in caplog.text
    caplog.clear()
    parts[0].check()
    assert not caplog.text


def test_the_cost_is_shown_on_a_real_device_alone(caplog):
    amplified(FakeManilaV2(), num_settings=16).run(analysis=None, shots=10)
    assert "This run takes" not in caplog.text
    amplified(Server().device, num_settings=16).run(analysis=None, shots=10).block_for_results()
    assert "This run takes about 2 s on ibm_standin, for 16 circuits and 160 shots" in caplog.text


def test_a_long_run_is_told_what_ten_percent_would_cost():
    backend = FakeManilaV2()
    assert "long-run" not in codes(mapping(backend).check(shots=8000))
    (warning,) = mapping(backend).check(shots=10_000).warnings
    cheap = mapping(backend, precision=0.1).check().seconds
    assert warning.code == "long-run"
    assert f"precision=0.1 in place of shots would take about {cheap:.0f} s" in warning
