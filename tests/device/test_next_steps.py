"""A map as a simulator, a target and a source of chains, on a device whose qubits all differ."""

import logging
import pickle
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CXGate, IGate, RZZGate, XGate
from qiskit.quantum_info import PTM, Choi, QubitSparsePauli, SuperOp, process_fidelity
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import norm
from uncertainties import ufloat

from benchmarks.truths.devices import distribution
from qiskit_lowrank_qpt import compare, load, save
from qiskit_lowrank_qpt.device import chain
from qiskit_lowrank_qpt.device.learned import Idling
from qiskit_lowrank_qpt.device.noise import _Wait
from qiskit_lowrank_qpt.device.reported import ReportedTarget
from tests.device.known import DETUNING, FLIPS, SX_ANGLE, T1, T2, WHITE, X_ANGLE

MANILA = FakeManilaV2().target


def acting(backend, operation, qubits):
    """Return what the simulator does to these qubits."""
    circuit = QuantumCircuit(5)
    circuit.append(operation, qubits)
    model, choi = backend.options.noise_model, QuantumCircuit(5 + len(qubits))
    for at, qubit in enumerate(qubits):
        choi.h(5 + at)
        choi.cx(5 + at, qubit, label="exact")
    choi.compose(circuit, inplace=True)
    choi.save_density_matrix([*qubits, *range(5, choi.num_qubits)])
    state = AerSimulator(method="density_matrix", noise_model=model).run(choi).result().data()
    return SuperOp(Choi(2 ** len(qubits) * np.asarray(state["density_matrix"])))


def zeros(backend, circuit, qubit):
    """Return the chance that a qubit reads 0."""
    chances = distribution(circuit, backend.options.noise_model)
    return chances[np.arange(len(chances)) >> qubit & 1 == 0].sum()


@pytest.fixture(scope="module")
def backend(known_map):
    return known_map.to_backend()


def test_measured_gates_get_the_fitted_channels(known_map, backend):
    for pair, gate in known_map.gates.items():
        assert acting(backend, CXGate(), pair).data == pytest.approx(
            SuperOp(gate.channel).data, abs=1e-7
        )
    for gate in known_map.flip_fits:
        found = acting(backend, XGate(), gate.device_qubits)
        assert found.data == pytest.approx(SuperOp(gate.channel).data, abs=1e-7)


@pytest.mark.parametrize("qubit", T1)
def test_a_wait_relaxes_dephases_and_turns(backend, qubit):
    (up, down), excited, ramsey = FLIPS[qubit], QuantumCircuit(5), QuantumCircuit(5)
    excited.x(qubit)
    excited.delay(50, qubit, "us")
    assert zeros(backend, excited, qubit) == pytest.approx(
        1 - up - (1 - up - down) * np.exp(-50e-6 / T1[qubit]), abs=0.01
    )
    ramsey.h(qubit)
    ramsey.delay(round(10e-6 / MANILA.dt), qubit)
    ramsey.rx(np.pi / 2, qubit)
    signal = np.exp(-10e-6 / T2[qubit]) * np.sin(2 * np.pi * DETUNING[qubit] * 10e-6)
    expected = down + (1 - up - down) * (1 + signal) / 2
    assert zeros(backend, ramsey, qubit) == pytest.approx(expected, abs=0.015)


def test_twelve_x_gates_add_up_their_wrong_angle(known_map, backend):
    circuit = QuantumCircuit(5)
    for _ in range(12):
        circuit.x([2, 4])

    def truth(qubit, angle):
        signal = (1 - WHITE[qubit]) ** 12 * np.cos(12 * angle)
        return FLIPS[qubit][1] + (1 - sum(FLIPS[qubit])) * (1 + signal) / 2

    assert zeros(backend, circuit, 4) == pytest.approx(truth(4, X_ANGLE[4]), abs=0.002)
    # Without a round of its own, x is taken to miss by twice what sx does.
    derived = replace(known_map, flip_fits=()).to_backend()
    assert zeros(derived, circuit, 2) == pytest.approx(truth(2, 2 * SX_ANGLE[2]), abs=0.003)


def test_what_was_not_measured_is_named_and_has_the_reported_error(known_map, caplog):
    target = ReportedTarget.of(MANILA).to_target()
    target.add_instruction(RZZGate(Parameter("a")), {(2, 3): InstructionProperties(1e-7, 0.008)})
    chip = replace(known_map.data.chip, reported=ReportedTarget.of(target))
    device = replace(known_map, data=replace(known_map.data, chip=chip))
    with caplog.at_level(logging.WARNING):
        backend = device.to_backend()
    assert "2 cx: noise that is derived" in caplog.text
    assert "1 rzz" in caplog.text
    sources = device.noise_sources().set_index(["instruction", "qubits"]).source.to_dict()
    assert {key for key, source in sources.items() if source == "exact"} == {
        ("rz", (qubit,)) for qubit in range(5)
    }
    for gate, qubits in (
        (RZZGate(0.3), (2, 3)),
        (CXGate(), (0, 1)),
        (XGate(), (0,)),
        (IGate(), (3,)),
    ):
        least = target[gate.name][qubits].error * (1 + 2.0 ** -len(qubits))
        assert sources[gate.name, qubits] == "reported"
        assert (
            least * 0.9999 < 1 - process_fidelity(acting(backend, gate, qubits), gate) < 3 * least
        )
    backwards = next(iter(known_map.gates))[::-1]
    assert 1 - process_fidelity(acting(backend, CXGate(), backwards), CXGate()) > 0.008
    circuit = QuantumCircuit(5)
    circuit.reset(3)
    circuit.x(0)
    circuit.delay(50, 0, "us")
    assert zeros(backend, circuit, 3) == pytest.approx(0.98 * 0.95 + 0.05**2, abs=0.002)
    decayed = 1 - np.exp(-50e-6 / MANILA.qubit_properties[0].t1)
    assert zeros(backend, circuit, 0) == pytest.approx(decayed, abs=0.02)


