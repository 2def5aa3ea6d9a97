"""The experiment that amplifies every coupler and qubit of a device, many at a time."""

import io
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import Backend

from ..amplified.nominal import Subject
from ..amplified.plan import usual_size
from ..amplified.planned import PlannedExperiment
from ..data.job_stamps import stamp_submission
from ..data.metadata import METADATA_KEY
from ..data.parts import PARTS, part_metadata
from ..framework.check import Check, Cost
from ..framework.checked import DESIGN, ORDER
from ..framework.delivery import Courier, Outgoing
from ..framework.execution import Submitter
from ..framework.jobs import CountsJob, Layout, counts_result, finished_job
from ..framework.limits import limit_shares, packed
from ..framework.local_noise import LocalNoise
from ..framework.private import stored_arguments
from ..framework.spending import device_seconds
from ..support import remedies
from ..support.checks import Array, Seed, check_flag
from ..support.notices import Notice, notices
from .analysis import CHIP_KEY, DeviceAnalysis
from .chip import Chip, all_pairs, checked_pairs
from .circuits import REGISTER, needs_fence, operation, places, wide_circuit
from .rounds import JOB_INSTRUCTIONS, Round, coupler_tasks, qubit_tasks
from .simulation import NoisySite

# The size of so many circuits of each round stands for that of all.
_SAMPLE = 2


