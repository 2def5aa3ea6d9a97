import copy
import json

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SuperOp
from qiskit_aer import AerSimulator, noise
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt import (
    ChoiStateTomography,
    CorruptedSensing,
    CorruptedSensingAnalysis,
    CorruptedSensingTomography,
    LowRankAnalysis,
    LowRankChannel,
    MaximumLikelihood,
    ReadoutModel,
)
from qiskit_lowrank_qpt.corrupted_sensing import inject_corruption
from qiskit_lowrank_qpt.corrupted_sensing.design import (
    random_observables,
    random_projectors,
    shared_bases,
)
from qiskit_lowrank_qpt.corrupted_sensing.sampled_values import sampled_values
from qiskit_lowrank_qpt.data.records import Records
from qiskit_lowrank_qpt.designs.ensemble import find_ensemble
from tests.corrupted import fit
from tests.expected import aer_without_shot_noise
from tests.oracles import STATES, asymmetric_circuit, fidelity, value_of
from tests.statistics import EXPECTED, assert_within_bars

CIRCUIT = asymmetric_circuit(2)
TRUTH = SuperOp(CIRCUIT)
EXPERIMENTS = [ChoiStateTomography, CorruptedSensingTomography]
FLIPS = [[[1 - up, down], [up, 1 - down]] for up, down in [(0.02, 0.1), (0.05, 0.01)]]
FLIPS += [[[1 - up, down], [up, 1 - down]] for up, down in [(0.01, 0.15), (0.12, 0.04)]]


def collect(experiment, shots):
    return experiment.run(analysis=None, shots=shots).block_for_results()


def analyse(results, analysis, **options):
    data = ExperimentData()
    data.add_data(results)
    return analysis.run(data, **{"plot": False, "error_bars": False, "seed": 0, **options})


@pytest.fixture(scope="module", params=EXPERIMENTS)
def ideal(request):
    with aer_without_shot_noise():
        return collect(request.param(CIRCUIT, AerSimulator(), seed=1), 20_000)


@pytest.fixture(scope="module", params=EXPERIMENTS)
def misread(request):
    model = noise.NoiseModel()
    for qubit, matrix in enumerate(FLIPS):
        model.add_readout_error(np.transpose(matrix), [qubit])
    with aer_without_shot_noise():
        return collect(request.param(CIRCUIT, AerSimulator(noise_model=model), seed=2), 10_000)


@pytest.mark.parametrize(
    "analysis",
    [CorruptedSensingAnalysis(), LowRankAnalysis(method=MaximumLikelihood(robust=True))],
    ids=["corrupted sensing", "robust likelihood"],
)
def test_circuits_with_swapped_counts_are_found_in_the_users_data(ideal, analysis):
    results = copy.deepcopy(ideal.data())[::-1]
    roles = [result["metadata"]["lowrank_qpt"]["role"] for result in results]
    spoilt = np.flatnonzero(np.array(roles) != "calibration")[::10]
    for index, counts in zip(
        np.roll(spoilt, 1), [results[i]["counts"] for i in spoilt], strict=True
    ):
        results[index]["counts"] = counts
    data = analyse(results, analysis)
    assert fidelity(value_of(data, "channel"), TRUTH) > 0.99
    named = set(value_of(data, "corrupted_circuits"))
    assert named <= set(spoilt)
    # Two settings may have nearly the same distribution, and then swapping them does no harm.
    for index in set(spoilt) - named:
        given, true = results[index]["counts"], ideal.data()[-1 - index]["counts"]
        assert sum(abs(given.get(key, 0) - true[key]) for key in true) < 0.1 * 20_000


def test_the_papers_values_survive_the_papers_corruption(ideal):
    result = value_of(analyse(ideal.data(), CorruptedSensingAnalysis(outcomes="sampled")))
    choi = isinstance(ideal.experiment, ChoiStateTomography)
    assert len(result.data) == (192 if choi else 128)
    assert result.method == CorruptedSensing(
        estimator="choi" if choi else "process_matrix", shots=20_000
    )
    spoilt = inject_corruption(result.data, seed=1)[0]
    assert fidelity(fit(spoilt, result.method).channel, TRUTH) > 0.99