def test_the_backend_routes_and_schedules(backend):
    circuit = QuantumCircuit(5)
    for _ in range(40):
        circuit.cx(2, 4)
        circuit.barrier()
    circuit.measure_all()
    placed = transpile(circuit, backend, initial_layout=list(range(5)), scheduling_method="alap")
    pairs = {
        tuple(placed.find_bit(q).index for q in one.qubits) for one in placed if one.name == "cx"
    }
    assert pairs <= set(MANILA["cx"])
    counts = pickle.loads(pickle.dumps(backend)).run(placed, seed_simulator=1).result().get_counts()
    assert 300 < counts["00000"] < 850


def test_the_target_has_our_figures_and_steers_the_layout(known_map, tmp_path):
    save(known_map, tmp_path / "map.json")
    target = load(tmp_path / "map.json").to_target()
    assert (target.dt, target.pulse_alignment) == (MANILA.dt, MANILA.pulse_alignment)
    assert target["cx"][2, 3].duration == MANILA["cx"][2, 3].duration
    assert target["cx"][0, 1].error == MANILA["cx"][0, 1].error
    assert target["cx"][2, 3].error == pytest.approx(
        0.8 * (1 - known_map.gates[2, 3].process_fidelity.n)
    )
    assert target["measure"][3,].error == pytest.approx(0.035, abs=0.001)
    assert target["x"][3,].error == pytest.approx(WHITE[3] / 2, rel=0.05)
    assert target.qubit_properties[4].t1 == pytest.approx(T1[4], rel=0.03)

    def layout(device):
        circuit = QuantumCircuit(2)
        for _ in range(30):
            circuit.cx(0, 1)
            circuit.barrier()
        placed = transpile(circuit, target=device.to_target(), seed_transpiler=1)
        return set(placed.layout.final_index_layout())

    good = known_map.gates[3, 4]
    turned = replace(good, generators={**good.generators, "gate": good.lindbladian.scaled(20)})
    fits = [turned if fit is good else fit for fit in known_map.fits]
    assert layout(known_map) == {3, 4} != layout(replace(known_map, fits=fits))


@pytest.mark.parametrize("edges", [CouplingMap.from_grid(2, 4), CouplingMap.from_ring(7)])
def test_the_best_chain_is_that_of_an_exhaustive_search(edges):
    rng = np.random.default_rng(1)
    # High numbers reach beyond the first word of the set of visited qubits.
    costs = {(20 * a, 20 * b): rng.random() for a, b in edges if a < b}
    qubits, either = rng.random(141), costs | {pair[::-1]: cost for pair, cost in costs.items()}

    def total(line):
        return sum(either.get(pair, np.inf) for pair in pairwise(line)) + qubits[list(line)].sum()

    for length in range(2, edges.size() + 1):
        best = min(permutations(range(0, 20 * edges.size(), 20), length), key=total)
        assert chain.best_chain(costs, qubits, length) == list(min(best, best[::-1]))
    assert chain.best_chain(costs, qubits, edges.size() + 1) is None


def test_a_map_gives_its_best_chain(known_map):
    assert (known_map.best_chain(2), known_map.best_chain(3)) == ([3, 4], [2, 3, 4])
    worse = replace(known_map.gates[3, 4], process_fidelity=ufloat(0.99, 1e-4))
    later = replace(known_map, fits=[known_map.fits[0], worse])
    assert (later.best_chain(2), later.best_chain(2, with_readout=True)) == ([2, 3], [3, 4])
    with pytest.raises(ValueError, match="No line of 4 qubits"):
        known_map.best_chain(4)


def test_a_layer_s_map_acts_on_the_device_s_qubits(known_map):
    pair = next(one for one in known_map.gates if 4 in one)
    layer, own = (
        known_map.to_pauli_lindblad_map([pair]),
        known_map.gates[pair].to_pauli_lindblad_map(),
    )
    assert layer.num_qubits == 5
    for label in "XI", "IY", "ZX":
        placed = QubitSparsePauli.from_sparse_label(
            (
                label[::-1].replace("I", ""),
                [qubit for qubit, letter in zip(pair, label[::-1], strict=True) if letter != "I"],
            ),
            5,
        )
        assert layer.pauli_fidelity(placed) == pytest.approx(
            own.pauli_fidelity(QubitSparsePauli(label)), abs=1e-12
        )
    for couplers, words in [
        (list(known_map.gates), "share a qubit"),
        ([pair[::-1]], "Use the measured direction"),
        ([(0, 1)], "not in the map"),
    ]:
        with pytest.raises(ValueError, match=words):
            known_map.to_pauli_lindblad_map(couplers)


