"""At most one BLAS pool with threads, and none for narrow matrices.

NumPy's and SciPy's wheels each bring a pool. An analysis alternates between them in thousands of
small calls, and the idle pool spins on the cores that the busy one needs.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  Loads both pools before they are listed.
from threadpoolctl import LibController, ThreadpoolController

Result = TypeVar("Result")
_MOST_NARROW_COLUMNS = 500
_MOST_THREADS = 4
_lock = threading.Lock()
_users: Counter[LibController] = Counter()
_former_threads: dict[LibController, int] = {}


@cache
def _pools() -> list[LibController]:
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    return sorted(pools, key=lambda pool: pool.filepath)


def leave_a_core_free() -> None:
    """For good. A BLAS thread that shares a core with a busy window holds up all the others."""
    import loky

    for pool in _pools():
        pool.set_num_threads(max(1, min(pool.num_threads, loky.cpu_count() - 1)))


def spare_threads() -> int:
    """How many threads BLAS may use just now, so that a user's or a worker's limit holds."""
    return min(max((pool.num_threads for pool in _pools()), default=1), _MOST_THREADS)


def side_by_side(work: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """`map` on threads. Unlike BLAS's own, they do not spin while a busy core holds one up."""
    calls = list(zip(*arguments, strict=True))
    if len(calls) == 1 or (threads := spare_threads()) == 1:
        return [work(*call) for call in calls]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda call: work(*call), calls))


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
