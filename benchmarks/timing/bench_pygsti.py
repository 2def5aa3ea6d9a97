"""The gate set fit beside pyGSTi's, on the same file. It needs the extra ``benchmarks``."""

import os
import tempfile
import warnings
from pathlib import Path
from unittest import mock

from threadpoolctl import threadpool_limits

from benchmarks.harness import Table, timed
from qiskit_lowrank_qpt.amplified import read_sequences, reconstruct_gate_set
from qiskit_lowrank_qpt.support.threads import THREADS_VARIABLE


def run(quick):
    table = Table(
        "Beside pyGSTi",
        "Both read and fit the same file on one thread. pyGSTi runs its standard protocol with "
        "gauge optimisation and no error bars; our time includes the bars. The simulated counts "
        "come from pyGSTi's own models and designs, with small rotations and depolarising noise, "
        "and 1000 shots a sequence. The measured file is one Rigetti qubit, published by B. "
        "McDonough in AutonomousPERTools. Errors are the largest over the gates, relative to the "
        "true infidelity, or for the measured file to pyGSTi's.",
        [
            *("Data", "Sequences", "pyGSTi's model", "pyGSTi, s", "Ours, s", "Ratio"),
            *("pyGSTi's deviance", "Ours", "pyGSTi's error", "Ours"),
        ],
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder) / "dataset.txt"
        if quick:  # pyGSTi is not among the tools that the tests install.
            path.write_text("{} 0:99 1:1\nGx 0:51 1:49\nGxGx 0:2 1:98\n(Gx)^8 0:97 1:3\n")
            result, seconds = timed(ours, path)
            table.add(
                "Four lines", 4, None, None, seconds, None, None, deviance(result), None, None
            )
        else:
            compare_all(table, path)
    yield table


def compare_all(table, path):
    from pygsti.modelpacks import smq1Q_XYI, smq1Q_XZ, smq2Q_XYCPHASE

    if folder := os.environ.get("LOWRANK_QPT_DATA"):
        measured = Path(folder) / "rigetti-1q" / "dataset.txt"
        compare(table, "One qubit, measured", measured, smq1Q_XZ, None, "CPTPLND")
    for name, pack, depth, kind in (
        ("One qubit, to depth 256", smq1Q_XYI, 256, "CPTPLND"),
        ("Two qubits, to depth 16", smq2Q_XYCPHASE, 16, "full TP"),
        ("Two qubits, to depth 64", smq2Q_XYCPHASE, 64, "full TP"),
    ):
        compare(table, name, path, pack, depth, kind, simulate(pack, depth, path))


def design_of(pack, depth):
    return pack.create_gst_experiment_design(
        depth, fpr=len(pack.target_model().preps["rho0"].to_dense()) > 4
    )


def simulate(pack, depth, path):
    import pygsti

    truth = pack.target_model("full TP").depolarize(op_noise=0.002, spam_noise=0.01)
    truth = truth.rotate(max_rotate=0.01, seed=1)
    circuits = design_of(pack, depth).all_circuits_needing_data
    pygsti.io.write_dataset(str(path), pygsti.data.simulate_data(truth, circuits, 1000, seed=1))
    return truth


def ours(path):
    with mock.patch.dict(os.environ, {THREADS_VARIABLE: "1"}):
        return reconstruct_gate_set(read_sequences(path))


def theirs(path, pack, depth, kind):
    import pygsti

    counts = pygsti.io.read_dataset(str(path), verbosity=0)
    if depth:
        design = design_of(pack, depth)
    else:  # The file's own sequences, in ever longer lists as pyGSTi's designs have them.
        lists = [[one for one in counts if len(one) <= most] for most in (6, 8, 12, 16, 24, 64)]
        design = pygsti.protocols.GateSetTomographyDesign(pack.processor_spec(), lists, nested=True)
    data = pygsti.protocols.ProtocolData(design, counts)
    protocol = pygsti.protocols.StandardGST([kind], verbosity=0)
    return protocol.run(data, disable_checkpointing=True).estimates[kind].models[
        "stdgaugeopt"
    ], counts


def deviance(result):
    return result.goodness_of_fit.deviance


def compare(table, name, path, pack, depth, kind, truth=None):
    import pygsti

    (model, counts), slow = timed(theirs, path, pack, depth, kind)
    result, fast = timed(ours, path, repeats=2)
    target = pack.target_model()

    def infidelities(gates):
        return {
            str(label): pygsti.tools.entanglement_infidelity(
                gate.to_dense(), target[label].to_dense()
            )
            for label, gate in gates.operations.items()
        }

    found = {label: 1 - gate.process_fidelity.n for label, gate in result.gates.items()}
    wanted = infidelities(truth or model)
    errors = [
        max(abs(one[label] / wanted[label] - 1) for label in wanted)
        for one in (infidelities(model), found)
    ]
    peer = float(pygsti.tools.two_delta_logl(model, counts))
    own = float(errors[0]) if truth else None
    table.add(
        name,
        len(result.data),
        kind,
        slow,
        fast,
        slow / fast,
        peer,
        deviance(result),
        own,
        float(errors[1]),
    )
