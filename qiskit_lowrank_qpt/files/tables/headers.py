"""What each column of a table holds, by its header."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .cells import plain
from .units import TIME_UNITS, time_unit

PREPARATION, MEASUREMENT, OUTCOME = "prep", "meas", "outcome"
COUNTS, ORTHOGONAL, SHOTS, DURATION, BIT_ORDER = (
    "counts",
    "orthogonal",
    "shots",
    "duration",
    "bit_order",
)

RECORDED = "recorded"
LOST, TIME, REPETITIONS, IGNORED = "lost", "time", "repetitions", "ignore"
# A header only suggests these. What the column holds decides, unless the user has named it.
SUGGESTED = (TIME, REPETITIONS, IGNORED)
LOSS_NAMES = (
    "lost loss losses leak leaks leaked leakage erased erasure erasures discarded rejected missing"
)
# The rank of a header that could as well be that of a clock, a row's number or the shots.
VAGUE = 1
_WAITS = "delay delays tau \u03c4 wait waiting idle idling evolution"
_EVOLUTION_NAMES = [
    *["pulselength", "holdtime", "storagetime", "ramseytime", "ramseydelay"],
    *_WAITS.split(),
    *(wait + noun for wait in _WAITS.split() for noun in ("time", "duration", "length", "delay")),
    *(noun + wait for wait in _WAITS.split() for noun in ("t", "time", "t1", "t2")),
]
_CLOCK_NAMES = ["time", "t", "times", "\u03b4t", "deltat"]
_COUNT_NAMES = "count counts coincidence coincidences occurrences clicks"
INTENSITY_NAMES = "intensity power transmitted transmission"
PROBABILITY_NAMES = "probability probabilities prob probs p percent"
# For each role, its names from the most telling to the least.
_NAMES = {
    PREPARATION: (
        "prep preps prepare prepared preparation preparations prepstate preparedstate preplabel",
        "input inputs inputstate initialstate probe",
        "state in init initial",
    ),
    MEASUREMENT: (
        "proj projector projection analyzer analyser",
        "meas measure measurement measurements measbasis measurementbasis measlabel basis bases",
        "measured output out",
    ),
    OUTCOME: ("outcome outcomes bitstring", "bits bit result"),
    RECORDED: (
        " ".join(
            f"{stem}{name}"
            for stem in ("recorded", "mid", "midcircuit", "mcm", "syndrome", "intermediate")
            for name in ("", "outcome", "outcomes", "bit", "bits", "result", "meas", "measurement")
        ),
    ),
    COUNTS: (_COUNT_NAMES, INTENSITY_NAMES, PROBABILITY_NAMES, "frequency freq n c cc value"),
    ORTHOGONAL: ("orthogonal reflected reflection countsorthogonal orthogonalcounts",),
    SHOTS: ("shots numshots nshots totalshots",),
    DURATION: ("duration integrationtime acquisitiontime exposure exposuretime",),
    BIT_ORDER: ("bitorder",),
    LOST: (
        " ".join(
            f"{stem}{name} {name}{stem}"
            for stem in ("", "n", "num", "count", "counts", "shots", "p", "prob", "probability")
            for name in LOSS_NAMES.split()
        ),
    ),
    TIME: (" ".join(_EVOLUTION_NAMES), " ".join(_CLOCK_NAMES)),
    REPETITIONS: (
        "depth numgates ngates",
        "repetitions numrepetitions reps nreps cycles steps",
    ),
    IGNORED: ("ignore",),
}
_ROLES = {
    name: (role, rank)
    for role, tiers in _NAMES.items()
    for rank, names in enumerate(tiers)
    for name in names.split()
}
# Columns that are headed by nothing but their outcome.
_ROLES[""] = (COUNTS, 1)
NAMED_BY_USER = -1

_UNIT = re.compile(r"(?<=\S)\s*[(\[](?!\s*(q|qubit)?[\d |>]+[)\]])[^()\[\]]*[)\]]$")
_INDEX_LAST = re.compile(r"([a-z]*?)(0x[0-9a-f]+|0b[01]+|[0-9]+)")
_INDEX_FIRST = re.compile(r"(?:q|qubit)([0-9]+)([a-z]+)")
_TIMED = re.compile(f"({'|'.join(_EVOLUTION_NAMES + _CLOCK_NAMES)})(?:in)?({'|'.join(TIME_UNITS)})")
_MAX_HEADER = 200


class Heading(NamedTuple):
    """One header: its role, how telling its name is, that name, and any qubit or outcome."""

    role: str
    rank: int
    stem: str
    number: str | None


@dataclass(frozen=True)
class Group:
    """The columns of one role: a single one, one per qubit in order, or one per outcome."""

    stem: str
    positions: list[int]
    indices: list[str]


def heading(header: str) -> Heading | None:
    """Return what a header means, or None for a column that is to be ignored."""
    text = plain(header[:_MAX_HEADER]).removesuffix(".0")
    word, index = re.sub(r"[\W_]", "", _UNIT.sub("", text)), None
    if word not in _ROLES and (timed := _without_unit(word)):
        word = timed[0]
    if first := _INDEX_FIRST.fullmatch(word):
        index, word = first.groups()
    elif word not in _ROLES and (last := _INDEX_LAST.fullmatch(word)):
        # A bare number with a sign or a decimal mark is no outcome.
        if not last[1] and re.search(r"[.,:/-]", text):
            return None
        word, index = last.groups()
        word = word if word in _ROLES else re.sub(r"(?<=.)(q|qubit)$", "", word)
    if word not in _ROLES or not (word or index):
        return None
    role, rank = _ROLES[word]
    if index is not None and role != COUNTS:
        per_qubit = role in (PREPARATION, MEASUREMENT, OUTCOME, RECORDED)
        return Heading(role, rank, word, index) if per_qubit and index.isdigit() else None
    return Heading(role, rank, word, index)


def named_headings(columns: Mapping[str, str | Sequence[str]] | None) -> dict[str, Heading]:
    """Return the meaning that the user gives to each of the file's headers."""
    named = {}
    for ours, theirs in (columns or {}).items():
        if isinstance(theirs, list | tuple):
            index = "" if ours in (LOST, IGNORED) else "_q{}"
            pairs = [(ours + index.format(qubit), name) for qubit, name in enumerate(theirs)]
        else:
            pairs = [(ours, theirs)]
        for name, header in pairs:
            if (meaning := heading(str(name))) is None:
                raise ValueError(
                    f"columns has the key {ours!r}. Its keys are our names, and its values the "
                    f"file's headers. Use {', '.join(_NAMES)}, or names such as prep_q0 and "
                    "count_01."
                )
            named[plain(str(header))] = meaning._replace(rank=NAMED_BY_USER)
    return named


