"""The transmons: their noise, their counts, and the truths that a fit should find."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import combinations

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import Operator, pauli_basis

from benchmarks.truths.plans import own_steps
from qiskit_lowrank_qpt.amplified import SequenceData
from qiskit_lowrank_qpt.amplified.design import as_word
from qiskit_lowrank_qpt.data.provenance import Provenance

from . import channels, truths
from .drift import SWITCHED_SHARE, Moment, run_moments
from .flicker import phase_deviation
from .schedule import delay_seconds, word_schedule
from .simulation import Simulation

# The gate's errors on one, two and three qubits, in rad.
_ROTATIONS = (
    {"Z": 0.008},
    {"ZZ": 0.015, "IZ": 0.008, "ZI": -0.005},
    {"IZZ": 0.015, "ZZI": 0.01, "IIZ": 0.008, "IZI": -0.005, "ZII": 0.006},
)
_DEPOLARISING = 0.0012
# The POSIX time of the first job, and the seconds between two jobs.
_FIRST_JOB, _JOB_SECONDS = 1.7e9, 60.0


@dataclass(frozen=True)
class Transmons:
    """One to three qubits of three levels, with one ``gate``, an sx pulse and an exact rz.

    Times are in seconds and angles in rad. A tuple has an entry for each qubit, and may have more.
    In a Pauli label, qubit 0 is rightmost. Where a qubit is in level 2, the gate and its own errors
    are the identity. Pulses, rz, detuning and relaxation act on the partner as usual.

    Attributes:
        gate: A unitary gate, or a `Delay`, which sets ``gate_duration``.
        lifetimes: T1 and the echo T2.
        rotations, depolarising: The gate's own errors. By default a delay has none, and a CZ has
            an infidelity of 0.00208.
        overrotation, pulse_depolarising: The errors of an sx, beside relaxation.
        excited: The chance to start in level 1.
        flips: The chances to misread 0 and to misread 1.
        t2_star: The detuning is Gaussian between shots, with a deviation of sqrt(2) / T2*.
        unsteady_zz: The deviation between shots of the ZZ angle of qubits 0 and 1 in each gate.
        unsteady_amplitude: The same for the angle of an sx, on each qubit independently.
        neighbours: Each qubit is detuned by plus or minus half this many hertz in each shot.
        flicker: The Ramsey time of a 1/f detuning, which also changes within a shot.
        per_circuit: Whether slow noise is drawn once for each circuit, and not for each shot.
        detuned_pulses: Whether the detuning acts during a pulse, and not after it.
        leakage: The chance that a gate takes qubits 0 and 1 from 1 and 1 to 2 and 0, or a single
            qubit from 1 to 2.
        coherent_leakage: The amplitude of a unitary that does the same.
        leaked_reads: Level 2 reads as level "1" or "0" does, or as "2", or its shot is "lost".
        partner_phase: The Z rotation of a leaked qubit's partner in each gate.
        switching_t1: Qubit 0 decays this many times faster from 1/4 to 5/8 of the run.
        drift: The steady change of the gate's angles from the first circuit to the last.
        jump: Their step between the first and the second half of the jobs. Both average to zero.
        job_scatter: Their deviation between jobs.
    """

    gate: object = field(default_factory=CZGate)
    gate_duration: float = 68e-9
    pulse_duration: float = 32e-9
    lifetimes: tuple = ((180e-6, 130e-6), (120e-6, 90e-6), (150e-6, 110e-6))
    rotations: dict | None = None
    depolarising: float | None = None
    overrotation: float = 0.003
    pulse_depolarising: float = 0.0003
    excited: tuple = (0.005, 0.01, 0.007)
    flips: tuple = ((0.01, 0.025), (0.015, 0.03), (0.012, 0.02))
    t2_star: tuple = ()
    unsteady_zz: float = 0.0
    unsteady_amplitude: float = 0.0
    neighbours: float = 0.0
    flicker: tuple = ()
    per_circuit: bool = False
    detuned_pulses: bool = False
    leakage: float = 0.0
    coherent_leakage: float = 0.0
    leaked_reads: str = "1"
    partner_phase: float = 0.0
    switching_t1: float = 1.0
    drift: dict = field(default_factory=dict)
    jump: dict = field(default_factory=dict)
    job_scatter: dict = field(default_factory=dict)

    def __post_init__(self):
        size = self.num_qubits
        if not 1 <= size <= 3:
            raise ValueError(f"gate must act on 1 to 3 qubits, not on {size}.")
        if isinstance(self.gate, Delay):
            object.__setattr__(self, "gate_duration", delay_seconds(self.gate))
        for name in "t2_star", "flicker":
            times = getattr(self, name) or ()
            object.__setattr__(self, name, (times,) * 3 if np.isscalar(times) else tuple(times))
            if 0 < len(getattr(self, name)) < size:
                raise ValueError(f"{name} needs a time for each of {size} qubits, not {times}.")
        if self.leaked_reads not in ("0", "1", "2", "lost"):
            raise ValueError(f"leaked_reads is '0', '1', '2' or 'lost', not {self.leaked_reads!r}.")
        labels = {*self.gate_rotations, *self.drift, *self.jump, *self.job_scatter}
        if unknown := labels - set(self.angles):
            raise ValueError(f"{sorted(unknown)} are not Pauli labels of {size} qubit(s).")
        if self.unsteady_zz and size == 1:
            raise ValueError("unsteady_zz needs a gate on two or three qubits.")
        if self.flicker and self.detuned_pulses:
            raise ValueError("flicker acts after each pulse, so leave detuned_pulses off.")

    def __getstate__(self):
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def measure(
        self, seed, shots=1000, num_settings=None, longest=256, jobs=1, expected=False, chosen=False
    ):
        """Return the counts of the product's design. The rows are shuffled, and run in that order.

        With ``expected``, they are the shots times the probabilities. A seed gives the same
        circuits and the same drift either way. Circuits are random unless they are ``chosen``.
        """
        rng = np.random.default_rng(seed)
        records = own_steps(self.ideal, rng, num_settings, longest, chosen)
        return self.counts_of(records, rng, shots, jobs, expected)

    def counts_of(self, records, rng, shots=1000, jobs=1, expected=False):
        """Do as `measure` does, for the metadata of some circuits."""
        words = [as_word(records[row]) for row in rng.permutation(len(records))]
        job_of = np.arange(len(words)) * jobs // len(words)
        chances = self._chances(words, run_moments(self, job_of, rng), rng)
        provenance = Provenance(
            jobs=[f"job-{job}" for job in job_of],
            positions=np.arange(len(words)) - np.searchsorted(job_of, job_of),
            times=_FIRST_JOB + _JOB_SECONDS * job_of,
            durations={"gate": self.gate_duration, "pulse": self.pulse_duration},
        )
        return SequenceData(
            words,
            shots * chances if expected else rng.multinomial(shots, chances),
            targets={"gate": self.ideal},
            provenance=provenance,
            leaked_outcomes=channels.leaked_outcomes(self.num_qubits, self.leaked_reads),
        )

    def probabilities(self, words, seed=0):
        """Return a row for each word, with the columns of `measure`. Nothing drifts or switches.

        Only ``flicker`` and ``per_circuit`` use the seed.
        """
        return self._chances(words, [Moment()] * len(words), np.random.default_rng(seed))

    def _chances(self, words, moments, rng):
        schedules = (word_schedule(word, self.num_qubits) for word in words)
        circuits = zip(schedules, moments, strict=True)
        return np.array([self.simulation.probabilities(*one, rng) for one in circuits])

    @cached_property
    def simulation(self):
        return Simulation(self, coherent=bool(self.coherent_leakage))

    @property
    def num_qubits(self):
        return self.gate.num_qubits

    @property
    def ideal(self):
        return np.eye(2) if isinstance(self.gate, Delay) else Operator(self.gate).data

    @property
    def gate_rotations(self):
        default = {} if isinstance(self.gate, Delay) else _ROTATIONS[self.num_qubits - 1]
        return default if self.rotations is None else self.rotations

    @property
    def gate_depolarising(self):
        default = 0.0 if isinstance(self.gate, Delay) else _DEPOLARISING
        return default if self.depolarising is None else self.depolarising

    @property
    def pulse_angle(self):
        return np.pi / 2 + self.overrotation

    @cached_property
    def detuning_deviations(self):
        """The Gaussian part of each qubit's detuning, in rad/s."""
        return [2**0.5 / time for time in self.t2_star] or [0.0] * self.num_qubits

    def times(self, qubit, switched):
        """Return T1 and T2 of a qubit, which is ``switched`` for this share of the time."""
        t1, t2 = self.lifetimes[qubit]
        faster = switched * (qubit == 0) * (self.switching_t1 - 1) / t1
        return 1 / (1 / t1 + faster), 1 / (1 / t2 + faster / 2)

    @cached_property
    def _mean_gate(self):
        operations = self.simulation.operations
        return operations.space, truths.mean_gate(self, operations)

    @property
    def infidelity(self):
        """The process infidelity of one use, over all shots of a run. Leakage is an error."""
        return truths.infidelity(*self._mean_gate, self.ideal)

    @property
    def mean_leakage(self):
        """The chance that one use leaks, over all inputs."""
        return truths.mean_leakage(*self._mean_gate)

    @property
    def seepage(self):
        """For each qubit, the chance that it decays from level 2 during one use."""
        return tuple(float(-np.expm1(-2 * self.gate_duration / t1)) for t1 in self.t1)

    @property
    def t1(self):
        """For each qubit, one over its mean rate of decay."""
        return tuple(self.times(qubit, SWITCHED_SHARE)[0] for qubit in range(self.num_qubits))

    @property
    def t2(self):
        """For each qubit, its echo time without any flicker."""
        return tuple(self.times(qubit, SWITCHED_SHARE)[1] for qubit in range(self.num_qubits))

    @property
    def angles(self):
        """The gate's mean error angle, for every Pauli label but the identity."""
        labels = pauli_basis(self.num_qubits).to_labels()[1:]
        return {label: self.gate_rotations.get(label, 0.0) for label in labels}

    @cached_property
    def slow_noise(self):
        """The deviation between shots of one use's angles, for Z on each qubit and on each pair."""
        size, duration, found = self.num_qubits, self.gate_duration, {}
        for qubit in range(size):
            rate = np.hypot(self.detuning_deviations[qubit], np.pi * self.neighbours)
            flickering = phase_deviation(self.flicker[qubit], duration) if self.flicker else 0.0
            found[truths.z_label(size, qubit)] = float(np.hypot(rate * duration, flickering))
        for pair in combinations(range(size), 2):
            found[truths.z_label(size, *pair)] = self.unsteady_zz if pair == (0, 1) else 0.0
        return found
