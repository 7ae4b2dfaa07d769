"""Calling a function in another process, with its progress and cancel carried across.

SciPy holds the interpreter's lock for the whole of a LAPACK call. On a thread, a wide analysis
would therefore freeze a window, and hold up the thread that switches the instruments off.
"""

import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.support.threads import leave_a_core_free

ResultT = TypeVar("ResultT")
_POLL_S = 0.02
# A process that ignores a cancel for this long is ended, and the next call starts another.
_GRACE_S = 1.0
_MOST_IDLE = 2
_idle: "queue.LifoQueue[_Process]" = queue.LifoQueue()


def call_aside(function: Callable[..., ResultT], *arguments: Any, progress: Progress) -> ResultT:
    """`function(*arguments, progress=...)`. All must pickle, and paths must be absolute.

    It waits for the result. Processes are kept from call to call, and end with this one.
    """
    process = _take_idle() or _Process()
    try:
        kind, value = process.call(function, arguments, progress)
    except (EOFError, OSError) as error:
        process.end()
        raise InputError(
            "The process that does the heavy work has ended, most often for lack of memory. "
            "Try again, or use fewer rows, nodes or shifts."
        ) from error
    except BaseException:
        process.end()
        raise
    if _idle.qsize() < _MOST_IDLE:
        _idle.put(process)
    else:
        process.end()
    progress.check()
    if kind == "error":
        raise value
    result: ResultT = value
    return result


def _take_idle() -> "_Process | None":
    try:
        return _idle.get_nowait()
    except queue.Empty:
        return None


class _Process:
    def __init__(self) -> None:
        # A fork would copy locks that other threads hold.
        context = multiprocessing.get_context("spawn")
        self._link, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        far_end.close()

    def call(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], progress: Progress
    ) -> tuple[str, Any]:
        _send(self._link, (function, arguments))
        give_up_s = None
        while give_up_s is None or time.monotonic() < give_up_s:
            kind, value = _receive(self._link) if self._link.poll(_POLL_S) else ("", ())
            if kind in ("result", "error"):
                return kind, value
            try:
                if kind == "warning":
                    progress.warn(str(value))
                elif kind == "step":
                    progress.step(*value)
                progress.check()
            except Cancelled:
                if give_up_s is None:
                    give_up_s = time.monotonic() + _GRACE_S
                    _send(self._link, None)
        raise Cancelled("Cancelled.")

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self._link.close()


def _send(link: Any, message: Any) -> None:
    """Arrays travel apart from the pickle, which would be one long copy under the lock."""
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
    link.send((header, len(buffers)))
    for buffer in buffers:
        link.send_bytes(buffer.raw())


def _receive(link: Any) -> Any:
    header, count = link.recv()
    return pickle.loads(header, buffers=[bytearray(link.recv_bytes()) for _ in range(count)])


def _serve(link: Any) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to deal with.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        # With few cores, the window and the bench come first.
        os.nice(3)
    leave_a_core_free()
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(link, calls), daemon=True).start()
    while True:
        _answer(link, *calls.get())


def _answer(
    link: Any, function: Callable[..., Any], arguments: tuple[Any, ...], progress: Progress
) -> None:
    try:
        _send(link, ("result", function(*arguments, progress=progress)))
    except Exception as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)))
        _send(link, ("error", error))


def _listen(link: Any, calls: queue.SimpleQueue[Any]) -> None:
    progress = Progress()
    try:
        while True:
            if (call := _receive(link)) is None:
                progress.cancel()
                continue
            progress = Progress(
                lambda *step: _send(link, ("step", step)),
                on_warning=lambda text: _send(link, ("warning", text)),
            )
            calls.put((*call, progress))
    except (EOFError, OSError):
        pass
    except Exception:
        traceback.print_exc()
    # The parent has gone, or cannot be understood.
    os._exit(0)