def find_groups(headers: Sequence[str], named: Mapping[str, Heading]) -> dict[str, list[Group]]:
    """Return the likeliest columns for each role. More than one group means a tie."""
    families: dict[Heading, list[tuple[int, str]]] = defaultdict(list)
    for position, header in enumerate(headers):
        meaning = named.get(plain(header)) or heading(header)
        if meaning and meaning.role not in SUGGESTED:
            if meaning.role == LOST:  # The kinds of loss add up.
                meaning = Heading(LOST, 0, LOST, None)
            # The columns of one family differ only in their index. A single column has none.
            family = meaning._replace(number="" if meaning.number else None)
            families[family].append((position, meaning.number or ""))
    long = any(family.role == OUTCOME and family.rank <= 0 for family in families)
    ranked: dict[str, list[tuple[tuple[int, ...], Group]]] = defaultdict(list)
    for family, members in families.items():
        single = family.number is None
        # Outcomes stand either in a column or in the headers. Totals may stand beside the latter.
        unexpected = single != long if family.role == COUNTS else single
        # Columns such as N1 and N2 are the singles of two detectors, not outcomes.
        partial = len(members) == 1 or all(index.strip("0xb") for _, index in members)
        doubtful = family.role == COUNTS and not single and partial
        rank = (family.rank != NAMED_BY_USER, doubtful, unexpected, family.rank)
        ranked[family.role] += [(rank, group) for group in _groups(family, members)]
    return {
        role: [group for rank, group in found if rank == min(rank for rank, _ in found)]
        for role, found in ranked.items()
    }


def _groups(family: Heading, members: list[tuple[int, str]]) -> list[Group]:
    if family.role == LOST:
        return [Group(LOST, [position for position, _ in members], [])]
    if family.number is None:
        return [Group(family.stem, [position], []) for position, _ in members]
    if family.role != COUNTS:
        members = [(position, str(int(index))) for position, index in members]
        members.sort(key=lambda member: int(member[1]))
    return [Group(family.stem, [at for at, _ in members], [index for _, index in members])]


def unit_of(header: str) -> str | None:
    """Return the unit that a header gives, in brackets or at its end."""
    text = plain(header[:_MAX_HEADER])
    if bracketed := _UNIT.search(text):
        return time_unit(unit := bracketed[0].strip(" ()[]")) or unit
    if timed := _without_unit(re.sub(r"[\W_]", "", text)):
        return timed[1]
    words = re.split(r"[\W_]+", text)
    return time_unit(words[-1]) if len(words) > 1 else None


def _without_unit(word: str) -> tuple[str, str] | None:
    """Split a word such as ``delayinus`` into the name of a time and its unit."""
    timed = None if word in _ROLES else _TIMED.fullmatch(word)
    return (timed[1], TIME_UNITS[timed[2]]) if timed else None
