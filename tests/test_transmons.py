"""The simulated transmons, against closed forms and Qiskit's operators."""

import pickle
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.circuit.library import CZGate, RXGate, UnitaryGate, XGate
from qiskit.quantum_info import Operator, Pauli, SuperOp, random_unitary
from qiskit_aer import noise
from qiskit_experiments.library import InterleavedRB
from scipy.linalg import expm

from benchmarks.truths.gate_sets import on_qubits, populations, true_terms
from benchmarks.truths.transmons import TransmonBackend, Transmons, quadrature, slow
from benchmarks.truths.transmons.cases import MODELLED, TYPICAL, UNMODELLED
from benchmarks.truths.transmons.drift import Moment
from benchmarks.truths.transmons.schedule import word_schedule
from benchmarks.truths.transmons.simulation import Simulation
from qiskit_lowrank_qpt import AmplifiedTomography, DeviceTomography
from qiskit_lowrank_qpt.amplified.design import as_word
from qiskit_lowrank_qpt.data.metadata import METADATA_KEY

QUADRATURE_ERROR = 1e-4
# So many shots that frequencies are probabilities to within 1e-6.
MANY_SHOTS = 10**14
CLEAN = Transmons(
    pulse_duration=1e-15,
    lifetimes=((1e9, 1e9),) * 3,
    rotations={},
    depolarising=0.0,
    overrotation=0.0,
    pulse_depolarising=0.0,
    excited=(0, 0, 0),
    flips=((0, 0),) * 3,
)
IDLE = replace(CLEAN, gate=Delay(1, "us"))
FLIP = ("pulse", "pulse")
USES = np.array([0, 1, 5, 10, 20, 40, 90])


def gates(uses):
    return (("gate",), int(uses))


def haar(num_qubits):
    return UnitaryGate(random_unitary(2**num_qubits, seed=3))


def ramsey(transmons, uses=USES):
    """Return the mean cosine of the phase that one qubit gathers."""
    return transmons.probabilities([("pulse", gates(k), "pulse") for k in uses]) @ [-1, 1]


def echo(transmons, uses=USES):
    words = [("pulse", gates(k), *FLIP, gates(k), "pulse") for k in uses]
    return transmons.probabilities(words) @ [1, -1]


def design(transmons, longest):
    return transmons.measure(1, num_settings=16, longest=longest).sequences


@pytest.mark.parametrize(
    ("name", "infidelity"),
    [
        ("Markovian", 0.00208),
        ("T2* of 30 and 40 us", 0.00208),
        ("T2* of 10 and 14 us", 0.00211),
        ("ZZ unsteady by 0.01 rad", 0.00210),
        ("Leakage of 0.004", 0.00307),
        ("Neighbours of 20 kHz", 0.00209),
        ("Typical", 0.00233),
    ],
)
def test_reference_infidelities(name, infidelity):
    assert (MODELLED | UNMODELLED)[name].infidelity == pytest.approx(infidelity, abs=1e-5)


