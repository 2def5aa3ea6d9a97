"""Circuits and targets, from files and by name."""

import contextlib
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..circuits.process import as_process, qubit_list
from ..operators.channel import LowRankChannel, require_few_operators, wrong_size
from ..operators.instrument import Instrument
from ..support.checks import Array, count_qubits
from .archive import load
from .json_text import is_json
from .qasm_size import MAX_NESTING, require_qasm_size, without_comments
from .source import FilePath, decodings, read_bytes, require_size

_QPY_START, _NPY_START = b"QISKIT", b"\x93NUMPY"
_QASM_2 = re.compile(r"^\s*(OPENQASM\s+2\b|include\s+\"qelib1\.inc\")", re.MULTILINE)
_QASM_3 = re.compile(r"^\s*OPENQASM\s+3\b", re.MULTILINE)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]+)"\s*;')
_GATE = re.compile(r"(\w+)\s*(?:\(([\w\s.,+\-*/^()]*)\))?")
_PLACED = re.compile(r"(.+):\s*(\d+(?:\s*,\s*\d+)*)\s*")
_MEASURED = re.compile(r"measure(:\s*\d{1,9}(?:\s*,\s*\d{1,9})*)?")
_GATE_ALIASES = {"cnot": "cx", "toffoli": "ccx", "fredkin": "cswap", "hadamard": "h"}
_BUILT_IN = ("qelib1.inc", "stdgates.inc")
_SHOWN_CHARACTERS = 120
_IDENTITY_NAMES = ("i", "id", "identity")


def read_circuit(path: FilePath) -> QuantumCircuit:
    """Read the one circuit in a file of OpenQASM 2, OpenQASM 3 or QPY."""
    return _circuit(path, read_bytes(path))


def read_target(name: str, dim: int) -> Any:
    """Return the process in the file ``name``, or else the standard gate of that name.

    The identity takes the dimension ``dim``, and so does a gate that is placed, as in ``cz:0,2``.
    """
    if not Path(name).exists():
        if placed := _PLACED.fullmatch(name):
            return _placed(standard_gate(placed[1]), placed[2], dim)
        return np.eye(dim) if name.lower() in _IDENTITY_NAMES else standard_gate(name)
    if (array := _array(name, dim)) is None:
        return getattr(saved := _saved_or_circuit(name, dim), "channel", saved)
    try:
        channel = LowRankChannel(array)
    except ValueError as error:
        raise ValueError(f"{name} holds no unitary or Kraus operators: {error}") from None
    # As a bare array, one that may be a superoperator is refused with that cause.
    return array if channel.dim == dim**2 else channel


def read_instrument(name: str, dim: int) -> Instrument:
    """Return the instrument in the file ``name``, or a measurement such as ``measure:0,2``.

    That is one of the listed qubits in Z, or without a list, of all.
    """
    width = count_qubits(dim) or 0
    if Path(name).exists():
        if (array := _array(name, dim)) is not None:
            return Instrument.from_qiskit(array)
        if not isinstance(target := _saved_or_circuit(name, dim), QuantumCircuit):
            return Instrument.from_qiskit(getattr(target, "instrument", target))
        return as_process(target, keep_outcomes=True).ideal_instrument()
    if (match := _MEASURED.fullmatch(name.strip().lower())) is None:
        raise ValueError(
            f"The target {name!r} is neither a file nor a measurement. For counts with mid-circuit "
            "outcomes, name the circuit's file, or measure, or measure:0,2 for some of the qubits."
        )
    listed = [int(qubit) for qubit in re.findall(r"\d+", match[0])]
    qubits = qubit_list("The measured qubits", listed or range(width), width)
    circuit = QuantumCircuit(width, len(qubits))
    circuit.measure(qubits, range(len(qubits)))
    return Instrument.from_qiskit(circuit)


