import os
import signal
from pathlib import Path

# Parallel test workers already fill the cores, and more threads would only fight over them.
if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("OPENBLAS", "OMP", "RAYON"):
        os.environ.setdefault(f"{variable}_NUM_THREADS", "1")
    os.environ.setdefault("LOWRANK_QPT_THREADS", "1")

import pytest
from hypothesis import settings

from tests.seed_offset import sitecustomize


def pytest_addoption(parser):
    parser.addoption("--seed-offset", type=int, default=0, help="shift the seeds of every test")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    offset = config.getoption("--seed-offset")
    settings.register_profile(
        "seeded", derandomize=not offset, deadline=None, max_examples=25, database=None
    )
    settings.load_profile("seeded")
    if not offset:
        return
    config.option.hypothesis_seed = str(offset)
    if "LOWRANK_QPT_SEED_OFFSET" not in os.environ:  # A worker has shifted its seeds already.
        os.environ["LOWRANK_QPT_SEED_OFFSET"] = str(offset)
        paths = [str(Path(sitecustomize.__file__).parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        sitecustomize.install()


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("qiskit_lowrank_qpt.framework.waiting.FIRST_PAUSE", 1e-4)
    monkeypatch.setattr("qiskit_lowrank_qpt.framework.waiting.LONGEST_PAUSE", 1e-3)


@pytest.fixture(scope="session")
def planned():
    from tests.device.known import planned_counts

    return planned_counts()


@pytest.fixture(scope="session")
def known_map(planned):
    from tests.device.known import expected_map

    return expected_map(planned)


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt the test. A shell makes its background jobs ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def expected_counts():
    """Make Aer, and so the fake backends, return expected counts."""
    from tests.expected import aer_without_shot_noise

    with aer_without_shot_noise():
        yield
