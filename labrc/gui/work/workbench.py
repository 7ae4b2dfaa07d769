"""What every part of the window shares: the experiment, the bench, the data shown and the jobs."""

import logging
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, QTimer, Signal

from labrc.bench.session import Session
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.gui.theme import Theme
from labrc.gui.work import staleness
from labrc.gui.work.jobs import Job, Jobs, Newest, Work
from labrc.gui.work.outputs import OFF, Output, outputs_of, shared_readings, stands_for, still_live
from labrc.gui.work.wording import in_window_words
from labrc.progress import Progress
from labrc.runs.live import Failure
from labrc.runs.measurement import Measurement
from labrc.settings.bench import Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment, load_experiment
from labrc.settings.toml_files import Overrides
from labrc_drivers import InstrumentError
from labrc_drivers.errors import Stopped

_log = logging.getLogger("labrc")
_POLL_MS = 2000
_STOPPED_ELSEWHERE = "Another labrc has stopped this bench. Start again when that is safe."
ALL_OFF = "is off"
"""The end of the note that says so, which must go as soon as it is untrue."""


class Workbench(QObject):
    """Use it from the interface thread only; a job gets back to that with `jobs.post`."""

    experiment_changed = Signal()
    experiment_wanted = Signal()
    """The form answers by handing over what is being typed."""
    bench_changed = Signal()
    readings_changed = Signal()
    measurement_changed = Signal()
    failure_changed = Signal()
    staleness_changed = Signal()
    selection_changed = Signal()
    recordings_changed = Signal()
    message = Signal(str, str)
    """The level (error, warning or note) and the text."""
    starting = Signal()
    """The user has started something new, so older messages can go."""

    def __init__(self, store: QSettings, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.store = store
        self.theme = Theme(self)
        self.jobs = Jobs(self)
        self.experiment = load_experiment(None)
        """The last valid one. Work should start from `checked_experiment`."""
        self.form_error: InputError | None = None
        self._readings_due = threading.Event()
        self.station = self._station_for(load_bench("ideal"))
        self.left: list[Station] = []
        """Real benches that were chosen earlier. Stop all still reaches them."""
        self.knob_taker: Callable[[str, float | None], None] | None = None
        """Of work that holds the bench, yet lets the user turn its knobs."""
        self.measurement: Measurement | None = None
        self._last_failure: Failure | None = None
        self.stale = ""
        """Why the data on display may not be what a shot would give now."""
        self._bench_verdict: tuple[object, Bench | None, str] = (None, None, "")
        self.target, self.method = "", "rrqr"
        self.folder = Path(str(store.value("folder", "recordings"))).absolute()
        self._analyses = Newest(self.jobs, "Analysing")
        self._opening = Newest(self.jobs, "Opening")
        self._requested: Measurement | None = None
        self.jobs.failed.connect(self.show_error)
        self.jobs.warned.connect(self.warn)
        for signal in (self.experiment_changed, self.bench_changed, self.failure_changed):
            signal.connect(self._judge_staleness)
        self._poller = QTimer(self, interval=_POLL_MS)
        self._poller.timeout.connect(self._poll)
        self._poller.start()

    # Messages

    def show_error(self, error: BaseException | str, then: str = "") -> None:
        """`then` is a sentence that belongs in the same line."""
        text = str(error)
        if isinstance(error, Stopped):
            self.warn(f"{_STOPPED_ELSEWHERE} {then}")
            return
        if isinstance(error, MemoryError):
            text = f"Out of memory. {error} Use fewer rows or nodes."
        elif not isinstance(error, str | InputError | InstrumentError):
            _log.error("Unexpected failure", exc_info=error)
            text = (
                f"Unexpected {type(error).__name__}: {error}. This is a fault in labrc: please "
                f"report it with the Details.\n\n{''.join(traceback.format_exception(error))}"
            )
        if isinstance(error, InstrumentError):
            self.set_failure(Failure.of(error))
        self.message.emit("error", in_window_words(f"{text} {then}"))

    def warn(self, text: str) -> None:
        self.message.emit("warning", in_window_words(text))

    def note(self, text: str) -> None:
        self.message.emit("note", text)

    @contextmanager
    def errors_shown(self) -> Iterator[None]:
        try:
            yield
        except (InputError, InstrumentError) as error:
            self.show_error(error)

    # The experiment and the bench

    def set_experiment(self, experiment: Experiment) -> None:
        self.experiment, self.form_error = experiment, None
        self.experiment_changed.emit()

    def checked_experiment(self) -> Experiment:
        """What the form holds. Raises `InputError` while that is not valid."""
        self.experiment_wanted.emit()
        if self.form_error:
            raise InputError(f"Correct the experiment first. {self.form_error}")
        return self.experiment

    @property
    def bench(self) -> Bench:
        return self.station.bench

    def set_bench(self, bench: Bench) -> None:
        """The bench before it is left safe. A real one is not connected until it is needed."""
        if self.jobs.bench_busy:
            raise InputError("The bench is in use. Cancel that work, or let it finish first.")
        before, earlier = self.station, self.real_stations
        station = self.station = self._station_for(bench)
        self.left = [older for older in earlier if not stands_for(bench, older)]

        def inherit() -> None:
            for older in reversed(earlier):
                station.readings = station.readings | shared_readings(older, bench)

        def leave(_: Progress) -> None:
            try:
                before.disconnect()
            finally:
                inherit()

        inherit()
        job = Job(title="Disconnecting", on_bench=True, quiet=True, cancellable=False)
        job.on_end = self.readings_changed.emit
        self.jobs.start(job, leave)
        if bench.is_simulated:
            self.jobs.start(
                Job(title="Connecting", on_bench=True, quiet=True), self.station.connect
            )
        self.bench_changed.emit()
        self.readings_changed.emit()

    def forget(self, station: Station) -> None:
        self.left.remove(station)
        self.readings_changed.emit()

    @property
    def real_stations(self) -> list[Station]:
        return [each for each in (self.station, *self.left) if not each.bench.is_simulated]

    @property
    def live_outputs(self) -> list[Output]:
        return [output for station in self.real_stations for output in still_live(station)]

    def set_output(self, name: str, value: float | None) -> None:
        """By hand. None switches it off."""
        if self.knob_taker:
            self.knob_taker(name, value)
            return
        self.starting.emit()
        self.run_on_station(
            f"Setting the {self.bench.knob_specs[name].title}",
            lambda station, progress: station.set_output(name, value, progress),
        )

    def set_folder(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.store.setValue("folder", str(self.folder))
        self.recordings_changed.emit()

    # Jobs

    def run_in_background(self, title: str, work: Work, **callbacks: Any) -> Job:
        """`work(progress)`, on a thread of the pool. `Job` lists the callbacks."""
        return self.jobs.start(Job(title=title, **callbacks), work)

    def run_on_station(
        self, title: str, work: Callable[[Station, Progress], Any], **callbacks: Any
    ) -> Job:
        """`work(station, progress)`, on the thread that owns the instruments, in its turn."""
        station = self.station
        job = Job(title=title, on_bench=True, **callbacks)
        return self.jobs.start(job, lambda progress: work(station, progress))

    def run_on_bench(
        self, title: str, work: Callable[[Session, Progress], Any], **callbacks: Any
    ) -> Job:
        """`work(session, progress)`. The outputs are put back afterwards, however it ends."""
        experiment = self.experiment

        def with_session(station: Station, progress: Progress) -> Any:
            with station.borrowed(experiment, progress) as session:
                return work(session, progress)

        return self.run_on_station(title, with_session, **callbacks)

    def stop_all(self, then: Callable[[], object] = lambda: None) -> None:
        """The outputs go off at once. The job only waits to hear of it."""
        stations, real = [self.station, *self.left], self.real_stations
        for station in stations:
            station.request_stop()
        self._cancel_bench_work()
        self.starting.emit()

        def hear(_: Station, progress: Progress) -> None:
            problems = []
            for station in stations:
                try:
                    station.stop_all(progress)
                except InstrumentError as error:
                    problems.append(str(error))
            if problems:
                raise InstrumentError("\n".join(problems))

        def confirm(_: None) -> None:
            names = " and ".join(Path(station.bench.name).name for station in real)
            if not real:
                self.note(f"No instrument was contacted: only the simulated bench {ALL_OFF}")
            elif all(output.state == OFF for station in real for output in outputs_of(station)):
                self.note(f"At {datetime.now():%H:%M:%S}, every output of {names} {ALL_OFF}")
            then()

        self.run_on_station("Stopping all outputs", hear, cancellable=False, on_done=confirm)

    def _cancel_bench_work(self) -> None:
        for job in self.jobs.active:
            if job.on_bench:
                job.cancel()

    def shut_down(self, *, hurry: bool = False) -> None:
        """Cancel everything and leave the bench safe. It is over once no job is active.

        In a `hurry`, or if any work holds the instruments, the light goes off at once.
        """
        self._analyses.drop()
        self._opening.drop()
        for job in self.jobs.active:
            job.cancel()
        if hurry or any(job.on_bench for job in self.jobs.active):
            self.station.request_leave()
        self._release(self.station)

    def close(self) -> None:
        """As `shut_down`, but it waits, and for good."""
        if self._poller.isActive():
            self._poller.stop()
            self.shut_down()
            self.jobs.join()

    def _release(self, station: Station) -> None:
        job = Job(title="Disconnecting", on_bench=True, quiet=True, cancellable=False)
        self.jobs.start(job, lambda _: station.disconnect())

    def _station_for(self, bench: Bench) -> Station:
        station = Station(bench, self._post_readings)
        station.on_stopped_elsewhere = lambda: self.jobs.post(self._stopped_elsewhere)
        return station

    def _stopped_elsewhere(self) -> None:
        self._cancel_bench_work()
        self._release(self.station)
        self.warn(_STOPPED_ELSEWHERE)

    def _post_readings(self, _: object) -> None:
        """A ramp reports every step, and the display needs only the last."""

        def announce() -> None:
            self._readings_due.clear()
            self.readings_changed.emit()

        if not self._readings_due.is_set():
            self._readings_due.set()
            self.jobs.post(announce)

    @property
    def connected(self) -> bool:
        return self.station.readings["scope"].state in ("ready", "in use")

    def _poll(self) -> None:
        if self.connected and not any(job.on_bench for job in self.jobs.active):
            self.run_on_station("Reading back", Station.poll, quiet=True)

    # The data shown

    @property
    def failure(self) -> Failure | None:
        """The bench's last fault, unless the data on display is newer."""
        return staleness.failed_since(self.measurement, self._last_failure)

    def set_failure(self, failure: Failure) -> None:
        self._last_failure = failure
        self.failure_changed.emit()

    def _judge_staleness(self) -> None:
        reasons = []
        if shown := self.measurement:
            if self._bench_verdict[0] != shown.origin or self._bench_verdict[1] is not self.bench:
                verdict = staleness.other_bench(shown, self.bench)
                self._bench_verdict = (shown.origin, self.bench, verdict)
            reasons = [
                f"From before the fault at {self.failure.time:%H:%M:%S}." if self.failure else "",
                self._bench_verdict[2],
                staleness.other_settings(shown, self.experiment),
            ]
        if (stale := " ".join(filter(None, reasons))) != self.stale:
            self.stale = stale
            self.staleness_changed.emit()

    def show(self, measurement: Measurement) -> None:
        self._analyses.drop()
        self._requested = measurement
        self._display(measurement)

    def open_recording(self, path: Path, settings: Overrides | None = None, **known: Any) -> None:
        """Its states are shown even if its analysis then fails. `known` is of `Measurement`."""

        def analyse(measurement: Measurement) -> None:
            self.show(measurement)
            self._analyses.request(measurement.analysed, self._display)

        self._opening.request(
            lambda _: replace(Measurement.read(path), **known).with_settings(settings or {}),
            analyse,
        )

    def reanalyse(self, settings: Overrides) -> None:
        """The data shown with another readout, and no new shot."""
        if self._requested:
            self._requested = self._requested.with_settings(settings)
            self._analyses.request(self._requested.analysed, self._display)

    @property
    def readout_shown(self) -> Experiment:
        """The experiment whose readout is on display, or on its way there."""
        return self._requested.stimulus.experiment if self._requested else self.experiment

    def select(self, *, target: str | None = None, method: str | None = None) -> None:
        self.target, self.method = target or self.target, method or self.method
        self.selection_changed.emit()

    def _display(self, measurement: Measurement) -> None:
        self.measurement = measurement
        if self.target not in measurement.stimulus.target_names:
            self.target = next(iter(measurement.stimulus.target_names), "")
        self._judge_staleness()
        self.measurement_changed.emit()
