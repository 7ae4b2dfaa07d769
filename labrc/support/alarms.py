"""Hearing of Ctrl-C, a signal or a closing console on a thread of its own.

Python runs a signal's handler only once the main thread is back from a blocking call, and
Windows ends the process without running it at all when its console closes.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from labrc.support.interrupts import unwinds

Alarm = Callable[[], Callable[[], None]]
"""Begins its work and returns at once, with a function that waits for the end."""

CTRL_C, CTRL_BREAK, CONSOLE_CLOSED, LOGGED_OFF, SHUT_DOWN = 0, 1, 2, 5, 6
_SIGNAL_NAMES = {CTRL_C: "SIGINT", CTRL_BREAK: "SIGBREAK"}

_alarms: list[Alarm] = []
_displaced_fd = -1
_signals: set[int] = set()


@contextmanager
def called_on_interrupt(alarm: Alarm) -> Iterator[None]:
    """Signals that the program ignores or handles itself raise no alarm."""
    _signals.update(number for number in signal.valid_signals() if unwinds(number))
    _alarms.append(alarm)
    try:
        if sys.platform == "win32":
            _console_handler()
        elif threading.current_thread() is threading.main_thread():
            _divert_signals()
        yield
    finally:
        _alarms.remove(alarm)
        if not _alarms:
            _signals.clear()
            _restore_signals()


def on_console_event(event: int) -> bool:
    """Windows calls this on a new thread. If the console closes, the process ends on return."""
    if event in (CONSOLE_CLOSED, LOGGED_OFF, SHUT_DOWN):
        for wait in _raise_alarms():
            wait()
    elif getattr(signal, _SIGNAL_NAMES.get(event, ""), None) in _signals:
        _raise_alarms()
    # Python's own handler comes next, and turns Ctrl-C into KeyboardInterrupt.
    return False


def _raise_alarms() -> list[Callable[[], None]]:
    return [alarm() for alarm in tuple(_alarms)]


@cache
def _console_handler() -> Any:
    """Cached, since Windows keeps only the callback's address."""
    import ctypes

    windows: Any = ctypes
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_console_event)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    return handler


@cache
def _pipe() -> int:
    """The end that the interpreter writes each signal's number to."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    threading.Thread(target=_listen, args=(reader,), name="alarms", daemon=True).start()
    os.register_at_fork(after_in_child=_forget)
    return writer


def _listen(reader: int) -> None:
    while numbers := os.read(reader, 64):
        if _signals.intersection(numbers):
            _raise_alarms()
        if _displaced_fd != -1:
            with suppress(OSError):
                os.write(_displaced_fd, numbers)


def _divert_signals() -> None:
    global _displaced_fd
    if (former := signal.set_wakeup_fd(_pipe(), warn_on_full_buffer=False)) != _pipe():
        _displaced_fd = former


def _restore_signals() -> None:
    global _displaced_fd
    if _pipe.cache_info().currsize and threading.current_thread() is threading.main_thread():
        if (present := signal.set_wakeup_fd(_displaced_fd)) != _pipe():
            signal.set_wakeup_fd(present)
        _displaced_fd = -1


def _forget() -> None:
    """A forked child's signals are not its parent's."""
    _alarms.clear()
    _restore_signals()
    _pipe.cache_clear()
