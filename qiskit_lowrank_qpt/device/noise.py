"""An Aer noise model from the map of a device."""

from collections import defaultdict
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi, Operator, partial_trace
from qiskit_aer.noise import NoiseModel, QuantumError, depolarizing_error

from ..amplified.data import PULSE
from ..support.checks import Array
from .result import DeviceReconstruction


def noise_model(result: DeviceReconstruction) -> Any:
    """Return the model. What was not measured gets depolarising noise, and never none."""
    couplers = result.data.chip.couplers
    model = NoiseModel(basis_gates=["rz", "sx", "x", *sorted({one.gate for one in couplers})])
    pulses, flips = defaultdict(list), defaultdict(list)
    for coupler in couplers:
        backwards, ideal = coupler.pair[::-1], Operator(coupler.operation)
        if (fit := result.gates.get(coupler.pair)) is None:
            error = other = _depolarising((coupler.reported or 1.0) if coupler.live else 1.0, 2)
        else:
            error, other = fit.to_quantum_error(), _depolarising(1 - fit.process_fidelity.n, 2)
            if ideal.reverse_qargs() == ideal:  # The other direction is then the same gate.
                other = QuantumError(error.to_quantumchannel().compose(_SWAP).dot(_SWAP))
            pulse = Choi(fit.generators[PULSE].channel(1.0).to_quantumchannel()).data
            for at, qubit in enumerate(coupler.pair):
                pulses[qubit].append(partial_trace(pulse, [1 - at, 3 - at]).data / 2)
                flips[qubit].append(_flips(*fit.chances[0, at]))
        model.add_quantum_error(error, coupler.gate, coupler.pair)
        model.add_quantum_error(other, coupler.gate, backwards)
    for qubit, found in pulses.items():
        choi = np.mean(found, axis=0)
        model.add_quantum_error(QuantumError(Choi(choi)), "sx", [qubit])
        model.add_quantum_error(_depolarising(1 - choi[::3, ::3].sum().real / 4, 1), "x", [qubit])
        up, down = np.mean(flips[qubit], axis=0).clip(0, 1)
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model


_SWAP = Operator(np.eye(4)[[0, 2, 1, 3]])


def _depolarising(infidelity: float, num_qubits: int) -> Any:
    return depolarizing_error(float(np.clip(infidelity / (1 - 4.0**-num_qubits), 0, 1)), num_qubits)


def _flips(start: float, up: float, down: float) -> Array:
    """Return the readout errors with that of the start, which no sequence tells from them well."""
    return np.array([up, down]) + start * (1 - up - down)
