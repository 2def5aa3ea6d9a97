"""The rounds of a map: what each one amplifies, on which qubits, and with how many circuits."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..amplified.data import GATE, PULSE
from ..amplified.design import AMPLIFIED_ROLE, longest_depth
from ..amplified.nominal import Subject
from ..circuits.device import grid_samples
from ..circuits.reported import (
    idle_infidelity,
    reported_error,
    reported_infidelity,
    reported_properties,
)
from ..data.job_stamps import DURATIONS
from ..data.metadata import METADATA_KEY, METADATA_VERSION
from ..data.parts import PARTS
from .chip import Chip
from .circuits import OPERATION, ideal, operation
from .groups import Site, apart, disjoint

# The longest wait lasts about the median of T1 and T2. One step tells a detuning of up to 250 kHz.
_STEPS_PER_LIFETIME, _LONGEST_WAIT, _USUAL_T2 = 128, 2e-6, 100e-6
# The qubits' own circuits are this share of the couplers'. An idle round is at most half a round.
_QUBIT_SHARE = 1 / 2
# The search needs so many circuits in a round of x gates, and in one of idling.
_FLIP_CIRCUITS, _FEWEST_IDLE = 48, 40
# Rounds this small are deep only if they have this many shots, or the search would lose its way.
_MANY_SHOTS = 300
# The greatest depth of each such round: with few shots, and with many.
_DEPTHS = {"delay": (32, 128), "x": (256, 1024)}
# A job of this many instructions takes about 3 GB while IBM's client encodes it.
JOB_INSTRUCTIONS = 6e6
# The mean instructions of a site in a circuit, for each unit of the greatest depth: on one qubit,
# and on two. The first allows for how much that mean varies in a round of few circuits.
_INSTRUCTIONS_PER_DEPTH = 1.9, 4.9
# A round that would have to be shallower than this is split over several jobs.
_SHALLOWEST = 64
# Z rotations pass through these, so a layer needs only one between two pulses.
_PASSING = ("cz", "cp", "rzz", "delay", "x")
# Where keeping idle pairs apart takes more than this many times the rounds, they are not kept so.
_MOST_APART = 3


@dataclass(frozen=True)
class Task:
    """One operation on sites of equal size, which share a plan.

    Attributes:
        operation: Its name, and then its arguments.
        groups: The sites of each round.
    """

    operation: tuple[Any, ...]
    groups: Sequence[Sequence[Site]]
    target: Any

    @cached_property
    def durations(self) -> dict[Site, dict[str, float]]:
        """The seconds of the operation and of a pulse on each site, where they are known."""
        found = {}
        for site in (site for group in self.groups for site in group):
            pulse = max(self.seconds("sx", (qubit,)) for qubit in site)
            own = self._wait or self.seconds(self.operation[0], site)
            found[site] = {label: one for label, one in {GATE: own, PULSE: pulse}.items() if one}
        return found

    def seconds(self, name: str, site: Site) -> float:
        """Return the reported duration of an instruction, or zero."""
        return getattr(reported_properties(self.target, name, site), "duration", None) or 0.0

    def subject(self, longest: int | None, size: int, shots: int = _MANY_SHOTS) -> Subject:
        """Return the median site of rounds of ``size``. ``longest`` is the user's depth, if any."""
        sites = list(self.durations)
        gate, pulse, readout = np.median(list(map(self._errors, sites)), axis=0).tolist()
        known = [label for label in (GATE, PULSE) if all(label in self.durations[s] for s in sites)]
        durations = {
            one: float(np.median([self.durations[s][one] for s in sites])) for one in known
        }
        if self._wait and not gate:
            gate = 0.75 * len(sites[0]) * self._wait / _USUAL_T2
        each = size * max(map(len, self.groups)) * _INSTRUCTIONS_PER_DEPTH[len(sites[0]) - 1]
        fitting = max(8 * int(JOB_INSTRUCTIONS / each / 8), _SHALLOWEST)
        if (name := self.operation[0]) in _DEPTHS:
            # A wait is worth following until T1 and T2 have passed, which is twice as far.
            own = longest_depth((gate + pulse) / (2 if self._wait else 1))
            longest = min(longest or own, own, fitting, _DEPTHS[name][shots >= _MANY_SHOTS])
        longest = longest or min(longest_depth(gate + pulse), fitting)
        unitary = ideal(operation(self.operation), len(sites[0]))
        subject = Subject.reported(unitary, longest, gate, pulse, readout, durations)
        return replace(subject, lean=name in _PASSING)

    def _errors(self, site: Site) -> tuple[float, float, float]:
        target = self.target
        own = reported_infidelity(target, [(self.operation[0], site)])
        if self._wait:
            own = sum(idle_infidelity(target, qubit, self._wait) for qubit in site)
        pulse = reported_infidelity(target, [("sx", (qubit,)) for qubit in site])
        return own, pulse, float(np.mean([reported_error(target, "measure", (q,)) for q in site]))

    @property
    def _wait(self) -> float:
        if self.operation[0] != "delay":
            return 0.0
        _, length, unit = self.operation
        return float(length * self.target.dt if unit == "dt" else length)