def test_two_maps_differ_where_the_device_did(known_map):
    assert compare(known_map, known_map).changes == []
    idle, flip = known_map.idle_fits[1], known_map.flip_fits[0]

    def changed(fit, name, place, step):
        values = fit.numbers["gate"][name].copy()
        values[0, place] += step
        return replace(fit, numbers={**fit.numbers, "gate": {**fit.numbers["gate"], name: values}})

    at, gate = idle.data.qubits.index("4"), known_map.gates[3, 4]
    later = replace(
        known_map,
        fits=[
            changed(fit, "rotations", -1, 0.01) if fit is gate else fit for fit in known_map.fits
        ],
        idle_fits=[
            known_map.idle_fits[0],
            changed(idle, "t1_rate", at, idle.numbers["gate"]["t1_rate"][0, at]),
        ],
        flip_fits=[changed(flip, "rotations", 0, 0.03), *known_map.flip_fits[1:]],
    )
    changes = compare(known_map, later).changes
    assert [(one.name, sorted(one.where)) for one in changes] == [
        ("T1", [4]),
        ("x angle", [2]),
        ("ZZ rotation", [3, 4]),
    ]
    assert (changes[0].before.n, changes[0].after.n) == pytest.approx((T1[4], T1[4] / 2), rel=0.03)
    assert changes[0].error_bars < 0 < changes[1].error_bars
    fewer = replace(known_map.data.chip, couplers=known_map.data.chip.couplers[:1])
    with pytest.raises(ValueError, match=r"only one has \(3, 4\)"):
        compare(known_map, replace(known_map, data=replace(known_map.data, chip=fewer)))
    failed = compare(known_map, replace(known_map, fits=[known_map.fits[0], "its fit failed"]))
    assert [(sorted(at), names[0]) for at, names in failed.unmatched.items()] == [
        ([3, 4], "infidelity")
    ]
    assert "only one result has numbers" in failed.summary()
    assert failed.threshold == pytest.approx(norm.isf(0.001 / 2 / len(failed.differences)))


def with_chip(device, **fields):
    return replace(device, data=replace(device.data, chip=replace(device.data.chip, **fields)))


def test_a_symmetric_gate_is_compared_across_its_directions(known_map):
    couplers, fit = known_map.data.chip.couplers, known_map.fits[0]

    def turned(place, reverse):
        rotations = fit.numbers["gate"]["rotations"].copy()
        rotations[0, place] += 0.05
        numbers = {"gate": {**fit.numbers["gate"], "rotations": rotations}}
        changed = replace(fit, numbers=fit.numbers | numbers)
        own = [
            replace(one, gate="cz", qubits=one.pair[:: -1 if reverse else 1]) for one in couplers
        ]
        return with_chip(replace(known_map, fits=[changed, known_map.fits[1]]), couplers=own)

    def rotations(before, after):
        return [one.name for one in compare(before, after).changes if "rotation" in one.name]

    # IZ and ZI are the same qubit's, where the pair ran the other way round.
    assert rotations(turned(2, False), turned(11, True)) == []
    assert sorted(rotations(turned(2, False), turned(2, True))) == ["IZ rotation", "ZI rotation"]
    with pytest.raises(ValueError, match=r"different targets on .*: cx and cz"):
        compare(known_map, turned(2, False))


def test_nothing_is_perfect_where_the_backend_reports_nothing(known_map):
    rows = {name: one.copy() for name, one in ReportedTarget.of(MANILA).instructions.items()}
    for name in "cx", "sx":
        rows[name][:, -1] = np.nan
    rows["cx"] = rows["cx"][[tuple(row[:2]) != (3, 2) for row in rows["cx"]]]
    bare = ReportedTarget(rows, np.full((5, 2), np.nan), {"dt": MANILA.dt})
    backend = with_chip(known_map, reported=bare).to_backend()
    for pair in (0, 1), (3, 2), (2, 4):  # Not measured; not native; not coupled.
        assert 0.007 < 1 - process_fidelity(acting(backend, CXGate(), pair), CXGate()) < 0.02
    circuit = QuantumCircuit(5)
    circuit.x(0)
    circuit.delay(T1[3], 0, "s")
    assert zeros(backend, circuit, 0) == pytest.approx(1 - np.exp(-1), abs=0.03)


def test_slow_noise_shrinks_a_ramsey_signal_as_a_gaussian():
    wait = _Wait({0: Idling(1.0, 1.0, t2_star=20e-6)}, None)(Delay(30, "us"), [0])
    assert PTM(SuperOp(wait)).data[1, 1].real == pytest.approx(np.exp(-2.25), rel=1e-3)
