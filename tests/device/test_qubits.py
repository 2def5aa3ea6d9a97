"""The qubits of a map and its faults, from expected counts of qubits that all differ."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RZGate, RZZGate, UnitaryGate
from qiskit.quantum_info import SuperOp
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from uncertainties import ufloat

from benchmarks.gate_sets import on_qubits, populations
from benchmarks.transmons import Transmons
from qiskit_lowrank_qpt import DeviceTomography, plot, write_report
from qiskit_lowrank_qpt.device import reconstruct_device
from qiskit_lowrank_qpt.device.analysis import recorded_device
from qiskit_lowrank_qpt.device.qubits import _combined, site_of
from qiskit_lowrank_qpt.support.notices import Notice

# By device qubit. The device's own durations are used, and its figures are not the truth.
T1 = {2: 150e-6, 3: 90e-6, 4: 60e-6}
T2 = {2: 70e-6, 3: 110e-6, 4: 45e-6}
DETUNING = {2: 0.0, 3: 20e3, 4: -300.0}
SX_ANGLE = {2: 0.06, 3: 0.0, 4: -0.002}
X_ANGLE = {2: 0.001, 3: 0.0, 4: -0.03}
WHITE = {2: 4e-4, 3: 8e-4, 4: 12e-4}
FLIPS = {2: (0.01, 0.03), 3: (0.02, 0.05), 4: (0.005, 0.015)}
STATIC_ZZ = {(2, 3): 1e3, (3, 4): -25e3}


def turn(angle, qubit):
    return SuperOp(RXGate(angle)).compose(SuperOp(noise.depolarizing_error(WHITE[qubit], 1)))


def wait(site, seconds):
    parts = []
    for at, qubit in enumerate(site):
        parts.append((noise.thermal_relaxation_error(T1[qubit], T2[qubit], seconds), [at]))
        parts.append((RZGate(2 * np.pi * DETUNING[qubit] * seconds), [at]))
    phase = np.exp(-2j * np.pi * STATIC_ZZ[tuple(sorted(site))] * seconds)
    shift = np.diag([1, 1, 1, phase])
    return on_qubits(2, *parts).compose(SuperOp(np.kron(shift.conj(), shift)))


def expected(data, gate):
    """Return the counts that these circuits have on average, where the gate acts so."""
    site, readout = site_of(data), np.eye(1)
    pulse = on_qubits(
        len(site), *((turn(np.pi / 2 + SX_ANGLE[q], q), [at]) for at, q in enumerate(site))
    )
    for up, down in map(FLIPS.get, site):
        readout = np.kron([[1 - up, down], [up, 1 - down]], readout)
    channels, start = {"gate": gate.data, "pulse": pulse.data}, np.diag(np.eye(data.dim)[0])
    chances = [readout @ populations(word, channels, start) for word in data.sequences]
    return replace(data, counts=1000 * np.array(chances))


def coupler_gate(data):
    error = SuperOp(noise.depolarizing_error(0.008, 2))
    if 2 in site_of(data):
        error = error.compose(SuperOp(RZZGate(0.05)))
    else:  # This rotation is resolved, but costs too little to be worth mending.
        error = error.compose(SuperOp(RZZGate(0.01)))
    return SuperOp(np.kron(data.targets["gate"].conj(), data.targets["gate"])).compose(error)


@pytest.fixture(scope="module")
def planned():
    experiment = DeviceTomography(FakeManilaV2(), couplers=list(STATIC_ZZ), seed=1)
    return recorded_device(experiment.run(analysis=None, shots=1).block_for_results())


@pytest.fixture(scope="module")
def device(planned):
    seconds = planned.idling[0].provenance.durations["gate"]
    flips = [(one, site_of(one)[0]) for one in planned.flips]
    return reconstruct_device(
        replace(
            planned,
            sequences=[expected(one, coupler_gate(one)) for one in planned.sequences],
            idling=[expected(one, wait(site_of(one), seconds)) for one in planned.idling],
            flips=[expected(one, turn(np.pi + X_ANGLE[q], q)) for one, q in flips],
        )
    )


@pytest.mark.parametrize(
    ("column", "truths", "widest"),
    [
        ("t1", T1, 15e-6),
        ("t2", T2, 15e-6),
        ("detuning", DETUNING, 1e3),
        ("sx_angle", SX_ANGLE, 5e-4),
        ("x_angle", X_ANGLE, 5e-4),
        ("sx_infidelity", {q: 0.75 * WHITE[q] + SX_ANGLE[q] ** 2 / 4 for q in T1}, 1.5e-4),
        ("x_infidelity", {q: 0.75 * WHITE[q] + X_ANGLE[q] ** 2 / 4 for q in T1}, 1.5e-4),
        ("readout_0_as_1", {q: FLIPS[q][0] for q in T1}, 0.003),
        ("readout_1_as_0", {q: FLIPS[q][1] for q in T1}, 0.003),
    ],
)
def test_each_qubit_gets_its_own_numbers(device, column, truths, widest):
    table = device.qubit_table()
    assert list(table.qubit) == list(truths)
    assert np.all(np.abs(table[column] - list(truths.values())) < 0.5 * table[f"{column}_std"])
    assert table[f"{column}_std"].max() < widest


def test_the_backend_s_figures_stand_beside_ours(device):
    row, target = device.qubit_table().iloc[1], FakeManilaV2().target
    times = target.qubit_properties[3]
    assert (row.reported_t1, row.reported_t2) == (times.t1, times.t2)
    assert row.reported_sx_infidelity == pytest.approx(1.5 * target["sx"][3,].error)
    assert row.reported_readout_error == target["measure"][3,].error
    assert np.isnan(row.t2_star)


def test_each_coupler_gets_its_static_zz_and_is_found_in_either_order(device):
    for row in device.table().itertuples():
        truth = STATIC_ZZ[tuple(sorted(row.coupler))]
        assert abs(row.static_zz - truth) < 0.5 * row.static_zz_std < 500
        assert device.gates[row.coupler[::-1]] is device.gates.get(row.coupler)
        assert row.coupler[::-1] in device.gates
    assert (device.gates.get((2, 4)), len(device.gates)) == (None, 2)
    with pytest.raises(KeyError):
        device.gates[2, 4]


def test_the_summary_leads_with_what_is_worth_mending_by_its_cost(device):
    assert [(one.name, sorted(one.where)) for one in device._faults] == [
        ("detuning", [3]),
        ("static ZZ", [3, 4]),
        ("sx angle", [2]),
        ("ZZ rotation", [2, 3]),
        ("x angle", [4]),
    ]
    lines = device.summary().splitlines()
    assert lines[0].startswith("Worth mending")
    for line, words in zip(
        lines[2:], ["qubit 2: sx turns 0.0", " rotation of 0.0", "rad too little"], strict=False
    ):
        assert words in line
    assert "The sx of device qubit 2 turns 0.0" in device.gates[2, 3].summary()
    assert "The sx of" not in device.gates[3, 4].summary()


def test_a_fit_that_has_failed_says_nothing_of_its_qubit(device):
    failed = [
        replace(one, warnings=(Notice("far-from-target", "No."),)) for one in device.flip_fits
    ]
    table = replace(device, flip_fits=failed).qubit_table()
    assert table.x_angle.isna().all()
    assert list(table.warnings) == [["far-from-target"]] * 3


def test_the_picture_and_the_report_show_the_qubits(device, tmp_path):
    axes = plot(device).axes[0]
    assert axes.collections[2].get_array().data == pytest.approx(1e6 * device.qubit_table().t2)
    assert {"detuning", "sx angle"} <= {text.get_text() for text in axes.texts}
    write_report(device, tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text()
    assert page.count("<img") == 3
    assert (
        page.index("Worth mending, the") < page.index("Couplers, the") < page.index("Qubits, with")
    )


def test_leakage_and_slow_noise_reach_the_tables(planned):
    gate, idle = planned.sequences[0], planned.idling[0]
    seconds, coupler = idle.provenance.durations["gate"], planned.chip.couplers[0]
    leaky = Transmons(coupler.operation, leakage=0.008, unsteady_zz=0.02)
    times = (20e-6, 35e-6)
    restless = Transmons(UnitaryGate(np.eye(4)), seconds, rotations={}, t2_star=times)
    gate, idle = (
        replace(data, counts=1000 * transmons.probabilities(data.sequences))
        for data, transmons in [(gate, leaky), (idle, restless)]
    )
    device = reconstruct_device(replace(planned, sequences=[gate, None], idling=[idle], flips=()))
    row, qubits = device.table().iloc[0], device.qubit_table().set_index("qubit")
    assert abs(row.leakage - 0.002) < 0.5 * row.leakage_std < 2e-4
    assert abs(row.slow_noise - 0.02) < 0.5 * row.slow_noise_std < 2e-3
    assert (coupler.pair, "leakage") == device._faults[0][1:3]
    own = qubits.loc[list(site_of(idle))]
    assert np.all(np.abs(own.t2_star - times) < 0.5 * own.t2_star_std)
    assert own.x_angle.isna().all()


@pytest.mark.parametrize(
    ("values", "shared", "mean", "bar"),
    [
        ((1.0, 2.0), False, 1.36, 2.4),
        ((1.0, 2.0), True, 1.36, 3.36),
        ((0.0, 25.0), False, 9.0, 5 * 2.4),
    ],
)
def test_estimates_are_combined_by_their_bars(values, shared, mean, bar):
    found = _combined([ufloat(values[0], 3.0), ufloat(values[1], 4.0)], shared)
    assert (found.n, found.s) == pytest.approx((mean, bar))