def test_readout_errors_of_every_qubit_are_modelled_exactly(misread):
    records, channel = Records(misread.data()), LowRankChannel.from_qiskit(CIRCUIT)
    readout = ReadoutModel(FLIPS[: misread.experiment.num_qubits])
    data, remaining, _ = records.rows(readout)
    expected = data.shots[:, None] * data.predict(channel, remaining)
    assert np.abs(data.counts - expected).max() < 2
    values = sampled_values(records, readout).data
    assert np.abs(values.values - values.predict(channel)).max() < 0.002


def test_mitigation_restores_the_fidelity(misread):
    analysis = CorruptedSensingAnalysis(target=CIRCUIT)
    found = value_of(analyse(misread.data(), analysis, error_bars=True), "process_fidelity")
    assert_within_bars(found, 1, EXPECTED, widest=0.03)
    assert found.n > 0.998
    assert value_of(analyse(misread.data(), analysis, readout=None), "process_fidelity").n < 0.93
    with pytest.raises(ValueError, match="readout describes 3 qubit"):
        sampled_values(Records(misread.data()), ReadoutModel(FLIPS[:3]))


def test_heralded_rows_do_not_pass_for_independent_settings():
    results = collect(ChoiStateTomography(CIRCUIT, AerSimulator(), seed=1), 100).data()
    assert find_ensemble(Records(results).rows(None).data) is None


@pytest.mark.parametrize("kind", EXPERIMENTS)
def test_a_fake_device_and_a_saved_run(kind):
    circuit = asymmetric_circuit(1)
    experiment = kind(circuit, FakeManilaV2(), [3], seed=3)
    experiment.analysis.set_options(plot=False)
    data = experiment.run()
    assert value_of(data, "process_fidelity").n > 0.95
    saved = json.loads(json.dumps(data.data(), cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert fidelity(value_of(analyse(saved, LowRankAnalysis()), "channel"), SuperOp(circuit)) > 0.95
    config = json.loads(
        json.dumps(experiment.config(), cls=ExperimentEncoder), cls=ExperimentDecoder
    )
    restored = kind.from_config(config)
    assert restored.physical_qubits == experiment.physical_qubits
    assert restored.circuits() == experiment.circuits()


def test_ancillas_are_near_or_chosen_and_routing_is_followed():
    device = FakeManilaV2()
    assert ChoiStateTomography(CIRCUIT, device, [3, 2]).ancillas == (4, 1)
    assert ChoiStateTomography(CIRCUIT, None, [0, 2]).ancillas == (1, 3)
    noiseless = AerSimulator.from_backend(
        device, noise_model=noise.NoiseModel(device.operation_names)
    )
    routed = ChoiStateTomography(
        CIRCUIT, noiseless, [0, 2], ancillas=[4, 1], num_observables=60, seed=4
    )
    assert routed.physical_qubits == (0, 2, 4, 1)
    result = value_of(analyse(collect(routed, 1000).data(), LowRankAnalysis()))
    assert fidelity(result.channel, TRUTH) > 0.99


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ChoiStateTomography(CIRCUIT, ancillas=[2]), "Name one for each"),
        (lambda: ChoiStateTomography(CIRCUIT, ancillas=[1, 2]), "each once"),
        (
            lambda: ChoiStateTomography(CIRCUIT, num_observables=257),
            "num_observables is 257, but there are only 256",
        ),
        (lambda: ChoiStateTomography(asymmetric_circuit(3), FakeManilaV2()), "no 3 connected"),
        (
            lambda: CorruptedSensingTomography(CIRCUIT, num_settings=257),
            "num_settings is 257, but there are only 256",
        ),
        (lambda: CorruptedSensingTomography(asymmetric_circuit(9)), "GB of memory"),
        (lambda: CorruptedSensingAnalysis(outcomes="one"), "outcomes must be one of"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_compatible_observables_share_a_circuit():
    rng = np.random.default_rng(5)
    observables = random_observables(2, 256, rng)
    bases, circuit_of = shared_bases(observables, rng)
    assert len(np.unique(observables, axis=0)) == 256
    assert len(bases) == 81
    assert np.all((observables == 0) | (observables == bases[circuit_of]))


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_the_states_and_the_projectors_each_span_all_operators(num_qubits):
    for side in random_projectors(num_qubits, 16**num_qubits, np.random.default_rng(6)):
        words = {"".join(map(STATES.get, row)) for row in side}
        matrices = [DensityMatrix.from_label(word).data.ravel() for word in words]
        assert len(words) == np.linalg.matrix_rank(matrices) == 4**num_qubits
