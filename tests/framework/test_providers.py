"""Other providers, as small mocks with the interfaces that their packages have."""

import enum

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import PassManager, TransformationPass
from qiskit.transpiler.preset_passmanagers import plugin
from qiskit_aer import AerSimulator

from qiskit_lowrank_qpt import LowRankProcessTomography
from tests.oracles import asymmetric_circuit, value_of
from tests.statistics import assert_within_bars


class Service(BackendV2):
    """Takes any run option, and keeps what it was sent."""

    def __init__(self, name="service"):
        super().__init__(name=name)
        self._target, self.sent = GenericBackendV2(3, noise_info=False).target, []

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, run_input, **options):
        self.sent.append((run_input, options))
        return AerSimulator().run(run_input, shots=options["shots"], seed_simulator=1)


class Braket(Service):
    lose_a_task = False

    def run(self, run_input, verbatim=False, **options):
        job = super().run(run_input, verbatim=verbatim, **options)
        if self.lose_a_task:
            result = job.result()
            result.results[0] = None
            job.result, job.status = lambda: result, lambda: JobStatus.ERROR
        return job


class Mitigation(enum.Enum):
    DEBIASING = {"debiasing": True}  # noqa: RUF012


class IonQ(Service):
    gates = "native"

    @classmethod
    def _default_options(cls):
        return Options(shots=100, error_mitigation=None, job_settings=None, noise_model="ideal")

    def gateset(self):
        return self.gates


def run(backend, process=None, **options):
    tomography = LowRankProcessTomography(process or asymmetric_circuit(1), backend, seed=1)
    tomography.analysis.set_options(plot=False)
    data = tomography.run(**options).block_for_results()
    (result,) = data.analysis_results("reconstruction", dataframe=True).value
    return [warning.code for warning in result.warnings], backend.sent[-1][1]


def test_braket_runs_verbatim_or_warns():
    assert run(Braket(), disable_qubit_rewiring=True) == (
        [],
        {"shots": 1000, "verbatim": True, "disable_qubit_rewiring": True},
    )
    assert run(Braket(), verbatim=False)[0] == ["may-be-rewritten"]
    assert run(Braket("SV1")) == ([], {"shots": 1000, "verbatim": False})


def test_one_failed_task_loses_only_its_circuit():
    backend = Braket()
    backend.lose_a_task = True
    data = LowRankProcessTomography(CXGate(), backend, seed=1).run(analysis=None)
    assert len(data.block_for_results().data()) == 127


def test_ionq_runs_without_debiasing_or_warns():
    warnings, options = run(IonQ(), noise_model="aria-1")
    assert (warnings, options["noise_model"]) == ([], "aria-1")
    assert options["job_settings"] == {"error_mitigation": {"debiasing": False}}
    assert run(IonQ(), error_mitigation=Mitigation.DEBIASING)[0] == ["process-changed"]
    backend = IonQ()
    backend.gates = "qis"
    assert run(backend)[0] == ["may-be-rewritten"]


def test_a_reset_does_not_make_a_service_pass_for_aer():
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    assert "method" not in run(IonQ(), circuit)[1]


class WrapAngles(TransformationPass):
    def run(self, dag):
        for node in dag.named_nodes("rz"):
            dag.substitute_node(node, node.op.base_class(float(node.op.params[0]) % (2 * np.pi)))
        return dag


class Wrapping(Service):
    """Accepts only positive angles, and names a last stage that sees to it, as AQT and IQM do."""

    def get_scheduling_stage_plugin(self):
        return "wrapping"


def test_the_backends_own_stage_ends_every_circuit(monkeypatch):
    original = plugin.PassManagerStagePluginManager.get_passmanager_stage

    def stage(self, stage_name, plugin_name, *arguments, **options):
        if plugin_name == "wrapping":
            return PassManager([WrapAngles()])
        return original(self, stage_name, plugin_name, *arguments, **options)

    monkeypatch.setattr(plugin.PassManagerStagePluginManager, "get_passmanager_stage", stage)
    backend = Wrapping()
    result = value_of(LowRankProcessTomography(asymmetric_circuit(2), backend, seed=1).run())
    ((circuits, _),) = backend.sent
    angles = [item.params[0] for circuit in circuits for item in circuit if item.name == "rz"]
    assert min(angles) >= 0
    assert max(angles) > np.pi
    assert_within_bars(result.process_fidelity, 1, widest=0.01)
