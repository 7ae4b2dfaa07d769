"""One BLAS thread for narrow matrices.

Their work is thousands of tiny calls that alternate between NumPy's and SciPy's thread pools,
which then spend longer waiting for each other than computing.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_MOST_NARROW_COLUMNS = 500
_lock = threading.Lock()
_limit = ExitStack()
_users = 0
_controller = cache(ThreadpoolController)


@contextmanager
def blas_threads_for(columns: int) -> Iterator[None]:
    """The limit holds for the whole process, so only the last analysis to leave lifts it."""
    global _users
    if columns > _MOST_NARROW_COLUMNS:
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
