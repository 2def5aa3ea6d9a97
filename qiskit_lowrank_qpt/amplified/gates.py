"""The unitaries that labels stand for: pyGSTi's standard names, and those that the user gives."""

import re
from collections.abc import Mapping
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np
from qiskit.circuit import Gate, library
from qiskit.quantum_info import Clifford, Operator

from ..operators.channel import LowRankChannel
from ..operators.distances import as_unitary
from ..operators.paulis import PAULIS
from ..support.checks import Array
from .data import PULSE, SequenceData
from .syntax import simple_labels
from .terms import pauli_transfer

_QUARTER = np.pi / 2
_ROTATIONS = {"x": library.RXGate, "y": library.RYGate, "z": library.RZGate}
_ANGLES = {"": _QUARTER, "pi2": _QUARTER, "mpi2": -_QUARTER, "pi": np.pi, "pi4": np.pi / 4}
# The one-qubit Cliffords Gc0 to Gc23, as the images of X and Z under each.
_CLIFFORDS = (
    "+X,+Z +Y,+X +Z,+Y +X,-Z +Y,-X +Z,-Y -X,-Z -Y,-X -Z,-Y -X,+Z -Y,+X -Z,+Y "
    "+Z,+X +X,+Y +Y,+Z +Z,-X +X,-Y +Y,-Z -Z,-X -X,-Y -Y,-Z -Z,+X -X,+Y -Y,+Z"
)
# A gate's first qubit is Qiskit's qubit 0 of it.
_NAMED = {
    **{
        f"G{axis}{name}": gate(angle)
        for axis, gate in _ROTATIONS.items()
        for name, angle in _ANGLES.items()
    },
    "Gh": library.HGate(),
    "Gp": library.SGate(),
    "Gpdag": library.SdgGate(),
    "Gt": library.TGate(),
    "Gtdag": library.TdgGate(),
    "Gn": (np.eye(2) - 1j * (np.sqrt(3) * PAULIS[1] - PAULIS[3]) / 2) / np.sqrt(2),
    "Gcnot": library.CXGate(),
    "Gcphase": library.CZGate(),
    "Gswap": library.SwapGate(),
    "Giswap": library.iSwapGate(),
    "Gsqrtiswap": library.XXPlusYYGate(-_QUARTER),
    "Gxx": library.RXXGate(_QUARTER),
    "Gzz": library.RZZGate(_QUARTER),
    "Gcres": Operator(library.RZXGate(_QUARTER)).reverse_qargs(),
    "Gecr": Operator(library.ECRGate()).reverse_qargs(),
    "Gecres": Operator(library.ECRGate()).reverse_qargs(),
}
_WITH_ANGLES = {
    "Gxr": library.RXGate,
    "Gyr": library.RYGate,
    "Gzr": library.PhaseGate,
    "Gczr": library.CPhaseGate,
    "Gu3": library.UGate,
}
# The names that a template may use, by the number of qubits.
STANDARD_NAMES = {
    1: [
        "Gi",
        "Gxpi",
        "Gypi",
        "Gzpi",
        "Gypi2",
        "Gzpi2",
        "Gxmpi2",
        "Gympi2",
        "Gzmpi2",
        "Gh",
        "Gt",
        "Gtdag",
    ],
    2: ["Gcphase", "Gcnot", "Gswap", "Giswap", "Gsqrtiswap", "Gxx", "Gzz"],
    3: [],
}
# Each gate has hundreds of parameters, so a fit of more would take hours.
MAX_GATES = 100
_QISKIT_GATES = library.get_standard_gate_name_mapping()
_IDLE = ("Gi", "Gidle", "{idle}", "{auto_global_idle}")


