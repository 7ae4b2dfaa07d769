"""Run, Live and Keep."""

from pathlib import Path
from weakref import WeakSet

from PySide6.QtCore import QObject, QTimer, Signal

from labrc.gui.work.jobs import Job
from labrc.gui.work.workbench import Workbench
from labrc.runs.live import LiveLog, record_run, run_live
from labrc.settings.toml_files import Overrides
from labrc.storage.shot import Shot

_FRAME_MS = 150


class Runs(QObject):
    changed = Signal()
    """Live has started or stopped, or what can be kept has changed."""
    log_changed = Signal()

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self._workbench = workbench
        self.log = LiveLog()
        self.following = True
        """Whether each new live shot takes the display."""
        self._live: Job | None = None
        self._logged = 0
        self._kept: WeakSet[Shot] = WeakSet()
        # The display asks the log for its newest shot, so a slow one skips frames and no more.
        self._frames = QTimer(self, interval=_FRAME_MS)
        self._frames.timeout.connect(self._show_newest)
        self._frames.start()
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
            self.follow(False)
            workbench.run_on_station(
                "Running",
                lambda station, progress: record_run(station, experiment, folder, progress),
                on_done=self._recorded,
                on_end=workbench.recordings_changed.emit,
            )

    def _recorded(self, path: Path) -> None:
        self._workbench.note(f"Saved {path.name}")
        self._workbench.open_recording(path, replayed=False)

    def set_live(self, live: bool) -> None:
        workbench = self._workbench
        if live and not self._live:
            workbench.starting.emit()
            with workbench.errors_shown():
                workbench.checked_experiment()
                log = self.log = LiveLog()
                self._logged, self.following = 0, True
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
            if self.following:
                self.follow(True)
            self.log_changed.emit()