def test_truths():
    assert TYPICAL.mean_leakage == pytest.approx(0.001 / 4, rel=2e-3)
    assert TYPICAL.seepage == pytest.approx((0.136 / 180, 0.136 / 120), rel=1e-3)
    assert TYPICAL.t1 + TYPICAL.t2 == pytest.approx((180e-6, 120e-6, 130e-6, 90e-6))
    deviations = {"IZ": 2**0.5 * 0.068 / 20, "ZI": 2**0.5 * 0.068 / 30, "ZZ": 0}
    assert TYPICAL.slow_noise == pytest.approx(deviations)
    moving = replace(CLEAN, drift={"ZZ": 0.01}, jump={"XI": 0.004}, job_scatter={"IY": 0.003})
    variance = 0.01**2 / 12 + 0.002**2 + 0.003**2
    assert moving.infidelity == pytest.approx(variance / 4, rel=1e-3)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_markovian_transmons_match_qiskit(size):
    transmons, qubits = Transmons(haar(size)), range(size)

    def relaxation(seconds):
        lifetimes = transmons.lifetimes
        return [(noise.thermal_relaxation_error(*lifetimes[q], seconds), [q]) for q in qubits]

    parts = [
        (Operator(expm(-0.5j * angle * Pauli(label).to_matrix())), qubits)
        for label, angle in transmons.angles.items()
        if angle
    ]
    parts.append((noise.depolarizing_error(0.0012, size), qubits))
    error = on_qubits(size, *parts, *relaxation(68e-9))
    own = RXGate(np.pi / 2 + 0.003), noise.depolarizing_error(0.0003, 1)
    pulse = on_qubits(size, *((one, [q]) for q in qubits for one in own), *relaxation(32e-9))
    channels = {"gate": SuperOp(transmons.gate).compose(error).data, "pulse": pulse.data}
    state = reduce(np.kron, [np.diag([1 - one, one]) for one in transmons.excited[:size][::-1]])
    readout = reduce(np.kron, [[[1 - a, b], [a, 1 - b]] for a, b in transmons.flips[:size][::-1]])
    words = design(transmons, 64)
    exact = [readout @ populations(word, channels, state) for word in words]
    np.testing.assert_allclose(transmons.probabilities(words), exact, atol=1e-10)
    assert transmons.infidelity == pytest.approx(true_terms(error)[0], abs=1e-12)


def test_ramsey_echo_and_decay():
    qubit = replace(IDLE, lifetimes=((80e-6, 60e-6),), t2_star=15e-6)
    exact = np.exp(-USES / 60 - (USES / 15) ** 2)
    np.testing.assert_allclose(ramsey(qubit), exact, atol=QUADRATURE_ERROR)
    np.testing.assert_allclose(echo(qubit), np.exp(-2 * USES / 60), atol=1e-8)
    excited = qubit.probabilities([(*FLIP, gates(k)) for k in USES])[:, 1]
    np.testing.assert_allclose(excited, np.exp(-USES / 80), atol=1e-8)


def test_neighbours_beat():
    exact = np.cos(np.pi * 0.02 * USES)
    np.testing.assert_allclose(ramsey(replace(IDLE, neighbours=20e3)), exact, atol=1e-8)


def test_unsteady_angles_decay_as_gaussians():
    pair = replace(CLEAN, gate=UnitaryGate(np.eye(4)), unsteady_zz=0.05)
    chances = pair.probabilities([("pulse", gates(k), "pulse") for k in USES])
    exact = np.exp(-((0.05 * USES) ** 2) / 2)
    np.testing.assert_allclose(chances @ [-1, 1, -1, 1], exact, atol=QUADRATURE_ERROR)
    chances = replace(IDLE, unsteady_amplitude=0.05 / 4).probabilities(
        [((("pulse",), 4 * int(k)),) for k in USES]
    )
    np.testing.assert_allclose(chances @ [1, -1], exact, atol=QUADRATURE_ERROR)


def test_detuned_pulses_follow_their_hamiltonian():
    qubit = replace(IDLE, pulse_duration=1e-7, neighbours=2e6, detuned_pulses=True)
    x, z = Pauli("X").to_matrix(), Pauli("Z").to_matrix()
    pulses = [expm(-0.5j * np.pi * (x / 2 + sign * 0.2 * z)) for sign in (-1, 1)]
    exact = np.mean([np.abs(one @ expm(-0.35j * z) @ one @ one)[:, 0] ** 2 for one in pulses], 0)
    np.testing.assert_allclose(qubit.probabilities([(*FLIP, "rz;0.7", "pulse")])[0], exact)


def test_flicker_has_its_ramsey_time_and_outlasts_an_echo():
    qubit = replace(IDLE, flicker=20e-6)
    assert ramsey(qubit, [20]) == pytest.approx(np.exp(-1), abs=QUADRATURE_ERROR)
    # With S = A / f, the phase has the variance A t^2 (ln(1 / 2 pi f_low t) + 3/2 - gamma) in a
    # Ramsey experiment, and A t^2 ln 2 in an echo. Six Monte Carlo errors are allowed.
    ratio = np.log(2) / (np.log(1 / (2 * np.pi * 20e-6)) + 1.5 - np.euler_gamma)
    exact = np.exp(-ratio * (60 / 20) ** 2)
    assert echo(qubit, [30] * 300).mean() == pytest.approx(exact, abs=0.04)