class Targets:
    """The unitaries of the labels of ``data``, some of which the user has ``given``."""

    def __init__(self, data: SequenceData, given: Mapping[str, Any] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError(
                f"targets must be a dictionary such as {{'Gfoo': HGate()}}, not {given!r}."
            )
        self._data = data
        self._known = dict(data.targets) | {
            name: one if isinstance(one, type | FunctionType) else _unitary(name, one)
            for name, one in (given or {}).items()
        }
        labels = [*data.uses(), *data.exact]
        parts = {part for label in labels for part in (label, *simple_labels(label))}
        names = parts | {re.split(sign, part)[0] for part in parts for sign in (":", "[:;]")}
        if unused := sorted((given or {}).keys() - names):
            raise ValueError(
                f"targets names {', '.join(unused)}, which no sequence holds. The gates are "
                f"{', '.join(labels[:MAX_GATES])}."
            )

    def of(self, label: str) -> Array:
        """Return the unitary (d, d) of one label."""
        try:
            return _target(label, self._known, list(self._data.qubits))
        except ValueError as error:
            raise ValueError(f"{self._data.places.get(label, 'data')}: {error}") from None

    def of_noisy(self, data: SequenceData) -> dict[str, Array]:
        """Return the unitary of each gate with an error, once the exact ones stand apart."""
        if not data.uses():
            raise ValueError(
                "The sequences hold no gate with an error, so there is nothing to fit."
            )
        if len(data.uses()) > MAX_GATES:
            raise ValueError(
                f"The sequences hold {len(data.uses())} different gates and layers, and the limit "
                f"is {MAX_GATES}. Name those without an error as exact, or fit fewer sequences."
            )
        self._known |= {
            name: data.targets[name] for name in data.targets.keys() - self._data.targets
        }
        return {label: self.of(label) for label in data.uses()}


def is_idle(unitary: Array) -> bool:
    """Return whether a target does nothing."""
    return bool(np.isclose(abs(np.trace(unitary)), len(unitary), rtol=1e-12))


def own_transfer(unitary: Array, qubit: int) -> Array:
    """Return how a gate maps the Bloch vector of one qubit to itself (3, 3)."""
    places = np.array([1, 2, 3]) * 4**qubit
    return pauli_transfer(unitary)[np.ix_(places, places)]


def is_local(unitary: Array, qubit: int) -> bool:
    """Return whether a gate leaves this qubit unentangled with the others."""
    own = own_transfer(unitary, qubit)
    return np.allclose(own @ own.T, np.eye(3))


def _unitary(name: str, gate: Any) -> Array:
    if (unitary := as_unitary(LowRankChannel.from_qiskit(gate))) is None:
        raise ValueError(f"The target of {name} is not unitary. Give the ideal gate.")
    return unitary


def _target(label: str, known: Mapping[str, Any], qubits: list[str]) -> Array:
    whole = Operator(np.eye(2 ** len(qubits)))
    if label == PULSE and label not in known:
        return reduce(np.kron, [library.SXGate().to_matrix()] * len(qubits))
    for part in [label] if label in known else simple_labels(label):
        name, *lines = part.split(":") if part[:1] != "[" else [part]
        if unknown := set(lines) - set(qubits):
            raise ValueError(
                f"{part} acts on {min(unknown)}, but the qubits are {', '.join(qubits)}."
            )
        acted = [qubits.index(line) for line in lines] or list(range(len(qubits)))
        own = next((known[key] for key in (part, name, name.split(";")[0]) if key in known), None)
        if callable(own):
            own = _with_angles(own, name)
        gate = Operator(_standard(name, len(acted), bool(lines)) if own is None else own)
        if part in known and gate.num_qubits == len(qubits) > len(acted):
            acted = list(range(len(qubits)))
        if gate.num_qubits != len(set(acted)) or len(set(acted)) < len(acted):
            raise ValueError(
                f"{part} stands for a gate on {gate.num_qubits} qubit(s), but acts on "
                f"{len(set(acted))}. Name its qubits, as in {name}:{qubits[0]}, or give its target."
            )
        whole = whole.compose(gate, acted)
    return np.asarray(whole.data)


def _with_angles(make: Any, name: str) -> Any:
    """Return the gate that ``make`` gives for the angles in a name such as ``Gzr;0.3``."""
    try:
        return make(*map(float, name.split(";")[1:]))
    except (TypeError, ValueError):
        raise ValueError(f"{name} does not have the angles that its gate needs.") from None


def _standard(name: str, num_qubits: int, placed: bool) -> Any:
    stem = name.split(";")[0]
    if name in _IDLE or stem == "delay":
        return np.eye(2**num_qubits)
    if not placed and re.fullmatch(f"G[ixyz]{{{num_qubits}}}", name):
        # An old name has a letter for each qubit: Gix turns the second about X.
        turns = (_NAMED.get(f"G{axis}", np.eye(2)) for axis in name[:0:-1])
        return reduce(np.kron, (Operator(turn).data for turn in turns))
    if name in _NAMED:
        return _NAMED[name]
    if re.fullmatch(r"Gc\d+", name) and int(name[2:]) < len(images := _CLIFFORDS.split()):
        x_image, z_image = images[int(name[2:])].split(",")
        return Clifford.from_dict(
            {"destabilizer": [x_image], "stabilizer": [z_image]}
        ).to_operator()
    if stem in _WITH_ANGLES:
        return _with_angles(_WITH_ANGLES[stem], name)
    if isinstance(gate := _QISKIT_GATES.get(stem), Gate):
        return _with_angles(gate.base_class, name)
    raise ValueError(
        f"{name} is none of pyGSTi's standard gates. Give its ideal action, with "
        f"targets={{{name!r}: gate}} or --gate '{name}=GATE'."
    )
