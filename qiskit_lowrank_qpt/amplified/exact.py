"""Gates that have no error of their own: exact ones, and the many angles of one rotation."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .data import SequenceData, rewritten
from .gates import Targets
from .syntax import layer_label, simple_labels

# Z rotations with an angle are changes of frame on nearly every device.
_VIRTUAL = ("Gzr",)
# A rotation with more distinct angles than this has one error for all of them.
_OWN_ANGLES = 4


def with_exact_gates(
    data: SequenceData, targets: Targets, exact: Collection[str] | str | None
) -> SequenceData:
    """Return the data in which the ``exact`` gates stand apart, with their unitaries.

    A rotation of many angles becomes an exact one, and then a noisy identity that bears its name.
    """
    parts = {part for label in data.uses() for part in simple_labels(label)}
    named = _checked_names(exact, parts | set(data.uses()) | set(data.exact))
    is_exact = {part for part in parts if _names(part) & named}
    families = defaultdict(list)
    for part in parts - is_exact:
        families[_without_angles(part)].append(part)
    shared = {
        part: name for name, own in families.items() for part in own if len(own) > _OWN_ANGLES
    }
    steps, apart = {}, set[str]()
    for label in data.uses():
        own = simple_labels(label)
        if label in named and len(own) > 1:
            apart.add(label)
        elif ideal := [part for part in own if part in is_exact or part in shared]:
            noisy = [shared.get(part, part) for part in own if part not in is_exact]
            steps[label] = (*ideal, *[layer_label(noisy)] * bool(noisy))
            apart.update(ideal)
    if not apart:
        return data
    unitaries: dict[str, Any] = {label: targets.of(label) for label in apart}
    unitaries |= {
        name: np.eye(2 ** name.count(":") if ":" in name else data.dim) for name in shared.values()
    }
    return replace(
        data,
        sequences=[rewritten(word, steps) for word in data.sequences],
        targets={**data.targets, **unitaries},
        exact=sorted({*data.exact, *apart}),
    )


def exact_names(data: SequenceData) -> tuple[list[str], list[str]]:
    """Return the names of the exact gates, and the noisy gates that stand for many angles."""
    families = dict.fromkeys(map(_without_angles, data.exact))
    noisy = {part for label in data.uses() for part in simple_labels(label)}
    names = [one.split(":")[0] if one[:1] != "[" else one for one in families if one not in noisy]
    return list(dict.fromkeys(["rz"] * data.has_turns + names)), [
        *filter(noisy.__contains__, families)
    ]


def _without_angles(label: str) -> str:
    return re.sub(";[^:]*", "", label)


def _names(label: str) -> set[str]:
    """Return the ways to name a gate: with or without its angles, and with or without qubits."""
    return {
        one for whole in (label, _without_angles(label)) for one in (whole, whole.split(":")[0])
    }


def _checked_names(exact: Collection[str] | str | None, labels: set[str]) -> set[str]:
    if exact is None:
        return set()
    given = [exact] if isinstance(exact, str) else exact
    if isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"exact must be a list of names, such as ['Gzpi2'], not {exact!r}.")
    known = {name for label in labels for name in _names(label)}
    if unused := sorted(set(given) - known - {"rz"}):
        names = sorted({_without_angles(label).split(":")[0] for label in labels})
        raise ValueError(
            f"exact names {', '.join(unused)}, which no sequence holds. The gates are "
            f"{', '.join(name for name in names if name[:1] != '[')}."
        )
    return {*given, *_VIRTUAL}