def test_noise_drawn_for_each_circuit_keeps_its_contrast():
    cosines = ramsey(replace(IDLE, t2_star=2e-6, per_circuit=True), [20] * 400)
    assert np.mean(cosines**2) == pytest.approx(0.5, abs=0.11)  # Six standard errors.


def test_leaked_population():
    qubit = replace(IDLE, leakage=0.01, leaked_reads="2")
    words = [(*FLIP, gates(k)) for k in USES]
    np.testing.assert_allclose(qubit.probabilities(words)[:, 2], 1 - 0.99**USES, atol=1e-9)
    returning = replace(qubit, leakage=1.0, lifetimes=((5e-6, 5e-6),))
    assert returning.probabilities(words)[1, 2] == pytest.approx(np.exp(-2 / 5))
    assert returning.seepage[0] == pytest.approx(1 - np.exp(-2 / 5))


@pytest.mark.parametrize(
    ("reads", "column", "names"),
    [("1", 1, ()), ("0", 0, ()), ("lost", 4, ("lost",)), ("2", 4, ("02", "12", "20", "21", "22"))],
)
def test_how_a_leaked_qubit_reads(reads, column, names):
    pair = replace(CLEAN, leakage=0.3, leaked_reads=reads)
    assert pair.probabilities([(*FLIP, "gate")])[0, [column, 3]] == pytest.approx([0.3, 0.7])
    assert pair.measure(0, num_settings=16, longest=8).leaked_outcomes == names


def test_a_leaked_qubit_turns_its_partner_only_if_asked():
    pair = replace(CLEAN, leakage=1.0, rotations={"ZI": 0.3, "ZZ": 0.2})
    word = (*FLIP, "gate", "pulse", gates(3), "rz;0;0.5", "pulse")
    for phase in 0.0, 0.4:
        chances = replace(pair, partner_phase=phase).probabilities([word])[0]
        assert chances[3] - chances[1] == pytest.approx(np.cos(3 * phase + 0.5))


def test_coherent_leakage_is_a_detuned_rabi_oscillation():
    qubit = replace(IDLE, coherent_leakage=0.3, leaked_reads="2")
    cosine = np.sqrt(1 - 0.3**2)
    step = np.diag([1, np.exp(2.1j)]) @ [[cosine, -0.3], [0.3, cosine]]
    exact = [abs(np.linalg.matrix_power(step, k)[1, 0]) ** 2 for k in USES]
    leaked = qubit.probabilities([(*FLIP, gates(k)) for k in USES])[:, 2]
    np.testing.assert_allclose(leaked, exact, atol=1e-9)


def test_25_numbers_give_what_all_81_give():
    noisy = {"unsteady_zz": 0.01, "partner_phase": 0.3, "unsteady_amplitude": 0.002}
    pair = replace(TYPICAL, gate=haar(2), leakage=0.05, leaked_reads="2", **noisy)
    whole, words = Simulation(pair, coherent=True), design(pair, 8)
    assert (pair.simulation.operations.space.size, whole.operations.space.size) == (25, 81)
    exact = [whole.probabilities(word_schedule(word, 2), Moment(), None) for word in words]
    np.testing.assert_allclose(pair.probabilities(words), exact, atol=1e-10)


def test_the_quadrature_is_converged(monkeypatch):
    pair = MODELLED["T2* of 10 and 14 us"]
    words = design(pair, 256)
    chances = pair.probabilities(words)
    even = np.linspace(-5.5, 5.5, 31)
    axis, still = (even[None], np.exp(-(even**2) / 2)), (np.zeros((1, 1)), np.ones(1))

    def dense(reaches):
        return reduce(quadrature.product_rule, [axis if one else still for one in reaches])

    monkeypatch.setattr(slow, "normal_grid", dense)
    np.testing.assert_allclose(chances, pair.probabilities(words), atol=QUADRATURE_ERROR)