class DeviceTomography(PlannedExperiment):
    """Measure every coupler, with the crosstalk of a real layer in it, and every qubit.

    Couplers that share no qubit are amplified in the same circuits, as `AmplifiedTomography`
    amplifies one. Each runs in its native direction, and waits for no other. Further rounds amplify
    idling and the ``x`` gate. What the backend reports as dead is left out.

    Args:
        backend: A device, a fake backend, or Aer with a coupling map. It needs ``rz`` and ``sx``.
        couplers: The pairs of qubits to measure. By default, all.
        gate: The two-qubit gate to measure, such as ``"cz"`` or ``RZZGate(0.3)``. By default, each
            coupler's fixed gate with the least reported error.
        seed: Fixes the design and a simulator's shot noise.
        num_settings: The circuits of each round of couplers, 256 by default.
        max_repetitions: The most uses of a gate in a circuit. By default, about one over the median
            infidelity that the backend reports, or less if a round then fits into one job.
        precision: The error bar wanted on the median coupler, as in `AmplifiedTomography`.
        choose_circuits: Whether the circuits are chosen for what they tell, or random.
        measure_qubits: Whether to measure idling and ``x``, in half as many circuits again.
        simulate_apart: On a simulator whose noise does not join the pairs, whether each pair is
            simulated alone. That gives counts of the same distribution, for a device of any size.

    From ``seed`` on, these are experiment options, as is ``max_circuits`` (per job).
    `TomographyExperiment` describes `run` and `check`.
    """

    _own_options = (*PlannedExperiment._own_options, "measure_qubits", "simulate_apart")
    _once_off = ("choose_circuits", "measure_qubits")

    def __init__(
        self,
        backend: Backend | None,
        *,
        couplers: Sequence[Sequence[int]] | None = None,
        gate: Any = None,
        seed: Seed = None,
        num_settings: int | None = None,
        max_repetitions: int | None = None,
        precision: float | None = None,
        choose_circuits: bool = True,
        measure_qubits: bool = True,
        simulate_apart: bool = True,
    ) -> None:
        # A saved experiment comes back with its couplers, and without its backend.
        if not isinstance(backend, Backend) and (backend is not None or couplers is None):
            raise TypeError(f"backend must be a Qiskit backend, not {type(backend).__name__}.")
        self._pairs = checked_pairs(all_pairs(backend) if couplers is None else couplers)
        self._gate = _checked_gate(gate)
        qubits = sorted({qubit for pair in self._pairs for qubit in pair})
        super().__init__(qubits, analysis=DeviceAnalysis(), backend=backend)
        self.set_experiment_options(seed=seed, **self._own_arguments(locals()))
        arguments = stored_arguments(self)[1]
        arguments.update(couplers=self._pairs, gate=self._gate)
        arguments["seed"] = None if seed is None else self.experiment_options.seed
        if backend is not None:
            self._chip()

    def circuits(self) -> list[QuantumCircuit]:
        """Return all circuits, on the device's own qubits. `run` builds only a job at a time."""
        return self._built([(one, at) for one in self._rounds() for at in range(len(one.steps))])

    def cost(self, shots: int | None = None) -> Cost:
        """Return what a run with ``shots`` per circuit will take. Nothing is submitted."""
        return self._cost(self._rounds()) if shots is None else self._with_shots(shots).cost()

    def _checked(self, name: str, value: Any) -> Any:
        is_flag = name in ("measure_qubits", "simulate_apart")
        return check_flag(name, value) if is_flag else super()._checked(name, value)

    def _chip(self) -> Chip:
        if self.backend is None:
            raise ValueError("There is no backend. Pass one to the constructor or to run.")
        chip = Chip.of(self.backend, self._pairs, self._gate)
        if not any(coupler.live for coupler in chip.couplers):
            first = chip.couplers[0]
            raise ValueError(
                f"None of these couplers can run. For {first.pair}, {first.why_not}. Choose others."
            )
        return chip

    def _subject(self) -> Subject:
        options, commonest = (
            self.experiment_options,
            coupler_tasks(self._chip(), self.backend.target)[0],
        )
        size = options.num_settings or usual_size(2, options.precision)
        return commonest.subject(options.max_repetitions, size)

    def _rounds(self) -> list[Round]:
        options, chip, main = self.experiment_options, self._chip(), self._subject()
        size = self._size(main)
        tasks = [(task, size) for task in coupler_tasks(chip, self.backend.target)]
        if options.measure_qubits:
            num_rounds = sum(len(task.groups) for task, _ in tasks)
            tasks += qubit_tasks(chip, self.backend.target, num_rounds, size)
        rounds: list[Round] = []
        shots = self._shots()
        for task, own_size in tasks:
            is_main = task is tasks[0][0]
            subject = main if is_main else task.subject(options.max_repetitions, own_size, shots)
            steps = self._steps(subject, own_size, self._rng(DESIGN))
            for sites in task.groups:
                rng, run = self._rng(ORDER, len(rounds)), f"{options.seed}-{size}-{len(rounds)}"
                rounds.append(Round(task, sites, steps, rng, run))
        return rounds

    def _jobs(self, rounds: list[Round]) -> list[list[tuple[Round, int]]]:
        """Return the circuits of each job. A round is split only if no job can hold it."""
        size, pieces, shares = self._max_circuits(), [], []
        for one in rounds:
            own = np.array([[1 / size, *_shares(one, step)] for step in one.steps])
            for piece in packed(own):
                pieces.append([(one, at) for at in piece])
                shares.append(own[piece].sum(axis=0))
        return [[item for at in job for item in pieces[at]] for job in packed(np.array(shares))]

    def _cost(self, rounds: list[Round]) -> Cost:
        circuits = sum(len(one.steps) for one in rounds)
        return Cost(circuits, circuits * self._shots(), len(self._jobs(rounds)))

    def _built(self, circuits: list[tuple[Round, int]]) -> list[QuantumCircuit]:
        return self._rebuilt([one.metadata(at) for one, at in circuits])

    def _rebuilt(self, metadata: list[Any]) -> list[QuantumCircuit]:
        return [wide_circuit(one, self.backend.num_qubits) for one in metadata]

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return self.circuits()

    def _prepare(
        self, submitter: Submitter, analysis: Any, *, whole: bool = False
    ) -> tuple[Any, Check]:
        if analysis and not isinstance(analysis, DeviceAnalysis) and hasattr(analysis, "_rehearse"):
            raise ValueError(f"{type(analysis).__name__} fits one process. Use DeviceAnalysis.")
        chip, rounds = self._chip(), self._rounds()
        cost, times = self._cost(rounds), [one.seconds() for one in rounds]
        duration = None if None in times else sum(filter(None, times)) / cost.circuits
        live = [one for one in chip.couplers if one.live]
        return rounds, Check(
            backend=self.backend.name,
            qubits=sorted({qubit for one in rounds for site in one.sites for qubit in site}),
            spare_qubits=[],
            gates={(one.gate, one.pair): 1 for one in live},
            cost=cost,
            seconds=device_seconds(duration, self.backend, cost, submitter.rep_delay),
            reported_infidelity=float(np.median([one.reported or 0.0 for one in live])) or None,
            expected_error=self._forecast() if whole else None,
            assumed_infidelity=self._assumed_infidelity(),
            size=self._bulk(rounds) if whole else None,
            warnings=notices([_left_out(chip), *submitter.warnings]),
        )

    def _bulk(self, rounds: list[Round]) -> tuple[int, float]:
        """Return the gates of all circuits, and their megabytes once they are compressed."""
        counted = [_instructions(one, step)[1] for one in rounds for step in one.steps]
        gates = sum(own.total() - own["barrier"] for own in counted)
        sample = self._built([(one, at) for one in rounds for at in range(_SAMPLE)])
        qpy.dump(sample, buffer := io.BytesIO())
        each = len(zlib.compress(buffer.getvalue())) / sum(one.size() for one in sample)
        return int(float(f"{gates:.2g}")), each * gates / 1e6

    def _submit(self, circuits: Any, submitter: Submitter, ticket: Any) -> list[CountsJob]:
        apart, rng = self.experiment_options.simulate_apart, self._simulator_rng()
        options = dict(self.run_options.items())
        if noise := apart and submitter.direct and LocalNoise.of(self.backend, options):
            shots = self._shots()
            return [_simulated(one, self.backend, noise, shots, rng) for one in circuits]
        outgoing = []
        for job in self._jobs(circuits):
            metadata = [one.metadata(at) for one, at in job]
            outgoing.append(
                Outgoing(list(map(_layout, metadata)), partial(self._rebuilt, metadata))
            )
        return Courier(submitter, rng, ticket).send(outgoing)

    def _metadata(self) -> dict[str, Any]:
        recorded = {"experiment": type(self).__name__, CHIP_KEY: self._chip()}
        return {**super()._metadata(), METADATA_KEY: recorded}


