"""Whether the check before a run foresees its error bar."""

import logging

from qiskit.circuit.library import CXGate, CZGate, ECRGate, SXGate, XGate
from qiskit_ibm_runtime import fake_provider

from qiskit_lowrank_qpt import AmplifiedTomography, LowRankProcessTomography
from tests.oracles import asymmetric_circuit, value_of

from .harness import Table
from .processes import ghz

# The process, its name, the device, the qubits, the shots, and whether to amplify it too.
CASES = [
    (SXGate(), "sx", "FakeManilaV2", [0], 1000, True),
    (XGate(), "x", "FakeTorino", [3], 200, True),
    (CXGate(), "cx", "FakeManilaV2", [0, 1], 10_000, True),
    (CZGate(), "cz", "FakeTorino", [1, 2], 1000, True),
    (ECRGate(), "ecr", "FakeSherbrooke", [1, 0], 1000, True),
    (CXGate(), "cx", "FakeLimaV2", [3, 4], 200, True),
    (asymmetric_circuit(2), "random", "FakeJakartaV2", [1, 2], 1000, False),
    (ghz(3), "GHZ", "FakeManilaV2", [0, 2, 4], 4000, False),
    (ghz(4), "GHZ", "FakeTorino", [1, 2, 3, 4], 1000, False),
]


def run(quick):
    table = Table(
        "The expected error bar",
        "The bar of the process fidelity that `check` expects, and the one that one run then "
        "gives. The experiments have their default settings.",
        ["Experiment", "Process", "Device", "Qubits", "Shots", "Expected", "Given", "Ratio"],
    )
    logging.disable(logging.WARNING)
    for process, name, device, qubits, shots, amplified in CASES[: 1 if quick else None]:
        backend = getattr(fake_provider, device)()
        for kind in [LowRankProcessTomography, AmplifiedTomography][: 1 + (amplified > quick)]:
            experiment = kind(process, backend, qubits, seed=7)
            experiment.analysis.set_options(plot=False)
            expected = experiment.check(shots=shots).expected_error
            given = value_of(experiment.run(shots=shots)).process_fidelity.s
            label = "amplified" if kind is AmplifiedTomography else "default"
            bars = f"{expected:.2g}", f"{given:.2g}", f"{expected / given:.2f}"
            table.add(label, name, device, len(qubits), shots, *bars)
    logging.disable(logging.NOTSET)
    yield table
