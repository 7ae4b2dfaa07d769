"""Calibrating the bench: the record in use, the fits behind it, and the way to its twin."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QGridLayout, QTabWidget

from labrc.bench.station import Station
from labrc.gui.controls.job_bar import Entry, JobBar, set_rows
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import button, column, label, row, table
from labrc.gui.pages.bias_lock_chart import BiasLockChart
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.runs import Runs
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.calibration_record import Record, newest_record, parse_record
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import flattened
from labrc.storage.files import require_writable

if TYPE_CHECKING:
    from labrc.calibration import Calibration

_AGE_MS = 60_000


class CalibrationPage(Page):
    title = "Calibrate"
    twin_wanted = Signal(Path)
    """With the record, which as a bench is the twin."""

    def __init__(self, workbench: Workbench, runs: Runs) -> None:
        super().__init__(workbench, [workbench.bench_changed])
        self._made: tuple[Station, Calibration, Path] | None = None
        self.delay_hint = Entry(
            "The delay hint", "none", "A rough delay in seconds; needed only above about 200e-6"
        )
        self.delay_hint.setMaximumWidth(80)
        self.bar = JobBar(workbench, "Calibrate", self._start, {})
        self.in_use = label(wrap=True)
        self.in_use.setMinimumWidth(100)
        self.twin_button = button(
            "Use the twin", self._use_twin, "Switch to a simulated bench with this loop"
        )
        self.values = table(("Quantity", "Value", "Uncertainty"))
        self.mismatch = label(wrap=True)
        self.record_view, self.fits_view = Page(workbench), Page(workbench)
        self.record_view.fill(column(self.mismatch, self.values, stretch=self.values, margin=6))
        self.plots: list[Plot] = []
        self._grid = QGridLayout()
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.fits_view.fill(self._grid)
        self.bias_lock = BiasLockChart(workbench, runs)
        self.views = QTabWidget(documentMode=True)
        self.views.addTab(self.record_view, "Values")
        self.views.addTab(self.fits_view, "Fits")
        self.views.addTab(self.bias_lock, self.bias_lock.title)
        self.fill(
            column(
                row(label("Delay hint (s)"), self.delay_hint, self.bar, stretch=self.bar),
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
        work = partial(
            _calibrate, self.workbench.experiment, self.delay_hint.number("s"), self._post
        )
        self.bar.follow(self.workbench.run_on_station("Calibrating", work))

    def _post(self, station: Station, calibration: "Calibration", path: Path) -> None:
        def take() -> None:
            self._made = (station, calibration, path)
            self._draw_fits(calibration)
            self.workbench.note(f"Saved {path}")
            self.workbench.bench_changed.emit()

        self.workbench.jobs.post(take)

    def _fresh(self) -> tuple[Record, Path] | None:
        """The calibration just made, if it is of the bench in use."""
        if self._made and self._made[0] is self.workbench.station:
            return self._made[1].record, self._made[2]
        return None

    def _record(self) -> Record | None:
        if fresh := self._fresh():
            return fresh[0]
        bench = self.workbench.bench
        return parse_record(bench.calibration_toml, bench.name) if bench.calibration_toml else None

    def _use_twin(self) -> None:
        fresh, bench_path = self._fresh(), self.workbench.bench.path
        with self.workbench.errors_shown():
            if path := fresh[1] if fresh else bench_path and newest_record(bench_path):
                self.twin_wanted.emit(path)
            else:
                self.workbench.show_error("The record has been moved away. Calibrate again.")

    def refresh(self) -> None:
        record, fresh = self._record(), self._fresh()
        self._describe()
        self.twin_button.setEnabled(bool(fresh or self.workbench.bench.calibrated_utc))
        self.record_view.show_hint(
            "" if record else "Press Calibrate to measure the loop, with nothing re-cabled."
        )
        self.fits_view.show_hint(
            ""
            if fresh
            else "The fits of a new calibration appear here. Those of an earlier one are in the "
            "picture beside its record."
        )
        if record is None:
            return
        rows = [
            (key, f"{value:.6g}", f"± {getattr(record.uncertainty, key):.2g}")
            for key, value in record.loop
        ]
        rows += [(key, f"{value:.6g}", "") for key, value in record.flaws if value is not None]
        set_rows(self.values, rows)
        self.mismatch.setText(
            f"The twin misses the bench's states by {twin.mismatch:.2g} RMS on a fresh drive. "
            f"Their noise is {twin.noise:.2g} and their spread {twin.spread:.2g}."
            if (twin := record.twin)
            else ""
        )

    def _describe(self) -> None:
        bench = self.workbench.bench
        name = Path(bench.name).name
        if made := bench.calibrated_utc:
            text = f"{name} uses the record of {made.astimezone():%Y-%m-%d %H:%M}, {_age(made)}."
        elif bench.calibration_toml:
            text = f"This bench is a simulated twin, made from {name}."
        elif bench.path is None:
            text = f"{name} is built in and takes no record, but calibrating it gives a twin."
        else:
            text = f"{name} has no calibration record."
        self.in_use.setText(text)

    def _draw_fits(self, calibration: "Calibration") -> None:
        for place, fit in enumerate(calibration.fits):
            if place == len(self.plots):
                self.plots.append(Plot(self.workbench, fit.title, fit.x_label, fit.y_label))
                self._grid.addWidget(self.plots[place], *divmod(place, 2))
            size = 7 if len(fit.x) < 40 else 4
            self.plots[place].set_labels(fit.title, fit.x_label, fit.y_label)
            self.plots[place].draw(
                [
                    Series("model", fit.model_x, fit.model, "second", in_legend=not place),
                    Series(
                        "measured",
                        fit.x,
                        fit.measured,
                        "accent",
                        None,
                        "o",
                        size,
                        in_legend=not place,
                    ),
                ]
            )
            self.plots[place].home()


def _age(made: datetime) -> str:
    minutes = (datetime.now(UTC) - made).total_seconds() // 60
    if minutes < 0:
        return "which is ahead of this computer's clock"
    for unit, length in (("days", 1440), ("hours", 60), ("minutes", 1)):
        if minutes >= 2 * length:
            return f"{minutes // length:.0f} {unit} old"
    return "just made"


def _calibrate(
    experiment: Experiment,
    delay_hint_s: float | None,
    on_saved: Callable[[Station, "Calibration", Path], None],
    station: Station,
    progress: Progress,
) -> None:
    # Matplotlib is slow to load, and the window should not wait for it.
    from labrc.calibration import calibrate, save_calibration
    from labrc.calibration.procedure import check_delay_hint
    from labrc.calibration.saving import record_path

    check_delay_hint(delay_hint_s)
    require_writable(record_path(station.bench))
    with station.borrowed(experiment, progress) as session:
        calibration = calibrate(session, progress, delay_hint_s=delay_hint_s)
    path, _ = save_calibration(calibration, station.bench, progress)
    # Here and not later, so that work which waits for the bench has the record too.
    station.bench = session.bench = _with_newest_record(station.bench)
    session.null_drift_v = 0.0
    on_saved(station, calibration, path)


def _with_newest_record(bench: Bench) -> Bench:
    """Limits that were given with --set stay as they are."""
    if bench.path is None:
        return bench
    kept = {table: values for table, values in bench.values().items() if table != "loop"}
    return load_bench(bench.path, flattened(kept))
