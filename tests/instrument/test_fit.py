import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RYGate, RZGate
from qiskit.quantum_info import Choi, SuperOp

from benchmarks.truths import instruments
from benchmarks.truths.instruments import Case, identity, measured, reported
from qiskit_lowrank_qpt import (
    ALS,
    InstrumentTomography,
    MaximumLikelihood,
    compare,
    load,
    plot,
    reconstruct,
    save,
    write_report,
)
from qiskit_lowrank_qpt.fitting.deviance import Deviance
from qiskit_lowrank_qpt.instrument import InstrumentData
from qiskit_lowrank_qpt.instrument.model import InstrumentModel
from qiskit_lowrank_qpt.operators.instrument import Instrument
from tests.oracles import codes, haar_kraus
from tests.statistics import assert_covers, assert_within_bars

CASES = {
    "measurement": instruments.noisy_measurement,
    "spectator": instruments.with_spectators,
    "conditional": instruments.conditional_reset,
    "parity": instruments.parity_check,
    "three bits": instruments.three_bits,
}


def fitted(case, seed=1, shots=10**5, expected=True, method=None, **keywords):
    data, readout = case.counts(seed, shots, expected=expected, **keywords)
    return reconstruct(data, target=case.ideal, readout=readout, method=method, seed=seed)


@pytest.mark.parametrize("name", CASES)
def test_expected_counts_give_every_number(name):
    result = fitted(case := CASES[name]())
    numbers = reported(result)
    assert numbers.keys() == case.truths.keys()
    # The choice of a few of all settings moves a number by a part of its bar, whatever the shots.
    for key, truth in case.truths.items():
        assert_within_bars(numbers[key], truth, widest=2e-3)
    errors = [abs(numbers[key].n - one) for key, one in case.truths.items() if key[0] != "fidelity"]
    assert np.mean(errors) < 1e-4
    assert case.distance(result.outcomes) < (0.02 if case.num_qubits < 3 else 0.05)
    assert all(one.is_cp() for one in result.outcomes)
    assert np.allclose(sum(one.data for one in result.outcomes), Choi(result.channel).data)
    assert not result.warnings


@pytest.mark.parametrize("name", ["measurement", "conditional", "spectator", "parity"])
def test_the_circuit_gives_the_ideal_instrument(name):
    case = CASES[name]()
    assert np.allclose(case.experiment()._target.chois(), [Choi(one).data for one in case.ideal])


@pytest.mark.parametrize("num_settings", [144, 324])
def test_too_low_a_rank_does_not_bias_the_numbers(num_settings):
    case = instruments.with_spectators()
    result = fitted(case, shots=1000, method=MaximumLikelihood(2), num_settings=num_settings)
    assert codes(result) <= {"rank-too-low"}
    numbers = reported(result)
    for key, truth in case.truths.items():
        assert_within_bars(numbers[key], truth, 0.3 if num_settings == 324 else None)


@pytest.mark.parametrize(("name", "runs"), [("measurement", 40), ("spectator", 10)])
def test_the_bars_are_those_of_the_scatter(name, runs):
    case = CASES[name]()
    results = [reported(fitted(case, seed, 1000, expected=False)) for seed in range(runs)]
    # The other assignments only repeat these.
    keys = [key for key in case.truths if key[:2] != ("assignment", 0)]
    assert_covers([(one[key], case.truths[key]) for one in results for key in keys])


def test_the_calibration_adds_its_noise():
    case = instruments.noisy_measurement()
    data, readout = case.counts(1, 10**6, expected=True)
    rough = type(readout)(readout.matrices, np.full((1, 2), 1000))
    flips = reconstruct(data, target=case.ideal, readout=rough).flips[0]
    # A flip from 0 is (P(1) - P(1|0)) / contrast, and P(1|0) = 0.01 is known from 1000 shots.
    assert flips[0].s == pytest.approx(np.sqrt(0.0105 * 0.99 / 1000) / 0.96, rel=0.05)


