"""The experiment that amplifies every coupler of a device, many at a time."""

import io
import uuid
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.providers import Backend
from qiskit.result import Result

from ..amplified import design
from ..amplified.forecast import expected_error
from ..data.job_stamps import stamp_submission
from ..data.metadata import METADATA_KEY
from ..data.parts import part_metadata
from ..framework.check import Check, Cost, device_seconds
from ..framework.checked import DESIGN, ORDER, CheckedExperiment
from ..framework.execution import Submitter
from ..framework.jobs import CountsJob, Layout, counts_result
from ..framework.limits import circuits_per_job, copies_per_job
from ..framework.local_noise import LocalNoise
from ..framework.private import stored_arguments
from ..framework.providers import runs_on_aer
from ..support.checks import Seed, check_flag, check_integer
from ..support.notices import Notice, notices
from .analysis import CHIP_KEY, DeviceAnalysis
from .chip import Chip, all_pairs
from .circuits import Round
from .simulation import NoisyPair

# A job of this many wide circuits takes a few hundred megabytes while it is built and sent.
_JOB_CIRCUITS = 64
# One circuit of each depth stands for the size and the duration of all.
_SAMPLE = slice(8, 16)


class DeviceTomography(CheckedExperiment):
    """Measure the error channel of every coupler, with the crosstalk of a real layer in it.

    Couplers that share no qubit are amplified in the same circuits, as `AmplifiedTomography`
    amplifies one. Each runs its native gate in its native direction. Dead couplers are left out.
    Every qubit needs ``rz`` and ``sx``.

    Args:
        backend: A device, a fake backend, or Aer with a coupling map.
        couplers: The pairs of qubits to measure. By default, all.
        seed: Fixes the design and a simulator's shot noise.
        num_settings: The circuits of each round, 256 by default.
        max_repetitions: The most uses of a gate in a circuit. By default, about one over the median
            infidelity that the backend reports for the round.
        simulate_apart: On a simulator whose noise does not join the pairs, whether each pair is
            simulated alone. That gives counts of the same distribution, for a device of any size.

    The last three are experiment options, as are ``seed`` and ``max_circuits`` (per job, 64 by
    default). `TomographyExperiment` describes `run` and `check`.
    """

    _own_options = ("num_settings", "max_repetitions", "simulate_apart")

    def __init__(
        self,
        backend: Backend | None,
        *,
        couplers: Sequence[Sequence[int]] | None = None,
        seed: Seed = None,
        num_settings: int | None = None,
        max_repetitions: int | None = None,
        simulate_apart: bool = True,
    ) -> None:
        # A saved experiment comes back with its couplers, and without its backend.
        if not isinstance(backend, Backend) and (backend is not None or couplers is None):
            raise TypeError(f"backend must be a Qiskit backend, not {type(backend).__name__}.")
        self._pairs = _checked_pairs(all_pairs(backend) if couplers is None else couplers)
        qubits = sorted({qubit for pair in self._pairs for qubit in pair})
        super().__init__(qubits, analysis=DeviceAnalysis(), backend=backend)
        self.set_experiment_options(seed=seed, **self._own_arguments(locals()))
        arguments = stored_arguments(self)[1]
        arguments["couplers"] = self._pairs
        arguments["seed"] = None if seed is None else self.experiment_options.seed
        if backend is not None:
            self._chip()

    def circuits(self) -> list[QuantumCircuit]:
        """Return all circuits, on the device's own qubits. `run` builds only a job at a time."""
        return list(self._built(self._rounds()))

    def cost(self, shots: int | None = None) -> Cost:
        """Return what a run with ``shots`` per circuit will take. Nothing is submitted."""
        shots = self._shots() if shots is None else check_integer("shots", shots)
        rounds = self._rounds()
        circuits = sum(len(one.steps) for one in rounds)
        return Cost(circuits, circuits * shots, -(-circuits // self._job_size(rounds, shots)))

    def _checked(self, name: str, value: Any) -> Any:
        if name == "simulate_apart":
            return check_flag(name, value)
        if name in self._own_options and value is not None:
            return check_integer(
                name, value, design.FEWEST_SETTINGS if name == "num_settings" else 1
            )
        return super()._checked(name, value)

    def _chip(self) -> Chip:
        if self.backend is None:
            raise ValueError("There is no backend. Pass one to the constructor or to run.")
        chip = Chip.of(self.backend, self._pairs)
        if not any(coupler.live for coupler in chip.couplers):
            raise ValueError("The backend reports all of these couplers as dead. Choose others.")
        return chip

    def _rounds(self) -> list[Round]:
        options = self.experiment_options
        size = options.num_settings or 2 * design.SETTINGS_PER_QUBIT
        return [
            Round(
                couplers,
                self.backend.target,
                size,
                options.max_repetitions,
                self._rng(DESIGN, number),
                f"{options.seed}-{size}-{number}",
                scheduled=not runs_on_aer(self.backend),
            )
            for number, couplers in enumerate(self._chip().rounds())
        ]

    def _built(self, rounds: list[Round]) -> Iterator[QuantumCircuit]:
        """Yield the circuits of all rounds in random order, so that drift looks like noise."""
        size = len(rounds[0].steps)
        for place in self._rng(ORDER).permutation(len(rounds) * size).tolist():
            yield rounds[place // size].circuit(place % size)

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return self.circuits()

    def _job_size(self, rounds: list[Round], shots: int) -> int:
        most = min(copies_per_job(one.circuit(one.largest())) for one in rounds)
        limit = min(self.experiment_options.max_circuits or _JOB_CIRCUITS, most)
        return circuits_per_job(self.backend, shots, limit)

    def _max_circuits(self, backend: Backend | None = None) -> int:
        return self._job_size(self._rounds(), self._shots())

    def _prepare(
        self, submitter: Submitter, analysis: Any, *, whole: bool = False
    ) -> tuple[Any, Check]:
        if analysis and not isinstance(analysis, DeviceAnalysis) and hasattr(analysis, "_rehearse"):
            raise ValueError(f"{type(analysis).__name__} fits one process. Use DeviceAnalysis.")
        chip, rounds, cost = self._chip(), self._rounds(), self.cost()
        sample = [one.circuit(at) for one in rounds for at in range(16)[_SAMPLE]] if whole else []
        gate, pulse = np.median(np.hstack([one.infidelities for one in rounds]), axis=1)
        first = [
            part_metadata(rounds[0].metadata(at))[0] for at in range(len(rounds[0].steps) * whole)
        ]
        records = [metadata[METADATA_KEY] for metadata in first]
        return rounds, Check(
            backend=self.backend.name,
            qubits=sorted({qubit for one in rounds for qubit in one.qubits}),
            spare_qubits=[],
            gates={(one.gate, one.pair): 1 for one in chip.couplers if one.live},
            cost=cost,
            seconds=device_seconds(sample, self.backend, cost, submitter.rep_delay)
            if whole
            else None,
            reported_infidelity=float(gate) or None,
            expected_error=expected_error(records, gate, pulse, None, self._shots())
            if whole
            else None,
            size=_size(sample, cost.circuits) if whole else None,
            warnings=notices([_left_out(chip), *submitter.warnings]),
        )

    def _submit(self, circuits: Any, submitter: Submitter, ticket: Any) -> list[CountsJob]:
        apart = self.experiment_options.simulate_apart and submitter.direct
        if not (noise := apart and LocalNoise.of(self.backend, dict(self.run_options.items()))):
            return super()._submit(self._built(circuits), submitter, ticket)
        rng = self._simulator_rng()
        return [_simulated(one, self.backend, noise, self._shots(), rng) for one in circuits]

    def _metadata(self) -> dict[str, Any]:
        recorded = {"experiment": type(self).__name__, CHIP_KEY: self._chip()}
        return {**super()._metadata(), METADATA_KEY: recorded}


class _Finished:
    """A job that has its result from the start."""

    def __init__(self, results: list[Any]) -> None:
        self._results, self._id = results, str(uuid.uuid4())

    def job_id(self) -> str:
        return self._id

    def status(self) -> str:
        return "DONE"

    def result(self) -> Result:
        return Result(
            backend_name="",
            backend_version="",
            job_id=self._id,
            success=True,
            results=self._results,
        )


def _simulated(
    one: Round, backend: Backend, noise: LocalNoise, shots: int, rng: np.random.Generator
) -> CountsJob:
    """Return a job with the counts of a round, for which each pair was simulated alone."""
    pulse, parts = QuantumCircuit(2), []
    pulse.sx([0, 1])
    for coupler in one.couplers:
        (gate := QuantumCircuit(2)).append(coupler.operation, [0, 1])
        parts += [(gate, coupler.qubits), (pulse, coupler.qubits)]
    actions = iter(noise.superoperators(parts))
    pairs = [
        NoisyPair(next(actions), next(actions), noise.readout(own.qubits)) for own in one.couplers
    ]
    circuits = [one.metadata(index) for index in range(len(one.steps))]
    stamp_submission(circuits, backend)
    layouts, results = [], []
    for whole in circuits:
        for pair, metadata in zip(pairs, part_metadata(whole), strict=True):
            counts = rng.multinomial(shots, pair.probabilities(metadata[METADATA_KEY])).tolist()
            results.append(
                counts_result(metadata, {hex(at): n for at, n in enumerate(counts) if n})
            )
            layouts.append(Layout(metadata, [], 2))
    return CountsJob(_Finished(results), layouts)


def _size(sample: list[QuantumCircuit], num_circuits: int) -> tuple[int, float]:
    qpy.dump(sample, buffer := io.BytesIO())
    gates, scale = sum(circuit.size() for circuit in sample), num_circuits / len(sample)
    return int(float(f"{scale * gates:.2g}")), scale * len(zlib.compress(buffer.getvalue())) / 1e6


def _left_out(chip: Chip) -> Notice | None:
    dead = [str(coupler.pair) for coupler in chip.couplers if not coupler.live]
    if not dead:
        return None
    return Notice(
        "couplers-left-out",
        f"The backend reports {len(dead)} coupler(s) or their qubits as dead, so they are left "
        f"out: {', '.join(dead)}. To measure one all the same, use LowRankProcessTomography.",
    )


def _checked_pairs(couplers: Any) -> list[list[int]]:
    if np.ndim(np.array(couplers, object)) != 2 or np.shape(couplers)[1] != 2:
        raise ValueError(f"couplers must be a list of pairs, such as [(0, 1)], not {couplers!r}.")
    pairs = [
        [check_integer("A qubit of couplers", qubit, 0) for qubit in pair] for pair in couplers
    ]
    if len(set(map(frozenset, pairs))) < len(pairs):
        raise ValueError(
            "couplers names a pair twice. Each is run in one direction, its native one."
        )
    return pairs
