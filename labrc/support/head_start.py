"""Loading a slow library on another core, ahead of the one call that needs it."""

import os
import pickle
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

ResultT = TypeVar("ResultT")


def _can_fork() -> bool:
    """A fork costs no second start of Python, but is safe only on Linux and with one thread."""
    if sys.platform != "linux":
        return False
    return threading.active_count() == 1 and len(os.sched_getaffinity(0)) > 1


@contextmanager
def head_start(
    prepare: Callable[[], object], work: Callable[..., ResultT]
) -> Iterator[Callable[..., ResultT]]:
    """Gives `work`, whose first call a copy of this process answers, having run `prepare`.

    `work` must change nothing, and its arguments and result must pickle. Where there is no copy, or
    it fails, the work is done here. Enter before opening any link or lock, which it would share.
    """
    child = -1
    if _can_fork():
        near, far = socket.socketpair()
        with far, suppress(OSError):
            if (child := os.fork()) == 0:
                near.close()
                _answer(far, prepare, work)
    if child < 0:
        yield work
        return

    def call(*arguments: Any) -> ResultT:
        failures = (OSError, EOFError, pickle.UnpicklingError)
        with suppress(*failures), near, near.makefile("rb") as answers:
            near.sendall(pickle.dumps(arguments))
            result: ResultT = pickle.load(answers)
            return result
        return work(*arguments)

    try:
        yield call
    finally:
        near.close()
        # If children are reaped unasked, it may be gone already.
        with suppress(OSError):
            if os.waitpid(child, os.WNOHANG)[0] == 0:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _answer(
    link: socket.socket, prepare: Callable[[], object], work: Callable[..., Any]
) -> NoReturn:
    try:
        prepare()
        link.sendall(pickle.dumps(work(*pickle.load(link.makefile("rb")))))
    finally:
        # In silence, and with none of the parent's clean-up: a Ctrl-C or a fault is its to report.
        os._exit(0)
