"""The qubits of a map and its faults, from expected counts of qubits that all differ."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from qiskit.circuit.library import UnitaryGate
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from uncertainties import ufloat

from benchmarks.truths.transmons import Transmons
from qiskit_lowrank_qpt import plot, write_report
from qiskit_lowrank_qpt.device import reconstruct_device
from qiskit_lowrank_qpt.device.qubits import QubitNumbers, _combined, site_of
from qiskit_lowrank_qpt.device.summary import _lifetime_rows
from qiskit_lowrank_qpt.support.notices import Notice
from tests.device.known import DETUNING, FLIPS, STATIC_ZZ, SX_ANGLE, T1, T2, WHITE, X_ANGLE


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
def test_each_qubit_gets_its_own_numbers(known_map, column, truths, widest):
    table = known_map.qubit_table()
    assert list(table.qubit) == list(truths)
    assert np.all(np.abs(table[column] - list(truths.values())) < 0.5 * table[f"{column}_std"])
    assert np.abs(table[column] - list(truths.values())).max() < widest / 2
    assert table[f"{column}_std"].median() < widest


def test_the_backend_s_figures_stand_beside_ours(known_map):
    row, target = known_map.qubit_table().iloc[1], FakeManilaV2().target
    times = target.qubit_properties[3]
    assert (row.reported_t1, row.reported_t2) == (times.t1, times.t2)
    assert row.reported_sx_infidelity == pytest.approx(1.5 * target["sx"][3,].error)
    assert row.reported_readout_error == target["measure"][3,].error
    assert np.isnan(row.t2_star)


def test_each_coupler_gets_its_static_zz_and_is_found_in_either_order(known_map):
    for row in known_map.table().itertuples():
        truth = STATIC_ZZ[tuple(sorted(row.coupler))]
        assert abs(row.static_zz - truth) < 0.5 * row.static_zz_std < 500
        assert known_map.gates[row.coupler[::-1]] is known_map.gates.get(row.coupler)
        assert row.coupler[::-1] in known_map.gates
    assert (known_map.gates.get((2, 4)), len(known_map.gates)) == (None, 2)
    with pytest.raises(KeyError):
        known_map.gates[2, 4]


def test_the_summary_leads_with_what_is_worth_mending_by_its_cost(known_map):
    assert [(one.name, sorted(one.where)) for one in known_map._faults] == [
        ("detuning", [3]),
        ("static ZZ", [3, 4]),
        ("sx angle", [2]),
        ("ZZ rotation", [2, 3]),
        ("x angle", [4]),
    ]
    lines = known_map.summary().splitlines()
    assert lines[0].startswith("Worth mending")
    for line, words in zip(
        lines[2:], ["qubit 2: sx turns 0.0", " rotation of 0.0", "rad too little"], strict=False
    ):
        assert words in line
    assert "The sx of device qubit 2 turns 0.0" in known_map.gates[2, 3].summary()
    assert "The sx of" not in known_map.gates[3, 4].summary()


def test_a_fit_that_has_failed_says_nothing_of_its_qubit(known_map):
    failed = [
        replace(one, warnings=(Notice("far-from-target", "No."),)) for one in known_map.flip_fits
    ]
    table = replace(known_map, flip_fits=failed).qubit_table()
    assert table.x_angle.isna().all()
    assert list(table.warnings) == [["far-from-target"]] * 3


def test_the_picture_and_the_report_show_the_qubits(known_map, tmp_path):
    axes = plot(known_map).axes[0]
    assert axes.collections[2].get_array().data == pytest.approx(1e6 * known_map.qubit_table().t2)
    assert {"detuning", "sx angle"} <= {text.get_text() for text in axes.texts}
    write_report(known_map, tmp_path / "map.html")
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
    known_map = reconstruct_device(
        replace(planned, sequences=[gate, None], idling=[idle], flips=())
    )
    row, qubits = known_map.table().iloc[0], known_map.qubit_table().set_index("qubit")
    assert abs(row.leakage - 0.002) < 0.5 * row.leakage_std < 2e-4
    assert abs(row.slow_noise - 0.02) < 0.5 * row.slow_noise_std < 2e-3
    assert (coupler.pair, "leakage") == known_map._faults[0][1:3]
    own = qubits.loc[list(site_of(idle))]
    assert np.all(np.abs(own.t2_star - list(times)) < 0.5 * own.t2_star_std)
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


def test_the_summary_of_any_map_fits_on_one_screen(known_map):
    warnings = tuple(Notice(f"kind-{at}", "Couplers (2, 3). It is odd.") for at in range(9))
    left_out = {(at, at + 1): f"reason {at}" for at in range(10, 20)}
    with mock.patch.object(type(known_map), "left_out", left_out):
        troubled = replace(known_map, warnings=warnings)
        troubled.__dict__["_faults"] = 30 * list(known_map._faults)
        troubled.__dict__["_records"] = 70 * list(known_map._records)
        assert 20 < len(troubled.summary().splitlines()) <= 25
        assert len(troubled.summary(full=True).splitlines()) > 50


def test_the_worst_lifetime_says_how_many_unresolved_ones_may_be_worse():
    rates = [(1 / 100e-6, 200), (1 / 20e-6, 25_000), (1 / 80e-6, 100), (1 / 500e-6, 2000)]
    qubits = {at: QubitNumbers({"t2_rate": ufloat(*rate)}, []) for at, rate in enumerate(rates)}
    (_, t1), (_, t2) = _lifetime_rows(qubits)
    assert t1 == "not measured or not resolved"
    assert t2 == (
        "median 100.0 +/- 2.1 us, worst 80.00 +/- 0.65 us on qubit 2 "
        "(resolved on 2 of 4; 1 of the rest may be worse)"
    )


def test_a_coupler_s_largest_part_is_named_by_the_device_s_qubits(known_map):
    other, record = replace(known_map), known_map._records[0]
    other.__dict__["_records"] = [record | {"leading_term": "XI rotation"}]
    assert f"largest part: X{record['coupler'][1]} rotation" in other.summary()
