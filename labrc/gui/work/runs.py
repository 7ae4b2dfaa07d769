"""Run, Live and Keep."""

import re
from datetime import datetime
from pathlib import Path
from weakref import WeakSet

from PySide6.QtCore import QObject, QTimer, Signal

from labrc.gui.work.jobs import Job
from labrc.gui.work.workbench import Workbench
from labrc.runs.live import LiveLog, bench_name, record_run, run_live
from labrc.settings.toml_files import Overrides
from labrc.storage.shot import Shot

_FRAME_MS = 150
_FINISHED_SHOTS = re.compile(r"shots were finished|shot\(s\) are safe")


class Runs(QObject):
    changed = Signal()
    """Live has started or stopped, or what can be kept has changed."""
    log_changed = Signal()
    recovered = Signal()
    """A live shot has given states, after one that did not."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self._workbench = workbench
        self.log = LiveLog()
        self.following = True
        """Whether each new live shot takes the display."""
        self._live: Job | None = None
        self._logged = 0
        self._failing = False
        self._kept: WeakSet[Shot] = WeakSet()
        # The display asks the log for its newest shot, so a slow one skips frames and no more.
        self._frames = QTimer(self, interval=_FRAME_MS)
        self._frames.timeout.connect(self._show_newest)
        self._frames.start()
        workbench.jobs.cancelled.connect(self.log.cancel_analysis)
        workbench.measurement_changed.connect(self.changed)

    @property
    def is_live(self) -> bool:
        return self._live is not None

    @property
    def can_keep(self) -> bool:
        shown = self._workbench.measurement
        return bool(shown and shown.live_shot and shown.live_shot not in self._kept)

    def run(self) -> None:
        workbench = self._workbench
        workbench.starting.emit()
        with workbench.errors_shown():
            experiment, folder = workbench.checked_experiment(), workbench.folder
            name = bench_name(experiment, workbench.station)

            def recorded(path: Path) -> None:
                workbench.note(f"Saved {path.name}")
                workbench.open_recording(
                    path, replayed=False, asked=experiment, bench_name=name, time=datetime.now()
                )

            def failed(error: Exception) -> None:
                saved = [text for text in job.warnings if _FINISHED_SHOTS.search(text)]
                workbench.show_error(error, then=" ".join(saved[-1:]))

            self.follow(False)
            job = workbench.run_on_station(
                "Running",
                lambda station, progress: record_run(station, experiment, folder, progress),
                on_done=recorded,
                on_error=failed,
                on_end=workbench.recordings_changed.emit,
            )

    def set_live(self, live: bool) -> None:
        workbench = self._workbench
        if live and not self._live:
            workbench.starting.emit()
            with workbench.errors_shown():
                workbench.checked_experiment()
                log, self.following, self._failing = self.log, True, False
                self._live = workbench.run_on_station(
                    "Live",
                    lambda station, progress: run_live(
                        station, lambda: workbench.experiment, log, progress
                    ),
                    on_end=self._live_ended,
                )
                self.log_changed.emit()
        elif self._live and not live:
            self._live.cancel()
        self.changed.emit()

    def clear_log(self) -> None:
        self.log.clear()
        self._logged = 0
        self.log_changed.emit()

    def _live_ended(self) -> None:
        self._live = None
        self.changed.emit()

    def follow(self, following: bool) -> None:
        self.following = following
        if following and (held := self.log.held()):
            self._workbench.show(held[-1])
        self.changed.emit()

    def show_held(self, number: int) -> None:
        for measurement in self.log.held():
            if measurement.live_number == number:
                self.following = False
                self._workbench.show(measurement)

    def keep(self) -> None:
        workbench, shown = self._workbench, self._workbench.measurement
        if not (shown and shown.live_shot and self.can_keep):
            return
        shot, folder = shown.live_shot, workbench.folder
        self._kept.add(shot)

        def failed(error: Exception) -> None:
            self._kept.discard(shot)
            self.changed.emit()
            workbench.show_error(error)

        workbench.run_in_background(
            "Keeping the shot",
            lambda _: shown.save(folder),
            cancellable=False,
            on_done=lambda path: workbench.note(f"Kept shot {shown.live_number} as {path.name}"),
            on_error=failed,
            on_end=workbench.recordings_changed.emit,
        )
        self.changed.emit()

    def change_readout(self, settings: Overrides) -> None:
        """A replay has a readout of its own; any other data follows the experiment's."""
        workbench, shown = self._workbench, self._workbench.measurement
        workbench.starting.emit()
        with workbench.errors_shown():
            if not (shown and shown.replayed):
                workbench.set_experiment(workbench.experiment.changed(settings))
            workbench.reanalyse(settings)

    def _show_newest(self) -> None:
        if len(self.log.points) != self._logged:
            self._logged = len(self.log.points)
            failure, was_failing = self.log.failure, self._failing
            self._failing = failure is not None
            if self.following:
                self.follow(True)
            if failure:
                self._workbench.set_failure(failure)
                self._workbench.show_error(f"Live shots give no states. {failure.text}")
            elif was_failing:
                self.recovered.emit()
            self.log_changed.emit()