def test_the_gradient_is_that_of_the_deviance():
    data, readout = instruments.with_spectators().counts(1, num_settings=20)
    model, loss = InstrumentModel(data, readout), Deviance(data)
    start = Instrument(haar_kraus(4, 6, 1).reshape(2, 3, 4, 4), 0.1)
    point, space = model.point(start), model.geometry(start)
    step = 1e-6 * space.project(point, np.random.default_rng(1).normal(size=len(point)))
    ahead, behind = (model.evaluate(space.retract(point, s * step), loss)[0] for s in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(model.evaluate(point, loss)[1] @ step, rel=1e-5)


def test_no_target_is_needed():
    case = instruments.unstructured()
    data, readout = case.counts(1, 10**5, expected=True)
    result = reconstruct(data, readout=readout, seed=1)
    assert case.distance(result.outcomes) < 0.01
    assert result.process_fidelity is None
    chance = case.probabilities([["Z+", "Z-"]], [["Z", "Z"]])[0, 1].sum()
    assert result.assignment[1][2].n == pytest.approx(chance, abs=1e-3)
    assert "Outcome 1 from |10>" in result.summary()


def test_shrinking_brings_the_maps_nearer_the_truth(monkeypatch):
    case = instruments.with_spectators()
    data, readout = case.counts(1)

    def distance():
        result = reconstruct(data, readout=readout, target=case.ideal, error_bars=False, seed=1)
        return case.distance(result.outcomes)

    shrunk = distance()
    monkeypatch.setattr("qiskit_lowrank_qpt.instrument.shrinkage._STRENGTHS", ())
    assert shrunk < 0.95 * distance()


def test_a_faulty_start_moves_the_numbers_as_far_as_is_said(monkeypatch):
    case = instruments.conditional_reset()
    # With a perfect readout, the calibration's limit on the start is the start itself.
    perfect = np.zeros((1, 2))
    monkeypatch.setattr(Case.probabilities, "__defaults__", (0.0, None, perfect))
    result = fitted(case, start_error=0.01)
    numbers = reported(result)
    for kind in "assignment", "flips":
        moved = max(abs(numbers[key].n - one) for key, one in case.truths.items() if key[0] == kind)
        assert result.preparation_shifts[kind] == pytest.approx(moved, rel=0.02)
    assert "at most 1.0%" in result.summary()


def test_an_outcome_that_never_occurs():
    circuit = QuantumCircuit(2, 1)
    circuit.measure(1, 0)
    maps = [identity(1), 0 * identity(1)]
    case = Case(circuit, maps, maps, instruments.unchanged(1), (0,), (0,))
    data, readout = case.counts(1, expected=True)
    result = reconstruct(data, target=case.experiment()._target, readout=readout, seed=1)
    assert result.process_fidelity.n == pytest.approx(1, abs=1e-3)
    assert result.assignment[1][0].n < 1e-6 < result.assignment[1][0].s < 1e-3
    assert result.assignment[0][1] is None
    assert np.abs(result.outcomes[1].data).max() < 1e-4
    assert not result.warnings


def test_an_outcome_that_should_occur_and_does_not():
    case = instruments.noisy_measurement()
    case.maps = measured(identity(1), 0, wrong=(0, 1))
    result = fitted(case, shots=1000)
    assert result.process_fidelity.n == pytest.approx(0.25, abs=0.005)
    assert result.process_fidelity.s < 0.02
    assert result.assignment[0][1].n == pytest.approx(1, abs=1e-3)


def test_basis_states_alone_give_what_they_determine():
    case, labels = instruments.with_spectators(), np.array(["Z+", "Z-"])
    prepared, bases = labels[[[0, 0], [1, 0], [0, 1], [1, 1]]], np.full((4, 2), "Z")
    chances = case.probabilities(prepared, bases, flips=np.zeros((2, 2)))
    data = InstrumentData.from_labels(prepared, bases, np.round(1e5 * chances))
    result = reconstruct(data, target=case.circuit, seed=1)
    assert result.assignment[0][1].n == pytest.approx(case.truths["assignment", 0, 1], abs=1e-5)
    assert result.assignment[0][1].s == pytest.approx(np.sqrt(0.05 * 0.95 / 2e5), rel=0.01)
    assert np.isinf([result.dephasing[0].s, result.process_fidelity.s]).all()
    assert codes(result) == {"too-few-settings"}
    assert result.summary().count("not determined") == 3
    plot(result)


def test_counts_that_no_instrument_gives_are_named():
    case = instruments.noisy_measurement()
    data, readout = case.counts(1, expected=True)
    counts = data.by_outcome.copy()
    row = np.flatnonzero(data.merged.preparations[:, 0] == "Z-")[0]
    counts[row] = counts[row, ::-1]
    wrong = InstrumentData.from_settings(data.states, data.bases, counts)
    assert codes(reconstruct(wrong, readout=readout, seed=1)) == {"no-channel-fits"}


def test_count_dictionaries_have_the_recorded_bits_on_the_left():
    labels = [["Z+", "Z-"]], [["Z", "X"]]
    data = InstrumentData.from_labels(*labels, [{"1 01": 3, "0 10": 5}])
    assert data.by_outcome.tolist() == [[[0, 0, 5, 0], [0, 3, 0, 0]]]
    other = InstrumentData.from_labels([["X+", "Y-"]], [["Y", "Z"]], [{"1 11": 2}])
    assert (data + other)[1] == other
    with pytest.raises(ValueError, match="rightmost registers"):
        InstrumentData.from_labels(*labels, [{"01 1": 3}])
    with pytest.raises(ValueError, match="may record 3 bits"):
        InstrumentData.from_labels(*labels, np.ones((1, 16, 4)))
    with pytest.raises(ValueError, match="plain maximum likelihood"):
        reconstruct(data, method=ALS())
    with pytest.raises(ValueError, match="and 1 outcome"):
        reconstruct(data, target=SuperOp(np.eye(16)))


def test_a_result_is_saved_drawn_and_compared(tmp_path):
    case = instruments.with_spectators()
    before = fitted(case, shots=10**4)
    save(before, tmp_path / "saved.json")
    assert load(tmp_path / "saved.json").summary() == before.summary()
    write_report(before, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    assert "Misread outcomes are the largest error" in before.summary()
    case.maps = [one.compose(instruments.dephasing(0.05), [0]) for one in case.maps]
    after = fitted(case, shots=10**4)
    changes = {(one.name, one.where) for one in compare(before, after).changes}
    assert changes == {("infidelity", (0, 1)), ("dephasing", (0,))}
    assert "Dephasing of an idle qubit is the largest error" in after.summary()


def line(result, name):
    return next(one for one in result.summary().splitlines() if one.startswith(name))


def test_each_assignment_error_stands_under_its_own_name():
    case = instruments.noisy_measurement()
    case.maps = measured(identity(1), 0, wrong=(0.02, 0.05))
    result = fitted(case)
    for name, chance in ("0 read as 1", 0.02), ("1 read as 0", 0.05):
        assert float(line(result, name).split()[4]) == pytest.approx(chance, abs=1e-4)


@pytest.mark.parametrize("indices", [None, (1, 0)])
def test_routing_does_not_permute_the_target(indices):
    circuit = QuantumCircuit(3, 1)
    circuit.ry(0.3, 0)
    circuit.cx([0, 1, 0], [1, 2, 2])
    circuit.measure(2, 0)
    chain = [[0, 1], [1, 0], [1, 2], [2, 1]]
    routed = transpile(circuit, coupling_map=chain, initial_layout=[1, 0, 2], seed_transpiler=1)
    assert routed.layout.final_index_layout() != [1, 0, 2]
    right = InstrumentTomography(circuit, preparation_indices=indices)._target
    for process, target in (routed, circuit), (routed, routed), (circuit, routed):
        experiment = InstrumentTomography(process, target=target, preparation_indices=indices)
        assert experiment._target.is_close(right)
    assert Instrument.from_qiskit(routed).is_close(Instrument.from_qiskit(circuit))


def test_a_target_keeps_its_depolarising_part():
    case = instruments.noisy_measurement()
    target = Instrument(Instrument.from_qiskit(case.ideal).kraus, 0.3)
    data, readout = case.counts(1, 10**5, expected=True)
    case.ideal = [SuperOp(Choi(one)) for one in target.chois()]
    result = reconstruct(data, target=target, readout=readout, seed=1)
    assert result.process_fidelity.n == pytest.approx(case.truths["fidelity",], abs=1e-3)


def test_a_turn_is_what_follows_the_ideal_gate():
    case = instruments.with_spectators()
    case.ideal = [one.compose(SuperOp(RYGate(1.0)), [0]) for one in case.ideal]
    case.maps = [one.compose(SuperOp(RZGate(0.2)), [0]) for one in case.ideal]
    turns = fitted(case).rotations[0]
    assert [turns[axis].n for axis in "XYZ"] == pytest.approx([0, 0, 0.2], abs=1e-3)


def test_a_qubit_without_coherence_has_no_angle():
    case = instruments.with_spectators()
    faint = SuperOp(instruments.dephasing(0.495)).compose(SuperOp(RZGate(3.0)))
    case.maps = [one.compose(faint, [0]) for one in case.ideal]
    result = fitted(case, shots=1000)
    assert np.isinf(result.rotations[0]["Z"].s)
    assert "too little coherence" in line(result, "Qubit 0 turned")
    assert "Dephasing" in line(result, "Next step")
    assert not result.warnings


def with_reset():
    case = instruments.with_spectators()
    case.ideal = [one.compose(instruments.damping(1), [1]) for one in case.ideal]
    return case


@pytest.mark.parametrize(
    ("make", "fault", "qubit", "advice"),
    [
        (instruments.parity_check, instruments.dephasing(0.1), 0, "none of these"),
        (instruments.with_spectators, RXGate(0.4), 0, "A rotation"),
        (with_reset, instruments.damping(0.1), 0, "Wrong final states"),
        (with_reset, instruments.damping(0, 0.1), 1, "The reset leaves"),
    ],
)
def test_the_next_step_names_the_largest_cause(make, fault, qubit, advice):
    case = make()
    fault = SuperOp(fault).compose(instruments.damping(0.01))
    case.maps = [one.compose(fault, [qubit]) for one in case.ideal]
    assert advice in line(fitted(case, shots=10**4), "Next step")


def test_without_a_calibration_a_faulty_start_shows_in_the_final_state():
    case = instruments.noisy_measurement()
    case.maps = case.ideal
    labels = [[state] for state in instruments.STATES for _ in "XYZ"], [[one] for one in "XYZ"] * 6
    chances = case.probabilities(*labels, start_error=0.01, flips=np.zeros((1, 2)))
    data = InstrumentData.from_labels(*labels, np.round(1e5 * chances))
    result = reconstruct(data, target=case.ideal, seed=1)
    assert result.flips[0][0].n == pytest.approx(0.01, rel=0.02)
    assert result.preparation_shifts["flips"] == pytest.approx(0.01, rel=0.02)