def test_drift_and_jumps_follow_the_provenance():
    qubit = replace(IDLE, drift={"X": 0.02}, jump={"X": 0.01}, switching_t1=3.0)
    qubit = replace(qubit, lifetimes=((50e-6, 100e-6),))
    data = qubit.measure(2, shots=1, num_settings=16, longest=16, jobs=4, expected=True)
    assert data.provenance.positions.tolist() == [0, 1, 2, 3] * 4
    for word, chances, rank in zip(
        data.sequences, data.counts, data.provenance.order(), strict=True
    ):
        angle = 0.02 * (rank / 15 - 0.5) + 0.01 * ((rank >= 8) - 0.5)
        t1 = 50e-6 / (3 if 4 <= rank <= 9 else 1)
        steady = replace(IDLE, rotations={"X": angle}, lifetimes=((t1, 2 * t1),))
        # The extra angle follows the relaxation, which makes a small difference.
        np.testing.assert_allclose(chances, steady.probabilities([word])[0], atol=5e-3)


def test_a_seed_fixes_the_counts_across_pickling():
    transmons = replace(TYPICAL, job_scatter={"ZZ": 0.01})
    data = transmons.measure(5, num_settings=16, longest=8, jobs=2)
    copy = pickle.loads(pickle.dumps(transmons))
    assert copy == transmons
    assert copy.measure(5, num_settings=16, longest=8, jobs=2) == data


def frequencies(backend, circuits):
    result = backend.run(circuits, shots=MANY_SHOTS).result()
    counts = [result.get_counts(row).int_outcomes() for row in range(len(circuits))]
    outcomes = range(2**backend.num_qubits)
    return np.array([[one.get(outcome, 0) for outcome in outcomes] for one in counts]) / MANY_SHOTS


@pytest.mark.parametrize(
    "gate", [CZGate(), haar(2), XGate(), Delay(400, "ns")], ids=lambda g: g.name
)
def test_the_backend_agrees_on_the_products_circuits(gate):
    transmons = replace(TYPICAL, gate=gate, leakage=0.01)
    backend = TransmonBackend(transmons, 1)
    experiment = AmplifiedTomography(gate, backend, seed=1, num_settings=16, max_repetitions=16)
    circuits = experiment.circuits()
    words = [as_word(circuit.metadata.pop(METADATA_KEY)) for circuit in circuits]
    exact = transmons.probabilities(words)
    np.testing.assert_allclose(frequencies(backend, circuits), exact, atol=1e-6)


def test_a_qubit_idles_while_its_partner_is_busy():
    pair = replace(CLEAN, pulse_duration=1e-6, lifetimes=((1e9, 1e9), (20e-6, 20e-6)))
    waiting, shifted = QuantumCircuit(2, 2), QuantumCircuit(2, 2)
    for circuit in waiting, shifted:
        circuit.x(1)
        circuit.sx([0] * 4)
        circuit.barrier()
    shifted.delay(5, 0, "us")
    waiting.measure([0, 1], [0, 1])
    shifted.measure([0, 1], [1, 0])
    found = frequencies(TransmonBackend(pair, 1), [waiting, shifted])
    assert [found[0, 2], found[1, 1]] == pytest.approx(np.exp([-4 / 20, -9 / 20]), abs=1e-6)


def test_the_backend_honours_its_options_and_refuses_other_gates():
    backend, circuit = TransmonBackend(TYPICAL, 1), QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.measure_all()
    first, second = (backend.run(circuit, shots=777, seed_simulator=4).result() for _ in range(2))
    assert first.get_counts() == second.get_counts()
    assert first.get_counts().shots() == 777
    (other := QuantumCircuit(2)).cx(0, 1)
    with pytest.raises(ValueError, match="no cx"):
        backend.run(other)


def test_other_experiments_run_on_the_backend():
    backend = TransmonBackend(TYPICAL, 1)
    benchmark = InterleavedRB(CZGate(), (0, 1), [1, 2], backend, num_samples=2, seed=1)
    data = benchmark.run(backend_run=True, analysis=None).block_for_results().data()
    assert len(data) == 8
    assert min(one["counts"]["00"] for one in data) > 850
    device = DeviceTomography(
        backend, seed=1, num_settings=16, max_repetitions=8, measure_qubits=False
    )
    assert len(device.run(analysis=None).block_for_results().data()) == 16
