"""Locks exclude each other, leave no litter, and no wait is deaf to Ctrl-C on Windows."""

import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from qiskit_lowrank_qpt import collect
from qiskit_lowrank_qpt.framework import locks, waiting
from qiskit_lowrank_qpt.framework.jobs import our_jobs, wait_for_counts
from qiskit_lowrank_qpt.framework.locks import LockedError, named_lock
from tests.framework.test_collect import experiment
from tests.ibm_server import Server


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_tickets_leave_no_more_than_the_gate(folder, tmp_path):
    for name in "first", "second":
        server, ticket = Server(), tmp_path / f"{name}.npz"
        experiment(server).run(ticket=ticket, analysis=None).block_for_results()
        assert collect(ticket, server, analysis=None).data()
    assert len(list(folder.glob("*.lock"))) <= 1


def test_a_lock_has_one_holder_though_its_file_comes_and_goes(folder, monkeypatch):
    monkeypatch.setattr(locks, "_RETRY", 0)
    inside = []

    def visit(_):
        with named_lock("one"):
            inside.append(None)
            time.sleep(1e-3)
            company = len(inside)
            inside.pop()
        return company

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(visit, range(60))) == {1}


def test_a_refusal_or_an_error_leaves_the_lock_as_it_should_be(folder):
    with named_lock("one"), named_lock("another", wait=False):
        for _ in range(2):
            with pytest.raises(LockedError), named_lock("one", wait=False):
                pass
    with pytest.raises(KeyError), named_lock("one", wait=False):
        raise KeyError
    with named_lock("one", wait=False):
        pass
    assert len(list(folder.iterdir())) <= 1


class Watched:
    """A lock that notes how long the main thread was willing to wait for it."""

    def __init__(self, lock, note):
        self.lock, self.note, self.release = lock, note, lock.release

    def acquire(self, timeout=None):
        self.note(timeout)
        return self.lock.acquire(timeout=timeout or -1)


@pytest.mark.parametrize("through_job", [True, False])
def test_the_main_thread_waits_for_a_job_in_short_spells(monkeypatch, through_job):
    spells, ready, event_wait = [], threading.Event(), threading.Event.wait

    def note(timeout):
        if threading.current_thread() is threading.main_thread():
            spells.append(timeout)
            if len(spells) > 2 or timeout is None:
                ready.set()

    def noted_wait(event, timeout=None):
        if sys._getframe(1).f_code.co_name != "start":  # A thread starts in an instant.
            note(timeout)
        return event_wait(event, timeout)

    def slow_service(name, number):
        if threading.current_thread() is not threading.main_thread():
            event_wait(ready, 30)

    data = experiment(Server(slow_service)).run(analysis=None)
    for job in our_jobs(data):
        job._lock = Watched(job._lock, note)
    monkeypatch.setattr(threading.Event, "wait", noted_wait)
    wait_for_counts(data) if through_job else waiting.wait_for_results(data)
    assert data.data()
    assert len(spells) > 2
    assert all(timeout is not None and timeout <= 1 for timeout in spells)


def test_a_long_pause_is_many_short_ones(monkeypatch):
    spells, stop = [], threading.Event()
    monkeypatch.setattr(stop, "wait", lambda timeout: (spells.append(timeout), stop.set()))
    waiting._rest(60, stop)
    assert len(spells) == 1
    assert spells[0] <= 1
