"""The transmons as a Qiskit backend."""

import uuid
from collections import Counter

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import RZGate, SXGate, XGate
from qiskit.providers import BackendV2, JobStatus, JobV1, Options, QubitProperties
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target

from .drift import job_scatter, moment
from .reading import Timeline
from .schedule import DT

_READOUT_SECONDS = 1.2e-6


class TransmonBackend(BackendV2):
    """Runs circuits of rz, sx, x, delays and the gate, as written, and measures at their end.

    An x is one pulse of twice the angle. Lost shots are missing from the counts.

    Args:
        seed: Fixes the jobs that have no ``seed_simulator``.
        run_circuits: The circuits of the run over which the transmons drift, jump and switch. By
            default, each job is a whole run, and jumps in its middle.
    """

    def __init__(self, transmons, seed=None, run_circuits=None):
        super().__init__(name="transmons", backend_version="1")
        if transmons.leaked_reads == "2":
            raise ValueError("A backend's counts hold bits. For a third outcome, use measure.")
        if transmons.gate.name in ("rz", "sx"):
            raise ValueError(f"The gate must differ from the layers' own {transmons.gate.name}.")
        self.transmons, self._target = transmons, _target(transmons)
        self._rng, self._run_circuits, self._done = np.random.default_rng(seed), run_circuits, 0

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return None

    @classmethod
    def _default_options(cls):
        return Options(shots=1000, seed_simulator=None)

    def run(self, run_input, **options):
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        shots = options.get("shots") or self.options.shots
        seed = options.get("seed_simulator", self.options.seed_simulator)
        rng = self._rng if seed is None else np.random.default_rng(seed)
        moments = self._moments(len(circuits), rng)
        pairs = zip(circuits, moments, strict=True)
        return finished_job(self, [(one, self._counts(one, now, shots, rng)) for one, now in pairs])

    def _moments(self, size, rng):
        total = self._run_circuits or size
        places = (self._done % total if self._run_circuits else 0) + np.arange(size)
        self._done += size
        late = np.full(size, places.mean()) if self._run_circuits else places
        sides = np.where(late >= total / 2, 0.5, -0.5)
        scatter = job_scatter(self.transmons, rng)
        fractions = places / max(total - 1, 1)
        return [moment(self.transmons, *one, scatter) for one in zip(fractions, sides, strict=True)]

    def _counts(self, circuit, now, shots, rng):
        timeline, counts = Timeline(self.transmons, circuit), Counter()
        chances = self.transmons.simulation.probabilities(timeline.schedule(), now, rng)
        drawn = rng.multinomial(shots, chances)[: 2**self.num_qubits]
        for outcome in np.flatnonzero(drawn).tolist():
            bits = sum((outcome >> qubit & 1) << bit for bit, qubit in timeline.measured.items())
            counts[bits] += drawn[outcome]
        return counts


def finished_job(backend, results):
    """Return a job with the result of some circuits, each given with its counts by number."""

    def entry(circuit, counts):
        header = {
            "name": circuit.name,
            "metadata": circuit.metadata,
            "memory_slots": circuit.num_clbits,
            "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        }
        data = {"counts": {hex(outcome): int(count) for outcome, count in counts.items()}}
        shots = sum(data["counts"].values())
        return {"shots": shots, "success": True, "meas_level": 2, "data": data, "header": header}

    return _Job(backend, [entry(*one) for one in results])


class _Job(JobV1):
    """A job that is done from the start."""

    def __init__(self, backend, results):
        super().__init__(backend, str(uuid.uuid4()))
        names = {"backend_name": backend.name, "backend_version": backend.backend_version}
        whole = {**names, "job_id": self.job_id(), "success": True, "results": results}
        self._result = Result.from_dict(whole)

    def submit(self):
        pass

    def result(self, timeout=None):
        return self._result

    def status(self):
        return JobStatus.DONE


def _target(transmons):
    """Return the target. Its errors are average gate infidelities, as devices report them."""
    size, gate = transmons.num_qubits, transmons.gate
    lifetimes = list(zip(transmons.t1, transmons.t2, strict=True))
    properties = [QubitProperties(t1, t2) for t1, t2 in lifetimes]
    target = Target(num_qubits=size, dt=DT, qubit_properties=properties)

    def add(operation, duration, errors):
        places = {(q,): InstructionProperties(duration, error) for q, error in enumerate(errors)}
        target.add_instruction(operation, places)

    add(RZGate(Parameter("angle")), 0.0, [0.0] * size)
    for pulse, turns in (SXGate(), 1), (XGate(), 2):
        if pulse.name != gate.name:
            own = transmons.pulse_depolarising / 2 + (turns * transmons.overrotation) ** 2 / 6
            decays = [transmons.pulse_duration * (1 / t1 + 2 / t2) / 6 for t1, t2 in lifetimes]
            add(pulse, transmons.pulse_duration, [own + decay for decay in decays])
    add(Delay(Parameter("duration")), None, [None] * size)
    add(Measure(), _READOUT_SECONDS, [sum(flips) / 2 for flips in transmons.flips[:size]])
    if not isinstance(gate, Delay):
        error = (2**size * transmons.infidelity + transmons.mean_leakage) / (2**size + 1)
        reported = InstructionProperties(transmons.gate_duration, error)
        target.add_instruction(gate, {tuple(range(size)): reported})
    return target
