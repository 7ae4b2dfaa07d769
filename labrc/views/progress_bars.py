"""A progress bar in a terminal or a notebook."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from html import escape
from typing import Any

from labrc.errors import Cancelled
from labrc.progress import Progress

_NOTEBOOK_INTERVAL_S = 0.1
_log = logging.getLogger("labrc")


class TerminalBar:
    """On standard error, and gone when it stops."""

    def __init__(self) -> None:
        self._tasks: dict[str, Any] = {}

    @cached_property
    def _bar(self) -> Any:
        """Made at the first step, since work that is refused at once should not wait for it."""
        from rich import progress as bars
        from rich.console import Console

        return bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TimeRemainingColumn(),
            console=Console(file=sys.stderr, markup=False, emoji=False, highlight=False),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def step(self, stage: str, done: int, total: int) -> None:
        if stage not in self._tasks:
            self._tasks[stage] = self._bar.add_task(stage, visible=False)
        for name, task in self._tasks.items():
            self._bar.update(task, visible=name == stage)
        self._bar.update(self._tasks[stage], completed=done, total=total if total > 1 else None)
        self._bar.start()

    def stop(self) -> None:
        if self._tasks and self._bar.live.is_started:
            self._bar.stop()


class _NotebookBar:
    """Plain HTML, so that it needs no widgets."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown_s = 0.0
        self._stage = ""

    def step(self, stage: str, done: int, total: int) -> None:
        if stage == self._stage and time.monotonic() - self._shown_s < _NOTEBOOK_INTERVAL_S:
            return
        self._stage, self._shown_s = stage, time.monotonic()
        extent = f' value="{done}" max="{total}"' if total > 1 else ""
        self._show(f"<progress{extent}></progress> {escape(stage)}", stage)

    def stop(self) -> None:
        if self._stage:
            self._stage = ""
            self._show("", "")

    def _show(self, html: str, text: str) -> None:
        from IPython.display import display

        content = {"text/html": html, "text/plain": text}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


def is_terminal(stream: Any) -> bool:
    with suppress(AttributeError, ValueError):
        return bool(stream.isatty())
    return False


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def shown(progress: Progress | None) -> Iterator[Progress]:
    """The caller's own, or else one with a bar if someone is there to see it."""
    if progress is not None or not (_in_notebook() or is_terminal(sys.stderr)):
        yield progress or Progress()
        return
    bar = _NotebookBar() if _in_notebook() else TerminalBar()

    def warn(text: str) -> None:
        bar.stop()
        _log.warning(text)

    def request(text: str) -> None:
        bar.stop()
        if not (_in_notebook() or is_terminal(sys.stdin)):
            return warn(text)
        try:
            input(f"{text} Then press Enter.")
        except EOFError:
            raise Cancelled("Cancelled.") from None
        except NotImplementedError:
            # A notebook that is run as a batch has no one to answer.
            warn(text)

    try:
        yield Progress(bar.step, on_warning=warn, on_request=request)
    finally:
        bar.stop()
