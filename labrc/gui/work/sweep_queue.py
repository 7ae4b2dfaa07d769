"""Sweeps that wait their turn on the bench."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from labrc import api
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.gui.work.access import StationAccess
from labrc.gui.work.jobs import Job, was_cancelled
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.experiment import Experiment
from labrc.sweeps.results import Sweep


@dataclass(kw_only=True, eq=False)
class Queued:
    experiment: Experiment
    vary: dict[str, list[Any]]
    folder: Path
    method: str
    force: bool
    state: str = "waiting"
    """Or running, done, cancelled or failed."""
    problem: str = ""
    sweep: Sweep | None = None
    station: Station | None = None
    """Where it last ran."""

    @property
    def is_complete(self) -> bool:
        return self.state == "done" and self.sweep is not None and not self.sweep.failed


class SweepQueue(QObject):
    """Simulated sweeps hold the bench too, so it cannot change under those that wait."""

    changed = Signal()
    started = Signal(Job)

    def __init__(self, workbench: Workbench, reword: Callable[[Exception], Exception]) -> None:
        super().__init__(workbench)
        self._workbench, self._reword = workbench, reword
        self.entries: list[Queued] = []
        self.running: Queued | None = None

    def add(self, entry: Queued) -> None:
        for other in self.entries:
            if other.folder == entry.folder and other.state in ("waiting", "running"):
                raise InputError(
                    f"A sweep in the queue uses {entry.folder}. Choose another folder."
                )
        self.entries.append(entry)
        self._start_next()

    def resume(self, entry: Queued | None) -> None:
        """Take up this sweep where it stopped, and go on with those that wait."""
        if entry and entry is not self.running and not entry.is_complete:
            entry.state, entry.problem = "waiting", ""
        self._start_next()

    def can_resume(self, entry: Queued | None) -> bool:
        waiting = any(other.state == "waiting" for other in self.entries)
        return waiting or (entry is not None and not entry.is_complete)

    def remove(self, entry: Queued) -> None:
        self.entries.remove(entry)
        self.changed.emit()

    def _start_next(self) -> None:
        entry = next((entry for entry in self.entries if entry.state == "waiting"), None)
        if entry and not self.running:
            self._start(entry)
        self.changed.emit()

    def _start(self, entry: Queued) -> None:
        workbench, halted = self._workbench, False

        def take(sweep: Sweep, state: str = "running") -> None:
            entry.sweep, entry.state = sweep, state
            self.changed.emit()

        def fail(error: Exception) -> None:
            nonlocal halted
            # After a fault, the next sweep must not switch the outputs on again.
            halted = not isinstance(error, InputError)
            error = self._reword(error)
            entry.state, entry.problem = "failed", str(error)
            workbench.show_error(error)

        def end() -> None:
            self.running = None
            if entry.state == "running":
                entry.state = "cancelled"
            if halted or was_cancelled(job):
                self.changed.emit()
            else:
                self._start_next()

        self.running, entry.state, entry.station = entry, "running", workbench.station
        job = workbench.run_on_station(
            "Queue",
            partial(_sweep, entry, lambda sweep: workbench.jobs.post(partial(take, sweep))),
            on_done=partial(take, state="done"),
            on_error=fail,
            on_end=end,
        )
        self.started.emit(job)


def _sweep(
    entry: Queued, on_change: Callable[[Sweep], None], station: Station, progress: Progress
) -> Sweep:
    return api.sweep(
        entry.experiment,
        vary=entry.vary,
        # The tanh network runs in software, whichever bench is connected.
        bench=StationAccess(station) if entry.experiment.reservoir.kind == "delay" else "ideal",
        output=entry.folder,
        method=entry.method,
        force=entry.force,
        on_change=on_change,
        progress=progress,
    )
