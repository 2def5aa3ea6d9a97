"""``lowrank-qpt design --experiment amplified``: circuits and a template, for any lab."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2, qasm3

from ..amplified.design import as_word
from ..amplified.experiment import AmplifiedTomography
from ..amplified.template import template_text
from ..data.metadata import METADATA_KEY
from ..files.atomic import write_atomically
from ..files.processes import read_circuit, standard_gate
from ..support.checks import as_integer_seed
from .analyse import chosen_target
from .outputs import note


def write_design(options: Namespace) -> None:
    """Write the template, and the circuits as OpenQASM."""
    experiment = _experiment(options)
    circuits = experiment.circuits()
    folder = _folder(options)
    names = [f"circuit_{at:0{len(str(len(circuits)))}d}.qasm" for at in range(len(circuits))]
    words = [as_word(circuit.metadata[METADATA_KEY]) for circuit in circuits]
    template = template_text(words, experiment._target.nearest_unitary(), names)
    if folder is not None:
        texts = list(map(_qasm, circuits))
        folder.mkdir(exist_ok=True)
        for name, text in zip(names, texts, strict=True):
            write_atomically(folder / name, text.encode())
        note(f"Wrote {len(names)} circuits in {folder}. Run them as written: keep every gate.")
    if options.output is None:
        sys.stdout.write(template)
    else:
        write_atomically(options.output, template.encode())
    note(
        f"Wrote a pyGSTi template of {len(names)} sequences. Take {experiment._shots()} shots of "
        "each, and fill in the counts: qubit 0 is the leftmost bit. Then give the file to "
        "lowrank-qpt fit."
    )


def _experiment(options: Namespace) -> Any:
    if (name := options.circuit or options.target) is None:
        raise ValueError("Name the gate to amplify: a circuit's file, or a gate such as cz.")
    process = read_circuit(name) if Path(name).exists() else standard_gate(name)
    if options.num_qubits not in (None, process.num_qubits):
        raise ValueError(f"{name} has {process.num_qubits} qubit(s). Leave --num-qubits out.")
    target: Any = "auto"
    if options.circuit and options.target:
        target = chosen_target(options.target, 2**process.num_qubits)
    return AmplifiedTomography(
        process,
        target=target,
        seed=as_integer_seed(options.seed),
        num_settings=options.num_settings,
        max_repetitions=options.max_repetitions,
        precision=options.precision,
    )


def _folder(options: Namespace) -> Path | None:
    """Return the folder for the circuits. By default it lies beside the template."""
    if options.circuits is None and options.output is None:
        return None
    folder = Path(options.circuits or f"{Path(options.output).with_suffix('')}-circuits")
    if folder.is_file() or not folder.parent.is_dir():
        raise ValueError(f"{folder} cannot be made a folder. Choose another with --circuits.")
    # Circuits of an earlier design would be taken for a part of this one.
    if earlier := sorted(folder.glob("circuit_*.qasm")):
        inputs = {Path(name).resolve() for name in (options.circuit, options.target) if name}
        if inputs & {path.resolve() for path in earlier}:
            raise ValueError(f"{folder} holds an input. Choose another folder with --circuits.")
        if not options.force:
            raise ValueError(f"{folder} holds circuits. Choose another, or pass --force.")
        for path in earlier:
            path.unlink()
    return folder


def _qasm(circuit: QuantumCircuit) -> str:
    """Return OpenQASM 2, which more programs read, unless the circuit has a delay."""
    return str((qasm3 if "delay" in circuit.count_ops() else qasm2).dumps(circuit)) + "\n"
