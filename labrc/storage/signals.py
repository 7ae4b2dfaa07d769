"""Keeping Ctrl-C out of the Python code that HDF5 calls, where an exception would crash it."""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interrupts_deferred_within(*modules: str) -> Iterator[None]:
    """What a signal's handler raises while one of `modules` is at work waits for the block's end.

    Elsewhere it is raised at once, so that long work in the block can still be stopped.
    """
    handlers: dict[int, Any] = {}
    raised: list[BaseException] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised[:] = [error]
            stack = [str(f.f_globals.get("__name__")) for f, _ in traceback.walk_stack(frame)]
            # In contextlib it could skip the closing of a file, and in weakref it would be lost.
            unsafe = stack[0] in ("contextlib", "weakref")
            if not unsafe and not any(name.startswith(modules) for name in stack):
                raise

    try:
        # Only the main thread may set handlers, and only it is interrupted.
        if threading.current_thread() is threading.main_thread():
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, handle)
        yield
    finally:
        for replaced, handler in handlers.items():
            signal.signal(replaced, handler)
        if raised:
            raise raised.pop()
