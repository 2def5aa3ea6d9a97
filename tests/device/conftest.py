import pytest

from benchmarks.truths.gate_sets import Device
from qiskit_lowrank_qpt.amplified import reconstruct_gate_set


@pytest.fixture(scope="session")
def cz_fit():
    """A small fit of one coupler, in which a test replaces what it needs to know exactly."""
    return reconstruct_gate_set(Device().measure(1, num_settings=64, longest=4)).gates["gate"]
