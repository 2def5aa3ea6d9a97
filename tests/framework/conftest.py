import pytest

from qiskit_lowrank_qpt.framework import waiting


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_PAUSE", 1e-4)
    monkeypatch.setattr(waiting, "LONGEST_PAUSE", 1e-3)
