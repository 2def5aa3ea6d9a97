"""Evolutions that no generator describes, and times that cannot be run."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate

from qiskit_lowrank_qpt import LindbladTomography
from qiskit_lowrank_qpt.lindblad import Idle, Repeat
from qiskit_lowrank_qpt.lindblad.evolutions import Evolution


def echo(time, closed=False):
    circuit = QuantumCircuit(1)
    circuit.delay(time / 2, unit="us")
    circuit.x(0)
    circuit.delay(time / 2, unit="us")
    if closed:
        circuit.x(0)
    return circuit


def trotter(time, steps=3, entangled=False):
    circuit = QuantumCircuit(2)
    if entangled:
        circuit.cx(0, 1)
    for _ in range(steps):
        circuit.rzz(0.1 * time / steps, 0, 1)
        circuit.ry(0.07 * time / steps, 1)
    return circuit


def at_least_one_step(time):
    return Repeat(RXGate(1.0))(max(round(time), 1))


class Echo(Evolution):
    def __call__(self, time):
        return echo(time)


@pytest.mark.parametrize(
    "evolution",
    [
        echo,
        Echo(),
        lambda time: echo(time) if time else QuantumCircuit(1),
        lambda time: trotter(time, round(time), entangled=True),
    ],
)
def test_an_evolution_that_acts_in_no_time_is_refused(evolution):
    with pytest.raises(ValueError, match="must be the identity at time 0"):
        LindbladTomography(evolution, times=[1, 3, 5])


@pytest.mark.parametrize(
    "evolution",
    [
        lambda time: echo(time, closed=True),
        trotter,
        at_least_one_step,
        {time: trotter(time) for time in (1, 3, 5)}.__getitem__,
    ],
)
def test_evolutions_that_start_at_the_identity_are_taken(evolution):
    assert LindbladTomography(evolution, times=[1, 3, 5]).times == [1, 3, 5]


@pytest.mark.parametrize(
    ("evolution", "times", "limit"),
    [
        (Repeat(RXGate(1)), [1, 1_000_000_000], "is 100,000 "),
        (Repeat(RXGate(1), 1e-300), [1e300], "is 100,000 "),
        (Repeat(trotter(1, 50)), [1, 20_000], "is 10,000 "),
        (Idle(), [1e-6, 1e300], "1,000,000 s"),
        (trotter, [1e300], r"1e\+100"),
        (trotter, [1e-9, 1e9], r"1e\+12"),
    ],
)
def test_times_that_cannot_be_run_are_refused_with_the_limit(evolution, times, limit):
    with pytest.raises(ValueError, match=limit):
        LindbladTomography(evolution, times=np.array(times))
