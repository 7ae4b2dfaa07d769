from threadpoolctl import threadpool_info, threadpool_limits

from labrc.analysis import Rows, analyse
from labrc.progress import Progress
from labrc.support.threads import blas_threads_for
from tests.analysis import plain


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_analyses_give_the_threads_back():
    with threadpool_limits(2):
        before = blas_threads()
        first, second = blas_threads_for(110), blas_threads_for(110)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_a_wide_analysis_leaves_one_pool_its_threads():
    def threaded_pools():
        pools = threadpool_info()
        return sum(pool["num_threads"] > 1 for pool in pools if pool["user_api"] == "blas")

    with threadpool_limits(2):
        before = threaded_pools()
        with blas_threads_for(8800):
            assert threaded_pools() == min(before, 1)
            with blas_threads_for(110):
                assert threaded_pools() == 0
            assert threaded_pools() == min(before, 1)
        assert threaded_pools() == before


def test_a_narrow_analysis_runs_on_one_thread():
    seen = []
    progress = Progress(lambda *step: seen.append(blas_threads()))
    with threadpool_limits(2):
        analyse(*plain.loop_case(10, 700), Rows(20, 500, 100), methods=["all"], progress=progress)
    assert seen
    assert set().union(*seen) <= {1}
