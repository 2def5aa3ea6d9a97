"""An amplified design as a pyGSTi data set, for a lab to fill in, and the way back from it.

The gate under study has pyGSTi's name for it, if there is one. Two lines of the header say which
label it is and what it should do, so that the filled file is fitted as the run itself would be.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from ..data.metadata import decode_complex, encode_complex
from ..operators.channel import LowRankChannel
from ..support.checks import Array
from .data import GATE, PULSE, TURN, SequenceData, Word, rewritten, same_action, turn_label
from .gates import STANDARD_NAMES, Targets
from .syntax import layer_label, simple_labels

LABEL_KEY, TARGET_KEY = "amplified_gate", "amplified_target"
_PULSE, _TURN, _OTHER = "Gxpi2", "Gzr", "Ggate"


def template_text(words: Sequence[Word], unitary: Array, names: Sequence[str]) -> str:
    """Return the data set of ``words``, with zeros for counts and a name in each line's comment."""
    qubits = [str(qubit) for qubit in range(len(unitary).bit_length() - 1)]
    labels = {GATE: _gate_label(unitary, qubits), PULSE: _pulse_label(qubits)}
    outcomes = ["".join(bits) for bits in product("01", repeat=len(qubits))]
    lines = [
        f"## Columns = {', '.join(f'{outcome} count' for outcome in outcomes)}",
        f"## {LABEL_KEY} = {labels[GATE]}",
        f"## {TARGET_KEY} = {json.dumps(encode_complex(unitary))}",
        "# Replace the zeros by counts. Qubit 0 is the LEFTMOST bit of each outcome.",
    ]
    for word, name in zip(words, names, strict=True):
        circuit = f"{_written(word, labels)}@({','.join(qubits)})"
        # pyGSTi warns of each comment that is not the entry of a dictionary.
        lines.append(f"{circuit}  {'  '.join('0' * len(outcomes))}  # 'file': {name!r}")
    return "\n".join(lines) + "\n"


def as_amplified(data: SequenceData, directives: Mapping[str, str]) -> SequenceData:
    """Return the data of a filled template under the labels of an amplified run."""
    try:
        unitary = LowRankChannel(decode_complex(json.loads(directives[TARGET_KEY]))).kraus[0]
    except (IndexError, KeyError, TypeError, ValueError):
        raise ValueError(f"its line '## {TARGET_KEY}' is missing or damaged. Restore it.") from None
    steps = {directives[LABEL_KEY].strip(): (GATE,), _pulse_label(data.qubits): (PULSE,)}
    for label in data.uses().keys() - steps.keys():
        parts = [part.split(":") for part in simple_labels(label)]
        angles = {part[-1]: part[0].removeprefix(f"{_TURN};") for part in parts}
        if list(angles) != list(data.qubits) or not label.lstrip("[").startswith(f"{_TURN};"):
            raise ValueError(
                f"it is an amplified design, which has no {label}. Remove that sequence, or the "
                f"line '## {LABEL_KEY}' to fit any sequences."
            )
        steps[label] = (turn_label(angles.values()),)
    sequences = [rewritten(word, steps) for word in data.sequences]
    return replace(data, sequences=sequences, targets={GATE: unitary}, places={})


def _pulse_label(qubits: Sequence[str]) -> str:
    return layer_label([f"{_PULSE}:{qubit}" for qubit in qubits])


def _gate_label(unitary: Array, qubits: list[str]) -> str:
    """Return pyGSTi's name for the gate. The pulse's own name is taken, so an sx gets another."""
    targets = Targets(SequenceData([()], np.ones((1, len(unitary)))), None)
    for name, order in product(STANDARD_NAMES[len(qubits)], permutations(qubits)):
        label = ":".join([name, *order])
        if label != _pulse_label(qubits) and same_action(targets.of(label), unitary):
            return label
    return ":".join([_OTHER, *qubits])


def _written(word: Word, labels: Mapping[str, str]) -> str:
    parts = []
    for step in word:
        if not isinstance(step, str):
            parts += [f"({_written(step[0], labels)})^{step[1]}"] * bool(step[1])
        elif step.startswith(TURN):
            angles = enumerate(step.split(";")[1:])
            parts.append(layer_label([f"{_TURN};{angle}:{qubit}" for qubit, angle in angles]))
        else:
            parts.append(labels[step])
    return "".join(parts)