def _array(name: str, dim: int) -> Array | None:
    """Return the operators in a NumPy file, or None for another file. Their size comes first."""
    with open(name, "rb") as file:
        if file.read(len(_NPY_START)) != _NPY_START:
            return None
    try:
        stored = np.load(name, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises several kinds.
        raise ValueError(f"{name} holds no unitary or Kraus operators: {error}") from None
    if stored.ndim > 1 and stored.shape[-1] == stored.shape[-2]:
        if stored.shape[-1] > dim**2:
            raise wrong_size(f"The target {name}", stored.shape[-1], dim)
        require_few_operators(math.prod(stored.shape[:-2]), stored.shape[-1])
    require_size(name, stored.nbytes)
    return np.array(stored)


def _saved_or_circuit(name: str, dim: int) -> Any:
    content = read_bytes(name)
    if not content.startswith(_QPY_START) and is_json(next(decodings(name, content))):
        return load(name)
    circuit = _circuit(name, content)
    # A transpiled circuit is as wide as its device.
    width = len(circuit.layout.initial_index_layout(True) if circuit.layout else circuit.qubits)
    if 2**width > dim:
        raise wrong_size(f"The target {name}", 2**width, dim)
    return circuit


def _circuit(path: FilePath, content: bytes) -> QuantumCircuit:
    text = None if content.startswith(_QPY_START) else next(decodings(path, content))
    if text is not None:
        text = re.sub(r"\r\n?", "\n", text)
        require_qasm_size(path, _with_includes(Path(path).parent, text, set()))
    try:
        circuits = qpy.load(io.BytesIO(content)) if text is None else [_qasm(path, text)]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Qiskit's Rust parsers is no Exception.
        cause = getattr(error, "message", None) or str(error) or "invalid syntax."
        raise ValueError(
            f"{path} cannot be read as OpenQASM 2, OpenQASM 3 or QPY: {cause}"
        ) from None
    if len(circuits) != 1:
        raise ValueError(f"{path} holds {len(circuits)} circuits. Save the process alone.")
    return circuits[0]


def _with_includes(folder: Path, text: str, within: set[Path]) -> str:
    """Return a program with the text of the files that it includes. It is ``within`` others."""

    def included(statement: re.Match[str]) -> str:
        path = folder / statement[1]
        if statement[1] in _BUILT_IN or not path.is_file():
            return ""
        if path in within or len(within) > MAX_NESTING:
            raise ValueError(f"{path} includes itself, or lies too deep. Write its gates out.")
        return _with_includes(folder, path.read_text("utf-8", "replace"), within | {path})

    return _INCLUDE.sub(included, without_comments(text))


def _qasm(path: FilePath, text: str) -> QuantumCircuit:
    if _QASM_3.search(text) or not _QASM_2.search(text):
        return _qasm_3(text)
    # Qiskit's exporter uses gates that qelib1.inc lacks. A file's own definition comes first.
    defined = set(re.findall(r"(?:^|[;}])\s*gate\s+(\w+)", text, re.MULTILINE))
    extras = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(
        text,
        include_path=[Path(path).parent],
        custom_instructions=extras,
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def _qasm_3(text: str) -> QuantumCircuit:
    # The parser prints where the syntax is wrong, and raises an error that does not say.
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            return qasm3.loads(text)
        except Exception as error:
            if places := printed.getvalue().splitlines():
                raise ValueError(f"{places[0][:_SHOWN_CHARACTERS]}.") from error
            raise


def _placed(gate: Gate, listed: str, dim: int) -> Any:
    qubits, width = [int(qubit) for qubit in listed.split(",")], count_qubits(dim) or 0
    if not len(qubits) == len(set(qubits)) == gate.num_qubits or max(qubits) >= width:
        raise ValueError(
            f"The target {gate.name} needs {gate.num_qubits} different qubit(s) from 0 to "
            f"{width - 1}, but got {listed}."
        )
    circuit = QuantumCircuit(width)
    circuit.append(gate, qubits)
    return circuit


def standard_gate(text: str) -> Gate:
    """Return the gate of a text such as ``cz`` or ``rzz(0.3)``."""
    gates = {
        name: gate
        for name, gate in get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    }
    match = _GATE.fullmatch(text.strip().lower())
    if match is None or (name := _GATE_ALIASES.get(match[1], match[1])) not in gates:
        raise ValueError(
            f"The target {text!r} is neither a file nor a standard gate. The gates are identity, "
            f"{', '.join(sorted(gates))}."
        )
    angles = [_angle(part) for part in match[2].split(",")] if match[2] else []
    if len(angles) != len(gates[name].params):
        raise ValueError(
            f"The gate {name} takes {len(gates[name].params)} angle(s), as in 'rx(pi/2)', but "
            f"got {len(angles)}."
        )
    return gates[name].base_class(*angles)


def gate_with_angles(text: str) -> Any:
    """Return the class of a standard gate that is named without its angles, such as ``rx``."""
    gate = get_standard_gate_name_mapping().get(text.strip().lower())
    return gate.base_class if isinstance(gate, Gate) and gate.params and gate.num_qubits else None


def _angle(expression: str) -> float:
    try:
        return float(qasm2.loads(f"qreg q[1]; U({expression}, 0, 0) q[0];").data[0].params[0])
    except qasm2.QASM2ParseError:
        raise ValueError(f"The angle {expression!r} is not a number such as 0.3 or pi/2.") from None
