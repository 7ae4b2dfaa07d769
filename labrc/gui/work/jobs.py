"""Work off the interface thread, with progress, cancel and results delivered back to it."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal

from labrc.errors import Cancelled
from labrc.progress import Progress

Work = Callable[[Progress], Any]
_PATIENCE_S = 0.5


@dataclass(kw_only=True, eq=False)
class Job:
    """`on_done(result)`, `on_error(error)` and, last, `on_end()` run on the interface thread."""

    title: str
    on_done: Callable[[Any], object] | None = None
    on_error: Callable[[Exception], object] | None = None
    """By default the error is shown. A cancel is no error."""
    on_end: Callable[[], object] | None = None
    on_bench: bool = False
    quiet: bool = False
    """Housekeeping, which has no progress bar and which Cancel leaves alone."""
    cancellable: bool = True
    keeps_warnings: bool = False
    """They go to `warnings` alone, and are not shown."""
    progress: Progress = field(default_factory=Progress, init=False)
    step: tuple[str, int, int] = field(default=("", 0, 1), init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    def cancel(self) -> None:
        if self.cancellable:
            self.progress.cancel()


def was_cancelled(job: Job) -> bool:
    try:
        job.progress.check()
    except Cancelled:
        return True
    return False


@dataclass(frozen=True)
class Request:
    """Something for the user to do by hand. The job waits until `done` is set."""

    text: str
    job: Job
    done: threading.Event = field(default_factory=threading.Event)
    answer: str = "Done"


def _give_way() -> None:
    """A new shot sets every worker off just as the window repaints. Let the repaint come first."""
    if sys.platform == "linux":  # Elsewhere this would slow the whole process, not one thread.
        with suppress(OSError):
            os.nice(6)


class Jobs(QObject):
    """One thread owns the instruments and takes its jobs in turn. The rest share a pool."""

    changed = Signal()
    cancelled = Signal()
    """By the user, who wants nothing that waits to start either."""
    failed = Signal(object)
    warned = Signal(str)
    requested = Signal(object)
    _posted = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.active: list[Job] = []
        self._bench = ThreadPoolExecutor(1, "labrc-bench", _give_way)
        self._pool = ThreadPoolExecutor(6, "labrc-work", _give_way)
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    @property
    def shown(self) -> list[Job]:
        return [job for job in self.active if not job.quiet]

    @property
    def bench_busy(self) -> bool:
        return any(job.on_bench for job in self.shown)

    def start(self, job: Job, work: Work) -> Job:
        def note_step(stage: str, done: int, total: int) -> None:
            job.step = (stage, done, total)

        def warn(text: str) -> None:
            job.warnings = [*job.warnings[-20:], text]
            if not job.keeps_warnings:
                self.post(lambda: self.warned.emit(text))

        job.progress = Progress(
            note_step,
            on_warning=warn,
            on_request=lambda text: self.ask(Request(text, job)),
        )
        self.active.append(job)
        (self._bench if job.on_bench else self._pool).submit(self._run, job, work)
        self.changed.emit()
        return job

    def post(self, call: Callable[[], object]) -> None:
        """From any thread: make this call on the interface thread."""
        self._posted.emit(call)

    def cancel(self) -> None:
        for job in self.shown:
            job.cancel()
        self.cancelled.emit()

    def join(self) -> None:
        """Wait for every job, and take no more."""
        self._bench.shutdown()
        self._pool.shutdown()

    def _call(self, call: Callable[[], object]) -> None:
        try:
            call()
        except Exception as error:
            self.failed.emit(error)

    def ask(self, request: Request) -> None:
        """From a job's thread. It returns once the user agrees, and else the job is cancelled."""
        self.post(lambda: self.requested.emit(request))
        while not request.done.is_set():
            request.job.progress.wait(0.02)

    def _run(self, job: Job, work: Work) -> None:
        try:
            job.progress.check()
            result = work(job.progress)
        except Exception as error:
            self.post(partial(self._end, job, None, error))
        else:
            self.post(partial(self._end, job, result, None))

    def _end(self, job: Job, result: Any, error: Exception | None) -> None:
        self.active.remove(job)
        if error is None:
            if job.on_done:
                self._call(partial(job.on_done, result))
        elif not isinstance(error, Cancelled):
            self._call(partial(job.on_error or self.failed.emit, error))
        if job.on_end:
            self._call(job.on_end)
        self.changed.emit()


class Newest:
    """Background work of which only the newest request matters, as when a slider is dragged."""

    def __init__(self, jobs: Jobs, title: str, *, quiet: bool = False) -> None:
        self._jobs, self._title, self._quiet = jobs, title, quiet
        self._running: Job | None = None
        self._started_s = 0.0
        self._waiting: tuple[Work, Callable[[Any], object]] | None = None
        self._wanted = False
        if not quiet:
            jobs.cancelled.connect(self.drop)

    def request(self, work: Work, on_done: Callable[[Any], object]) -> None:
        self._waiting = (work, on_done)
        if self._running is None:
            self._start_next()
        elif time.monotonic() - self._started_s > _PATIENCE_S:
            # Quick work is left to finish, so that results follow a drag as it goes.
            self._running.cancel()

    def drop(self) -> None:
        self._waiting, self._wanted = None, False
        if self._running:
            self._running.cancel()

    def _start_next(self) -> None:
        self._running = None
        if self._waiting is None:
            return
        (work, on_done), self._waiting = self._waiting, None
        self._started_s, self._wanted = time.monotonic(), True
        self._running = Job(
            title=self._title,
            on_done=lambda result: self._wanted and on_done(result),
            on_end=self._start_next,
            quiet=self._quiet,
            keeps_warnings=self._quiet,
        )
        self._jobs.start(self._running, work)
