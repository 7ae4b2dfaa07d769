"""What every command does alike: progress, warnings, errors and exit status."""

import json
import logging
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.views.progress_bars import TerminalBar, is_terminal

if TYPE_CHECKING:
    from rich.console import Console

_LOG_INTERVAL_S = 5.0


def console(*, stderr: bool = False) -> "Console":
    """Prints text as it is, since it may hold a user's brackets and colons."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 120
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=width)


def say(text: str = "") -> None:
    """A line of the result. Control characters in users' text would steer the terminal."""
    _write(printable(text))


def _write(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # What is still buffered would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            # The reader, such as `head`, has all that it wants.
            return
        print(
            f"Error: Cannot write the output: {error.strerror}. Send it to a disk that has room.",
            file=sys.stderr,
        )
        raise typer.Exit(2) from None


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_json(values: dict[str, Any]) -> None:
    _write(json.dumps(_finite(values), default=str))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Display:
    """A bar on a terminal; elsewhere, a line every few seconds."""

    def __init__(self) -> None:
        self._bar = TerminalBar() if is_terminal(sys.stderr) else None
        self._logged_s = time.monotonic()

    def step(self, stage: str, done: int, total: int) -> None:
        if self._bar:
            self._bar.step(stage, done, total)
        elif time.monotonic() - self._logged_s > _LOG_INTERVAL_S:
            self._logged_s = time.monotonic()
            self.note(f"{stage}: {done} of {total}" if total > 1 else stage)

    def note(self, text: str) -> None:
        self.stop()
        # A closed terminal must not hide the failure that is being reported.
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def request(self, text: str) -> None:
        self.stop()
        if sys.stdin and sys.stdin.isatty():
            self.note(f"{text} Then press Enter.")
            if not sys.stdin.readline():
                raise Cancelled("Cancelled.")
        else:
            self.note(text)

    def stop(self) -> None:
        if self._bar:
            self._bar.stop()


@contextmanager
def working(
    as_json: bool = False, scpi_log: Path | None = None, output: Path | None = None
) -> Iterator[Progress]:
    """Do a command's work in this block, and print its result after it.

    The trace of a shot that fails is saved beside `output`, or with none in recordings/.
    """
    from labrc_drivers import InstrumentError

    display, fault = _Display(), None
    try:
        with ExitStack() as stack:
            stack.callback(display.stop)
            # A library's warning, such as of a letter that the font lacks, without its source code.
            stack.enter_context(warnings.catch_warnings())
            warnings.showwarning = lambda message, *_, **__: display.note(f"Warning: {message}")
            if scpi_log:
                stack.enter_context(_logging_scpi(scpi_log))
            yield Progress(
                display.step,
                on_warning=lambda text: display.note(f"Warning: {text}"),
                on_request=display.request,
            )
            return
    except InputError as error:
        message, status = str(error), 2
    except MemoryError as error:
        message, status = f"Out of memory. {error} Use fewer rows or nodes.", 2
    except InstrumentError as error:
        message, status, fault = str(error), 3, error
    except (Cancelled, KeyboardInterrupt) as error:
        message, status = "Stopped.", 128 + getattr(error, "signal_number", signal.SIGINT)
    display.note(message if status > 128 else f"Error: {message}")
    folder = output.parent if output else Path("recordings")
    saved = _save_trace(fault, folder, display) if fault else {}
    if as_json:
        print_json({"error": message, **saved})
    raise typer.Exit(status)


def _save_trace(fault: Exception, folder: Path, display: _Display) -> dict[str, Path]:
    from labrc.bench.capture import trace_of

    if (trace := trace_of(fault)) is None:
        return {}
    from labrc.views.failed_shot import save_failed_shot

    try:
        path, figure = save_failed_shot(trace, printable(str(fault)), folder)
    except InputError as error:
        display.note(f"Warning: What the scope saw could not be saved. {error}")
        return {}
    display.note(f"What the scope saw is drawn in {figure}, and its samples are in {path}.")
    return {"trace": path, "figure": figure}


@contextmanager
def _logging_scpi(path: Path) -> Iterator[None]:
    from labrc.storage.files import write_errors_explained

    with write_errors_explained(path):
        handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger = logging.getLogger("labrc.scpi")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
        handler.close()
