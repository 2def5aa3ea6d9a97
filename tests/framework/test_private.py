"""A release that lacks a private name gets a clear error, and start.py links its interpreter."""

import importlib.util
import os
import re
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lowrank_qpt.framework import private

EXPERIMENTS, RUNTIME, AER = "qiskit-experiments", "qiskit-ibm-runtime", "qiskit-aer"


@pytest.mark.parametrize(
    ("function", "arguments", "package"),
    [
        (private.stored_arguments, (), EXPERIMENTS),
        (private.new_experiment_data, (), EXPERIMENTS),
        (private.repair_results_table, (), EXPERIMENTS),
        (private.unfinished_futures, (), EXPERIMENTS),
        (private.forget_job, ("id",), EXPERIMENTS),
        (private.add_result, (None, "id"), EXPERIMENTS),
        (private.replace_job_futures, (None, None), EXPERIMENTS),
        (private.noise_passes, (), AER),
        (private.with_possible_t2, (), AER),
        (private.add_noise_pass, (None,), AER),
        (private.fake_noise_model, (), RUNTIME),
    ],
)
def test_a_missing_name_gives_the_version_and_the_remedy(function, arguments, package):
    installed = re.escape(version(package))
    with pytest.raises(ImportError, match=f"version {installed} .* pip install {package}=="):
        function(SimpleNamespace(), *arguments)


def test_a_fake_backend_that_has_changed_is_not_taken_for_a_device(monkeypatch):
    backend = FakeManilaV2()
    owner = next(kind for kind in type(backend).__mro__ if "_setup_sim" in vars(kind))
    monkeypatch.delattr(owner, "_setup_sim")
    assert private.is_fake_backend(backend)
    with pytest.raises(ImportError, match=f"_setup_sim of {RUNTIME}"):
        private.fake_noise_model(backend)


def test_another_error_is_not_blamed_on_the_version():
    experiment = SimpleNamespace(_initialize_experiment_data=lambda: None.mistake)
    with pytest.raises(AttributeError, match="mistake"):
        private.new_experiment_data(experiment)


def test_each_sampler_gives_its_backend():
    backend = AerSimulator()
    assert private.sampler_backend(SamplerV2(backend)) is backend
    assert private.sampler_backend(BackendSamplerV2(backend=backend)) is backend


@pytest.mark.skipif(os.name == "nt", reason="Windows copies the interpreter")
def test_start_links_the_interpreter(tmp_path, monkeypatch):
    monkeypatch.setenv("LOWRANK_QPT_VENV", str(tmp_path))
    spec = importlib.util.spec_from_file_location("start", Path(__file__).parents[2] / "start.py")
    spec.loader.exec_module(start := importlib.util.module_from_spec(spec))
    monkeypatch.setattr("venv.EnvBuilder._setup_pip", lambda *_: None)
    monkeypatch.setattr(start, "subprocess", SimpleNamespace(call=lambda *_, **__: 0))
    start.install(".")
    assert (tmp_path / "bin" / "python").is_symlink()
