"""Calibrating the bench: the record in use, the fits behind it, and the way to its twin."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QTabWidget

from labrc import api
from labrc.bench.station import Station
from labrc.gui.controls.job_bar import Entry, JobBar, set_rows
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import button, column, label, restyle, row, table
from labrc.gui.pages.bias_lock_chart import BiasLockChart
from labrc.gui.plots.fit_grid import FitGrid
from labrc.gui.work.access import StationAccess
from labrc.gui.work.runs import Runs
from labrc.gui.work.staleness import bench_label
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.calibration_record import Record, newest_record, parse_record
from labrc.settings.calibration_words import findings, quantities, twin_verdict
from labrc.settings.toml_files import flattened

if TYPE_CHECKING:
    from labrc.api.calibrating import SavedCalibration
    from labrc.calibration.result import Fit

_AGE_MS = 60_000


class CalibrationPage(Page):
    title = "Calibrate"
    twin_wanted = Signal(Path)
    """With the record, which as a bench is the twin."""

    def __init__(self, workbench: Workbench, runs: Runs) -> None:
        super().__init__(workbench, [workbench.bench_changed])
        self._saved: SavedCalibration | None = None
        self._measured_on: Station | None = None
        self.delay_hint = Entry(
            "The delay hint", "none", "A rough delay, as in 1 ms; needed only above about 200 us"
        )
        self.delay_hint.setMaximumWidth(80)
        self.bar = JobBar(
            workbench,
            "Calibrate",
            self._start,
            {"--delay-hint": "“Delay hint”"},
            lambda: not (workbench.jobs.bench_busy or workbench.bench.black_box),
        )
        self.bar.changed.connect(self.invalidate)
        self.in_use = label(wrap=True)
        self.in_use.setMinimumWidth(100)
        self.twin_button = button(
            "Use the twin", self._use_twin, "Switch to a simulated bench with this loop"
        )
        self.values = table(("Quantity", "Value", "Uncertainty", "Verdict", "Key"))
        self.findings, self.verdict = label(role="heading", wrap=True), label(wrap=True)
        self.record_view, self.fits = Page(workbench), FitGrid(workbench)
        parts = (self.findings, self.verdict, self.values)
        self.record_view.fill(column(*parts, stretch=self.values, margin=6))
        self.bias_lock = BiasLockChart(workbench, runs)
        self.views = QTabWidget(documentMode=True)
        self.views.addTab(self.record_view, "Values")
        for view in (self.fits, self.bias_lock):
            self.views.addTab(view, view.title)
        self.fill(
            column(
                row(label("Delay hint"), self.delay_hint, self.bar, stretch=self.bar),
                row(self.in_use, self.twin_button, stretch=self.in_use),
                self.views,
                stretch=self.views,
                margin=6,
            )
        )
        self._ageing = QTimer(self, interval=_AGE_MS)
        self._ageing.timeout.connect(self._describe)
        self._ageing.start()

    def _start(self) -> None:
        workbench, delay_hint_s = self.workbench, self.delay_hint.number("s")
        # These shape a simulated loop, and mean nothing to a real one.
        settings = flattened(workbench.experiment.values())

        def work(station: Station, progress: Progress) -> "SavedCalibration":
            return api.calibrate(
                StationAccess(station),
                delay_hint_s=delay_hint_s,
                settings=settings,
                on_fit=lambda fit: workbench.jobs.post(partial(self._take_fit, fit)),
                progress=progress,
            )

        self._measured_on, self._saved = workbench.station, None
        when = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
        self.fits.source = f"Calibration {when}  ·  {bench_label(workbench.bench)}"
        self.fits.show_fits({})
        job = workbench.run_on_station(
            "Calibrating", work, on_done=self._take, on_end=workbench.bench_changed.emit
        )
        self.bar.follow(job)

    def _take_fit(self, fit: "Fit") -> None:
        if not self.fits.fits:
            self.views.setCurrentWidget(self.fits)
        self.fits.show_fits(self.fits.fits | {fit.name: fit})

    def _take(self, saved: "SavedCalibration") -> None:
        self._saved, record = saved, saved.calibration.record
        self.fits.show_fits({fit.name: fit for fit in saved.calibration.fits})
        self.workbench.note(f"Saved {saved.path}")
        verdict = f"{findings(record)} {in_window_words(twin_verdict(record))}"
        self.workbench.message.emit("result" if record.twin_trusted else "warning", verdict)

    @property
    def _fresh(self) -> "SavedCalibration | None":
        """The calibration just made, if it is of the bench in use."""
        return self._saved if self._measured_on is self.workbench.station else None

    def _record(self) -> Record | None:
        if fresh := self._fresh:
            return fresh.calibration.record
        bench = self.workbench.bench
        return parse_record(bench.calibration_toml, bench.name) if bench.calibration_toml else None

    def _use_twin(self) -> None:
        fresh, bench_path = self._fresh, self.workbench.bench.path
        with self.workbench.errors_shown():
            if path := fresh.path if fresh else bench_path and newest_record(bench_path):
                self.twin_wanted.emit(path)
            else:
                self.workbench.show_error("The record has been moved away. Calibrate again.")

    def refresh(self) -> None:
        bench, record = self.workbench.bench, self._record()
        self._describe()
        self.bar.refresh()
        self.fits.dim(self._measured_on is not self.workbench.station)
        has_twin = record and record.has_twin and (self._fresh or bench.calibrated_utc)
        self.twin_button.setEnabled(bool(has_twin) and not self.bar.job)
        hint = "Press Calibrate to measure the loop, with nothing re-cabled."
        if bench.black_box:
            hint = "Go on to Tune or Run, or look at its response in the Scope tab."
        self.record_view.show_hint("" if record else hint)
        if record is None:
            return
        rows = [
            (
                each.name,
                each.value_text,
                each.uncertainty_text and f"± {each.uncertainty_text}",
                each.verdict,
                each.key,
            )
            for each in quantities(record)
        ]
        set_rows(self.values, rows)
        self.findings.setText(findings(record))
        self.verdict.setText(in_window_words(twin_verdict(record)))
        restyle(self.verdict, "role", "" if record.twin_trusted else "problem")

    def _describe(self) -> None:
        bench = self.workbench.bench
        name = Path(bench.name).name
        if bench.black_box:
            text = f"{name} is a black box, which needs no calibration."
        elif made := bench.calibrated_utc:
            text = f"{name} uses the record of {made.astimezone():%Y-%m-%d %H:%M}, {_age(made)}."
        elif bench.calibration_toml:
            text = f"This bench is a simulated twin, made from {name}."
        elif bench.path is None:
            text = f"{name} is built in and takes no record, but calibrating it gives a twin."
        else:
            text = f"{name} has no calibration record."
        if self.fits.fits and (other := self._measured_on) and other is not self.workbench.station:
            text += f" The plots are of {bench_label(other.bench)}."
        elif self.fits.fits and not (self._saved or self.bar.job):
            text += " The plots are of a calibration that did not finish."
        self.in_use.setText(text)


def _age(made: datetime) -> str:
    minutes = (datetime.now(UTC) - made).total_seconds() // 60
    if minutes < 0:
        return "which is ahead of this computer's clock"
    for unit, length in (("days", 1440), ("hours", 60), ("minutes", 1)):
        if minutes >= 2 * length:
            return f"{minutes // length:.0f} {unit} old"
    return "just made"
