from concurrent.futures import ThreadPoolExecutor

from qiskit_lowrank_qpt.support import threads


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