def _instructions(one: Round, step: Any) -> tuple[Counter[str], Counter[str]]:
    """Return the instructions of a circuit by their names: on one qubit, and in all."""
    name, width = one.task.operation[0], len(one.sites[0])
    uses, pulses = step["depth"] * step["with_gate"], step["depth"] * (len(step["layer"]) - 1) + 4
    turns = pulses + step["depth"] * any(step["layer"][0]) + 2
    fences = uses * needs_fence(1 if name == "delay" else width, len(step["layer"]) - 1)
    own = Counter({"sx": pulses, "rz": turns, "measure": 1})
    on_site = Counter({kind: width * count for kind, count in own.items()})
    on_site.update({name: uses * (width if name == "delay" else 1), "barrier": fences + pulses})
    own[name] += uses
    return own, Counter({kind: len(one.sites) * count for kind, count in on_site.items()})


def _shares(one: Round, step: Any) -> Array:
    """Return the shares of a job's memory and of IBM's limits that a circuit takes."""
    own, in_all = _instructions(one, step)
    return np.r_[in_all.total() / JOB_INSTRUCTIONS, limit_shares(own, in_all)]


def _layout(metadata: Any) -> Layout:
    bits = sum(len(part["clbits"]) for part in metadata[METADATA_KEY][PARTS])
    return Layout(metadata, [REGISTER], bits)


def _simulated(
    one: Round, backend: Backend, noise: LocalNoise, shots: int, rng: np.random.Generator
) -> CountsJob:
    """Return a job with the counts of a round, for which each site was simulated alone."""
    width, repeating = len(one.sites[0]), operation(one.task.operation)
    gate, pulse = QuantumCircuit(width), QuantumCircuit(width)
    for place in places(repeating, range(width)):
        gate.append(repeating, place)
    pulse.sx(range(width))
    actions = iter(
        noise.superoperators([(own, site) for site in one.sites for own in (gate, pulse)])
    )
    sites = [NoisySite(next(actions), next(actions), noise.readout(site)) for site in one.sites]
    circuits = [one.metadata(index) for index in range(len(one.steps))]
    stamp_submission(circuits, backend)
    results = []
    for whole in circuits:
        for site, metadata in zip(sites, part_metadata(whole), strict=True):
            counts = rng.multinomial(shots, site.probabilities(metadata[METADATA_KEY])).tolist()
            results.append(
                counts_result(metadata, {hex(at): n for at, n in enumerate(counts) if n})
            )
    return finished_job(results)


def _checked_gate(gate: Any) -> list[Any] | None:
    """Return the name and the angles of the gate that was asked for."""
    if gate is None or (isinstance(gate, list) and gate):  # A configuration holds that list.
        return gate
    known = get_standard_gate_name_mapping()
    gate = known.get(gate, gate) if isinstance(gate, str) else gate
    if not isinstance(gate, Gate) or gate.name not in known or gate.num_qubits != 2:
        raise ValueError(
            f"gate must be one of the backend's two-qubit gates, such as 'cz' or RZZGate(0.3), not "
            f"{gate.name if isinstance(gate, Gate) else gate!r}."
        )
    if gate.is_parameterized() or not np.isfinite(np.array(gate.params, float)).all():
        raise ValueError(f"gate {gate.name} needs its angle, as in RZZGate(0.3).")
    return [gate.name, *map(float, gate.params)]


def _left_out(chip: Chip) -> Notice | None:
    reasons = defaultdict(list)
    for coupler in chip.couplers:
        if not coupler.live:
            reasons[coupler.why_not].append(str(coupler.pair))
    if not reasons:
        return None
    listed = "; ".join(f"{', '.join(pairs)}: {reason}" for reason, pairs in reasons.items())
    return Notice(
        "couplers-left-out",
        f"These couplers are left out. {listed}. To measure one all the same, use "
        f"{remedies.LOW_RANK}.",
        remedies.LOW_RANK,
    )
