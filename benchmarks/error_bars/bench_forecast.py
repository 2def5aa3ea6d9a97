"""Whether the check before a run foresees its error bar."""

import logging

from qiskit.circuit.library import CXGate, CZGate, ECRGate, SXGate, XGate
from qiskit_ibm_runtime import fake_provider

from benchmarks.harness import Table
from benchmarks.truths.processes import ghz
from qiskit_lowrank_qpt import LowRankProcessTomography
from tests.oracles import asymmetric_circuit, value_of

# The process, its name, the device, the qubits, and the shots.
CASES = [
    (SXGate(), "sx", "FakeManilaV2", [0], 1000),
    (XGate(), "x", "FakeTorino", [3], 200),
    (CXGate(), "cx", "FakeManilaV2", [0, 1], 10_000),
    (CZGate(), "cz", "FakeTorino", [1, 2], 1000),
    (ECRGate(), "ecr", "FakeSherbrooke", [1, 0], 1000),
    (CXGate(), "cx", "FakeLimaV2", [3, 4], 200),
    (asymmetric_circuit(2), "random", "FakeJakartaV2", [1, 2], 1000),
    (ghz(3), "GHZ", "FakeManilaV2", [0, 2, 4], 4000),
    (ghz(4), "GHZ", "FakeTorino", [1, 2, 3, 4], 1000),
]


def run(quick):
    table = Table(
        "The expected error bar",
        "The bar of the process fidelity that `check` expects, and the one that one run then "
        "gives. `LowRankProcessTomography` has its default settings.",
        ["Process", "Device", "Qubits", "Shots", "Expected", "Given", "Ratio"],
    )
    logging.disable(logging.WARNING)
    for process, name, device, qubits, shots in CASES[: 1 if quick else None]:
        backend = getattr(fake_provider, device)()
        experiment = LowRankProcessTomography(process, backend, qubits, seed=7)
        experiment.analysis.set_options(plot=False)
        expected = experiment.check(shots=shots).expected_error
        given = value_of(experiment.run(shots=shots)).process_fidelity.s
        bars = f"{expected:.2g}", f"{given:.2g}", f"{expected / given:.2f}"
        table.add(name, device, len(qubits), shots, *bars)
    logging.disable(logging.NOTSET)
    yield table
