import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from qiskit_lowrank_qpt.support import threads

VARIABLES = ("LOWRANK_QPT_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def test_blas_is_limited_and_restored_from_any_thread():
    controller = threads._LIMIT._controller.select(user_api="blas")

    def sizes():
        return {one["num_threads"] for one in controller.info()}

    def inside():
        with threads.single_threaded_blas():
            return sizes()

    with controller.limit(limits=2), ThreadPoolExecutor(1) as other:
        before = sizes()
        assert max(before) == 2
        assert inside() == other.submit(inside).result() == {1}
        assert sizes() == before
        # Of two analyses that overlap, the one that began may end first.
        threads._LIMIT.acquire()
        other.submit(threads._LIMIT.release).result()
        assert sizes() == before


def test_no_result_depends_on_the_number_of_threads():
    command = [sys.executable, "-m", "tests.support.every_analysis", "2", "ChoiStateTomography"]
    printed = [
        subprocess.run(
            command,
            env=os.environ | dict.fromkeys(VARIABLES, count),
            cwd=Path(__file__).parents[2],
            check=True,
            capture_output=True,
        ).stdout.split()
        for count in "13"
    ]
    assert printed[0] == printed[1]
    assert len(printed[0]) == 2
