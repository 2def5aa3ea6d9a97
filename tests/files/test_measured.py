"""Files of measured data, as they stand, against their published reference values."""

import json

import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RYGate, RZGate
from scipy.special import rel_entr

from qiskit_lowrank_qpt import (
    MaximumLikelihood,
    ProcessData,
    ReadoutModel,
    read_counts,
    reconstruct,
)
from tests.oracles import codes, measured_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIMA, BELEM = "ibm-3q/lima_concatenate0", "ibm-3q/belem_concatenate_2layer00"
ZJU = "zju-4q/integrable_L5_seed42"
# How far a physical fit may be from a reference that comes from plain linear inversion.
LINEAR_INVERSION = 0.025


def counts(name):
    return read_counts(measured_file(f"{name}.csv"), bit_order="q0-left")


@pytest.mark.parametrize(
    ("name", "fidelity", "error"), [(LIMA, 0.728, 0.002), (BELEM, 0.493, 0.003)]
)
def test_fidelities_on_ibm_devices(name, fidelity, error):
    target = np.load(measured_file(f"{name}.target.npy"))
    result = reconstruct(counts(f"{name}.counts"), target=target, seed=1)
    assert result.process_fidelity.n == pytest.approx(fidelity, abs=2 * error)
    if name == BELEM:
        assert "no-channel-fits" in codes(result)


@pytest.mark.parametrize(
    ("name", "rows", "rank", "reference"),
    [(LIMA, 200, 2, 0.0118), (LIMA, 1400, 4, 0.0081), (ZJU, 400, 1, 0.157), (ZJU, 400, 2, 0.0024)],
)
def test_held_out_divergences(name, rows, rank, reference):
    data = counts(f"{name}.counts")
    fit = reconstruct(data[:rows], method=MaximumLikelihood(rank), error_bars=False, seed=1)
    divergences = rel_entr(data[-380:].frequencies, fit.channel.probabilities(data[-380:]))
    assert divergences.sum(axis=1).mean() == pytest.approx(reference, rel=0.1)


@pytest.mark.parametrize("name", [LIMA, BELEM, ZJU])
def test_calibration_tables(name):
    calibration = counts(f"{name}.spam")
    assert len(calibration) == 6**calibration.num_qubits
    matrices = ReadoutModel.from_data(calibration).matrices
    assert np.diagonal(matrices, axis1=1, axis2=2).min() > 0.8


@pytest.mark.parametrize(
    ("name", "target", "fidelity"),
    [
        ("photonic-1q/freespace_uncalibrated.csv", np.eye(2), 0.991),
        ("photonic-1q/freespace_calibrated.csv", np.eye(2), 0.996),
        ("noisy-1q/ion_rx90.counts.csv", RXGate(np.pi / 2), 0.80),
    ],
)
def test_one_qubit_tables(name, target, fidelity):
    result = reconstruct(read_counts(measured_file(name)), target=target, seed=1)
    assert result.process_fidelity.n == pytest.approx(fidelity, abs=LINEAR_INVERSION)


@pytest.mark.parametrize(
    ("readout", "fidelity"), [(None, 0.778), ([[[0.972, 0.093], [0.028, 0.907]]], 0.851)]
)
def test_teleportation(readout, fidelity):
    measured = json.loads(measured_file("noisy-1q/ibm_teleportation_counts.json").read_text())
    tilted = RYGate(np.arccos(-1 / 3)).to_matrix()[:, 0]
    states = {"nothing": [1, 0], "Ry13": tilted}
    states |= {f"RyRz{k}3": RZGate(k * np.pi / 3).to_matrix() @ tilted for k in (2, 4)}
    half = np.sqrt(0.5)
    bases = {
        "Id": np.eye(2),
        "Rx": [[half, half], [1j * half, -1j * half]],
        "Ry": [[half, half], [-half, half]],
    }
    data = ProcessData.from_operators(
        [states[key.split("_")[0]] for key in measured],
        [bases[key.split("_")[1]] for key in measured],
        [[seen["__0__"], seen["__1__"]] for seen in measured.values()],
    )
    result = reconstruct(data, target=np.eye(2), readout=readout and ReadoutModel(readout), seed=1)
    assert result.process_fidelity.n == pytest.approx(fidelity, abs=LINEAR_INVERSION)
