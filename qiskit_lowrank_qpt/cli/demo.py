"""``lowrank-qpt demo``: a noisy Toffoli gate on Aer, start to finish."""

from argparse import Namespace
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CCXGate, RZZGate
from qiskit.quantum_info import Operator, SuperOp, process_fidelity
from qiskit_aer import AerSimulator, noise

from ..files.archive import save
from ..framework.low_rank import LowRankProcessTomography
from ..polar.experiment import UnitaryTomography
from ..support.checks import as_integer_seed
from .analyse import show
from .finish import analysed, analysis_for, saved_counts
from .measure import checked, measured
from .outputs import check_outputs, emit, note

_BASIS_GATES = ["u", "cx"]
_ZZ_ANGLE, _DAMPING, _DEPOLARIZING = 0.08, 0.005, 0.003
_FALSE_ONE, _FALSE_ZERO = 0.01, 0.03


def execute(options: Namespace) -> None:
    """Run the subcommand."""
    check_outputs(options.output, options.report, force=options.force)
    options.experiment, circuit, error = "low-rank", _toffoli(), _cx_error()
    note(
        f"A Toffoli gate from {circuit.count_ops()['cx']} CX gates. After each: a ZZ rotation by "
        f"{_ZZ_ANGLE} rad, {_DAMPING:.1%} damping\nof its target and {_DEPOLARIZING:.1%} "
        f"depolarising. Readout errors: {_FALSE_ONE:.0%} on 0 and {_FALSE_ZERO:.0%} on 1."
    )
    experiment: Any = LowRankProcessTomography(
        circuit,
        _backend(error),
        seed=as_integer_seed(options.seed),
        mitigate_readout=not options.no_mitigation,
        num_settings=options.num_settings,
    )
    if options.method == "polar":
        experiment = UnitaryTomography(
            circuit,
            experiment.backend,
            seed=experiment.experiment_options.seed,
            mitigate_readout=not options.no_mitigation,
        )
        options.experiment = "unitary"
    experiment.analysis = analysis = analysis_for(options)
    checked(experiment, options)
    data = measured(experiment, options)
    run = saved_counts(data, analysis, options)
    if options.output is not None:
        save(run, options.output)
    result, truth = analysed(data, analysis, run, options), _true_fidelity(circuit, error)
    show(result, options, true_process_fidelity=truth, seed=experiment.experiment_options.seed)
    if not options.json:
        emit(
            f"\nThe true process fidelity, from the noise model that the fit never saw: {truth:.4f}"
        )


def _toffoli() -> QuantumCircuit:
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    return transpile(circuit, basis_gates=_BASIS_GATES, optimization_level=0)


def _cx_error() -> noise.QuantumError:
    rotation = noise.coherent_unitary_error(RZZGate(_ZZ_ANGLE).to_matrix())
    damped = SuperOp(rotation).compose(SuperOp(noise.amplitude_damping_error(_DAMPING)), [1])
    return noise.QuantumError(damped.compose(SuperOp(noise.depolarizing_error(_DEPOLARIZING, 2))))


def _backend(error: noise.QuantumError) -> AerSimulator:
    model = noise.NoiseModel(basis_gates=_BASIS_GATES)
    model.add_all_qubit_quantum_error(error, "cx")
    model.add_all_qubit_readout_error(
        [[1 - _FALSE_ONE, _FALSE_ONE], [_FALSE_ZERO, 1 - _FALSE_ZERO]]
    )
    return AerSimulator(noise_model=model)


def _true_fidelity(circuit: QuantumCircuit, error: noise.QuantumError) -> float:
    channel, after_cx = SuperOp(QuantumCircuit(circuit.num_qubits)), SuperOp(error)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        channel = channel.compose(Operator(instruction.operation), qubits)
        if instruction.name == "cx":
            channel = channel.compose(after_cx, qubits)
    return float(process_fidelity(channel, Operator(CCXGate())))
