"""At most one BLAS pool with threads, and none for narrow matrices.

NumPy's and SciPy's wheels each bring a pool. An analysis alternates between them in thousands of
small calls, and the idle pool spins on the cores that the busy one needs.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import loky
import scipy.linalg  # noqa: F401  Loads both pools before they are listed.
from threadpoolctl import LibController, ThreadpoolController

_MOST_NARROW_COLUMNS = 500
_lock = threading.Lock()
_users: Counter[LibController] = Counter()
_former_threads: dict[LibController, int] = {}


@cache
def _pools() -> list[LibController]:
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    return sorted(pools, key=lambda pool: pool.filepath)


def leave_a_core_free() -> None:
    """For good. A BLAS thread that shares a core with a busy window holds up all the others."""
    for pool in _pools():
        pool.set_num_threads(max(1, min(pool.num_threads, loky.cpu_count() - 1)))


@contextmanager
def blas_threads_for(columns: int) -> Iterator[None]:
    """A limit holds for the whole process, so only the last analysis to leave lifts it."""
    with _lock:
        limited = _pools() if columns <= _MOST_NARROW_COLUMNS else _pools()[:-1]
        for pool in limited:
            if not _users[pool]:
                _former_threads[pool] = pool.num_threads
                pool.set_num_threads(1)
            _users[pool] += 1
    try:
        yield
    finally:
        with _lock:
            for pool in limited:
                _users[pool] -= 1
                if not _users[pool]:
                    pool.set_num_threads(_former_threads[pool])
