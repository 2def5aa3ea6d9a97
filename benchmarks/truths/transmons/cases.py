"""Named transmons for tests and benchmarks."""

from dataclasses import replace

from qiskit.circuit.library import ECRGate, RZZGate, UnitaryGate
from qiskit.quantum_info import random_unitary

from .device import Transmons

TYPICAL = Transmons(t2_star=(20e-6, 30e-6), leakage=0.001)

# Physics that the fit's model has.
MODELLED = {
    "Markovian": Transmons(),
    "T2* of 30 and 40 us": Transmons(t2_star=(30e-6, 40e-6)),
    "T2* of 10 and 14 us": Transmons(t2_star=(10e-6, 14e-6)),
    "ZZ unsteady by 0.01 rad": Transmons(unsteady_zz=0.01),
    "Leakage of 0.004": Transmons(leakage=0.004),
    "Typical": TYPICAL,
    "Typical ECR": replace(TYPICAL, gate=ECRGate()),
    "Typical RZZ(0.3)": replace(TYPICAL, gate=RZZGate(0.3)),
    "Typical, one qubit": replace(TYPICAL, gate=UnitaryGate(random_unitary(2, seed=7))),
}

# Physics that it lacks, on which it should cover the truth or warn.
UNMODELLED = {
    "Neighbours of 5 kHz": Transmons(neighbours=5e3),
    "Neighbours of 20 kHz": Transmons(neighbours=20e3),
    "1/f noise": Transmons(flicker=(20e-6, 30e-6)),
    "Slow noise drawn for each circuit": Transmons(t2_star=(20e-6, 30e-6), per_circuit=True),
    "Coherent leakage of 0.03": Transmons(coherent_leakage=0.03),
    "A leaked qubit turns its partner": Transmons(leakage=0.004, partner_phase=1.0),
    "T1 switches by a factor of 3": Transmons(switching_t1=3.0),
}
