"""A stand-in for IBM's server, in this process, behind the real client code."""

import json
import pickle
import threading
from functools import cache
from pathlib import Path

import numpy as np
from qiskit.circuit import Measure, Reset
from qiskit.primitives import StatevectorSampler
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, RuntimeDecoder, RuntimeEncoder, RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider import FakeManilaV2


@cache
def _device(kind):
    fake = kind()
    return fake.configuration(), json.loads(Path(fake.dirname, fake.props_filename).read_text())


def _sampled(circuits, shots, seed):
    rng = np.random.default_rng(seed)
    if not any("measure_2" in circuit.count_ops() for circuit in circuits):
        return StatevectorSampler(seed=rng).run(circuits, shots=shots).result()
    results = []
    for circuit in circuits:
        for at, item in enumerate(circuit.data):
            if own := {"measure_2": Measure(), "reset_2": Reset()}.get(item.name):
                circuit.data[at] = item.replace(operation=own)
        results += AerSampler(seed=int(rng.integers(2**31))).run([circuit], shots=shots).result()
    return results


def too_many_requests():
    """Return the error that IBM's client raises when the service answers 429."""
    cause = RequestsApiError("429 Client Error: Too Many Requests for url: /jobs", 429)
    return IBMRuntimeError(f"Failed to run program: {cause}")


class Server:
    """Both the service and its API client. Jobs run without noise, with seeded shots.

    ``event(name, number)`` is called at each request, where it may raise. The names are "submit",
    "accepted", "poll" and "fetch", and the number counts the job. With a ``file``, the jobs outlive
    the process. As at IBM, the result of a private job can be read once.
    """

    is_local = False

    def __init__(
        self, event=lambda name, number: None, held=False, failing=(), file=None, kind=FakeManilaV2
    ):
        self._kind = kind
        self.event, self.held, self.failing, self.file = event, held, failing, file
        self.queue = pickle.loads(file.read_bytes()) if file and file.exists() else {}
        self.requests, self._lock = 0, threading.Lock()
        self.device = IBMBackend(_device(kind)[0], self, self)
        self.device.name = "ibm_standin"

    def backend(self, name, **_):
        return self.device

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(_device(self._kind)[1]))

    def _run(self, program_id, options, inputs, **_):
        number, self.requests = self.requests, self.requests + 1
        self.event("submit", number)
        job_id = f"job{number}"
        options = {**options, "backend": None}  # A batch puts the device itself there.
        self.queue[job_id] = {
            "number": number,
            "options": options,
            "inputs": inputs,
            "program": program_id,
        }
        if self.file:
            self.file.write_bytes(pickle.dumps(self.queue))
        self.event("accepted", number)
        return self.job(job_id)

    def job(self, job_id):
        if job_id not in self.queue:
            raise RuntimeJobNotFound(f"Job not found: {job_id}")
        return RuntimeJobV2(self.device, self, job_id, self.queue[job_id]["program"], self)

    def jobs(self, job_tags):
        tagged = {key: one["options"].get("job_tags") or () for key, one in self.queue.items()}
        return [self.job(key) for key, tags in tagged.items() if set(job_tags) <= set(tags)]

    def status(self, job_id):
        entry = self.queue[job_id]
        if entry.get("cancelled"):
            return "Cancelled"
        return (
            "Queued" if self.held else "Failed" if entry["number"] in self.failing else "Completed"
        )

    def job_get(self, job_id, **_):
        self.event("poll", self.queue[job_id]["number"])
        status = self.status(job_id)
        return {
            "state": {"status": status, "reason": "The fridge warmed up" * (status == "Failed")}
        }

    def job_cancel(self, job_id):
        self.queue[job_id]["cancelled"] = True

    def job_results(self, job_id):
        if self.status(job_id) != "Completed":
            return ""
        entry = self.queue[job_id]
        self.event("fetch", entry["number"])
        with self._lock:
            if entry.get("read") and entry["options"].get("private"):
                return ""
            entry["read"] = True
            return _program(entry).run(entry["number"])

    def indices(self, status=None):
        """Return the place in its run of each circuit that was accepted, or has this status."""
        return sorted(
            metadata["lowrank_qpt"]["index"]
            for job_id, entry in self.queue.items()
            if status in (None, self.status(job_id))
            for metadata in _program(entry).metadata()
        )

    def circuits(self, job_id):
        return _program(self.queue[job_id]).circuits()


def _program(entry):
    return {"executor": _Executor, "sampler": _Sampler}[entry["program"]](entry["inputs"])


class _Sampler:
    """The program that older releases of the client ask for."""

    def __init__(self, inputs):
        self.inputs = json.loads(json.dumps(inputs, cls=RuntimeEncoder), cls=RuntimeDecoder)

    def circuits(self):
        return [pub[0] for pub in self.inputs["pubs"]]

    def metadata(self):
        return [circuit.metadata for circuit in self.circuits()]

    def run(self, seed):
        shots = self.inputs["pubs"][0][2]
        return json.dumps(_sampled(self.circuits(), shots, seed), cls=RuntimeEncoder)


class _Executor:
    """The program that the client asks for where it does the sampler's work itself."""

    def __init__(self, inputs):
        from ibm_quantum_schemas.executor import version_2_0  # Older releases do not bring it.

        self.schema = version_2_0
        self.program = version_2_0.ParamsModel.model_validate(inputs).quantum_program

    def circuits(self):
        return self.program.circuits.to_python()

    def metadata(self):
        return self.program.passthrough_data["post_processor"]["circuits_metadata"]

    def run(self, seed):
        from ibm_quantum_schemas.common import CompressedTensorModel

        program = self.program
        results = _sampled(self.circuits(), program.shots, seed)
        items = [
            {
                "results": {
                    name: CompressedTensorModel.from_numpy(bits.to_bool_array("little"))
                    for name, bits in result.data.items()
                },
                "metadata": {},
            }
            for result in results
        ]
        return self.schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=program.passthrough_data,
            semantic_role=program.semantic_role,
        ).model_dump_json()