class Round:
    """Sites that play the circuits ``steps`` of a ``task`` together.

    In each circuit, all sites have the same depth and the same number of pulses. Among such
    circuits each site has its own order, since neighbours that played one layer would amplify
    their crosstalk.
    """

    def __init__(
        self,
        task: Task,
        sites: Sequence[Site],
        steps: Sequence[Any],
        rng: np.random.Generator,
        run: str,
    ) -> None:
        self.task, self.sites, self._run = task, sites, run
        self.steps = [steps[row] for row in rng.permutation(len(steps))]
        alike = defaultdict(list)
        for row, step in enumerate(self.steps):
            alike[step["depth"], step["with_gate"], len(step["layer"])].append(row)
        self._played = np.zeros((len(sites), len(steps)), int)
        for rows in alike.values():
            self._played[:, rows] = rng.permuted(np.tile(rows, (len(sites), 1)), axis=1)

    def metadata(self, index: int) -> dict[str, Any]:
        """Return the metadata of a circuit, which tells all of it, with a part for each site."""
        parts = [
            {
                "qubits": list(site),
                "clbits": list(range(at * len(site), (at + 1) * len(site))),
                **{name: self.steps[row][name] for name in ("prepare", "measure", "layer")},
                DURATIONS: self.task.durations[site],
            }
            for at, (site, row) in enumerate(zip(self.sites, self._played[:, index], strict=True))
        ]
        shared = {"role": AMPLIFIED_ROLE, "version": METADATA_VERSION, "run": self._run}
        shared |= {name: self.steps[index][name] for name in ("depth", "with_gate")}
        shared[OPERATION] = list(self.task.operation)
        return {METADATA_KEY: {**shared, "index": index, "total": len(self.steps), PARTS: parts}}

    def seconds(self) -> float | None:
        """Return the time of all circuits, each once, or None where a duration is unknown."""
        task = self.task
        if any(len(task.durations[site]) < 2 for site in self.sites):
            return None
        readouts = [max(task.seconds("measure", (qubit,)) for qubit in one) for one in self.sites]
        times = [[task.durations[site][label] for site in self.sites] for label in (GATE, PULSE)]
        uses = [
            [one["depth"] * one["with_gate"], one["depth"] * (len(one["layer"]) - 1) + 4]
            for one in self.steps
        ]
        return float(np.max(np.dot(uses, times) + readouts, axis=1).sum())


def coupler_tasks(chip: Chip, target: Any) -> list[Task]:
    """Return a task for each kind of gate on the live couplers, the commonest first."""
    pairs = defaultdict(list)
    for coupler in chip.couplers:
        if coupler.live:
            pairs[coupler.gate, *coupler.angles].append(coupler.pair)
    kinds = sorted(pairs, key=lambda kind: -len(pairs[kind]))
    return [Task(kind, disjoint(chip, pairs[kind]), target) for kind in kinds]


def qubit_tasks(chip: Chip, target: Any, num_rounds: int, size: int) -> list[tuple[Task, int]]:
    """Return the tasks for idling and ``x``, beside ``num_rounds`` rounds of ``size`` circuits.

    Each comes with the circuits of one of its rounds. Neighbours stay in |0>, or their static ZZ
    would pass for noise.
    """

    def able(name: str) -> list[int]:
        live = (one.index for one in chip.qubits if one.live)
        return [qubit for qubit in live if target.instruction_supported(name, (qubit,))]

    def sized(task: Task, wanted: float) -> tuple[Task, int]:
        return task, min(max(int(wanted), _FEWEST_IDLE), size)

    flips = apart(chip, [(qubit,) for qubit in able("x")])
    found = [sized(Task(("x",), flips, target), _FLIP_CIRCUITS)] if flips else []
    waiting = set(able("delay"))
    pairs = [one.pair for one in chip.couplers if waiting.issuperset(one.pair)]
    if len(paired := apart(chip, pairs)) > _MOST_APART * num_rounds + 1:
        paired = disjoint(chip, pairs)
    alone = apart(chip, [(qubit,) for qubit in sorted(waiting.difference(*pairs))])
    left = _QUBIT_SHARE * size * num_rounds - sum(len(flips) * own for _, own in found)
    for groups, share in (paired, 1.0), (alone, 0.5):
        if groups:
            each = min(left / (len(paired) + len(alone) / 2), size / 2)
            found.append(sized(Task(_wait(chip, target), groups, target), share * each))
    return found


def _wait(chip: Chip, target: Any) -> tuple[Any, ...]:
    """Return the delay that the idle rounds repeat."""
    known = [time for one in chip.qubits for time in (one.t1, one.t2) if time]
    seconds = min(float(np.median(known or [_USUAL_T2])) / _STEPS_PER_LIFETIME, _LONGEST_WAIT)
    if target.dt is None:
        return "delay", seconds, "s"
    return "delay", grid_samples(seconds, target), "dt"
