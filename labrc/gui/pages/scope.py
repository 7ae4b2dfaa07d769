"""A plain scope: a test pattern, the knobs, and whatever comes back."""

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QGridLayout, QWidget

from labrc.bench.station import Station
from labrc.gui.controls.job_bar import Entry, JobBar, choice_box
from labrc.gui.controls.knob_entry import KnobEntry
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import column, label, name_label, row
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.plots.raw_trace import RawTracePlot, levels_text
from labrc.gui.work.outputs import title_of
from labrc.gui.work.staleness import bench_label
from labrc.gui.work.workbench import Workbench
from labrc.runs.scope_view import SHAPES, Frame, Pattern, Watch, watch_scope
from labrc.settings.experiment import load_experiment
from labrc.settings.quantities import format_quantity

_FRAME_MS = 80
_AXIS_WIDTH = 74


class ScopePage(Page):
    title = "Scope"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self.frame: Frame | None = None
        self._watch: Watch | None = None
        self._watched = ""
        self.shape = choice_box(SHAPES)
        self.height_entry, self.period = (
            Entry("The pattern's height"),
            Entry("The pattern's period"),
        )
        self.bar = JobBar(workbench, "Watch", self._start, {})
        self.bar.cancel_button.setText("Stop")
        self.bar.status.hide()
        self.bar.changed.connect(self._show_frame)
        self.plot = RawTracePlot(workbench, "Scope")
        self.drive = Plot(workbench, "Pattern played", "Time from the trigger (µs)", "AWG (V)")
        self.drive.box.setMouseEnabled(x=False, y=False)
        self.plot.box.sigXRangeChanged.connect(
            lambda _, ends: self.drive.box.setXRange(*ends, padding=0)
        )
        for plot in (self.plot, self.drive):
            plot.item.getAxis("left").setWidth(_AXIS_WIDTH)
            plot.source = self._source
        self._plots = Page(workbench)
        plots = column()
        plots.addWidget(self.plot, 2)
        plots.addWidget(self.drive, 1)
        self._plots.fill(plots)
        self.knobs: dict[str, KnobEntry] = {}
        self._knobs_box = QWidget()
        self._knobs_for: Station | None = None
        pattern = (
            label("Pattern"),
            self.shape,
            label("Height"),
            self.height_entry,
            label("Period"),
        )
        for entry in (self.height_entry, self.period):
            entry.setMaximumWidth(90)
            entry.editingFinished.connect(self._change_pattern)
        self.shape.activated.connect(self._change_pattern)
        top = row(*pattern, self.period, self.bar, None)
        self._layout = column(top, self._plots, self._knobs_box, stretch=self._plots, margin=6)
        self.fill(self._layout)
        self._frames = QTimer(self, interval=_FRAME_MS)
        self._frames.timeout.connect(self._take_frame)
        workbench.bench_changed.connect(self.invalidate)

    def refresh(self) -> None:
        workbench = self.workbench
        self._show_frame()
        if self._knobs_for is workbench.station:
            return
        self._knobs_for, usual = workbench.station, Pattern.usual(workbench.bench)
        self.height_entry.setPlaceholderText(format_quantity(usual.height_vpp, "Vpp"))
        self.period.setPlaceholderText(format_quantity(usual.period_s, "s"))
        box = QWidget()
        grid = QGridLayout(box)
        grid.setContentsMargins(0, 0, 0, 0)
        self.knobs = {}
        for line, (name, spec) in enumerate(workbench.bench.knob_specs.items()):
            self.knobs[name] = KnobEntry(workbench, spec, slider=True)
            grid.addWidget(name_label(title_of(name), "heading"), line, 0)
            grid.addWidget(self.knobs[name], line, 1)
        self._layout.replaceWidget(self._knobs_box, box)
        self._knobs_box.hide()
        self._knobs_box.deleteLater()
        self._knobs_box = box

    def _pattern(self) -> Pattern:
        usual = Pattern.usual(self.workbench.bench)
        height_vpp, period_s = self.height_entry.number("Vpp"), self.period.number("s")
        pattern = Pattern(
            shape=self.shape.currentText(),
            height_vpp=usual.height_vpp if height_vpp is None else height_vpp,
            period_s=usual.period_s if period_s is None else period_s,
        )
        pattern.check(self.workbench.bench)
        return pattern

    def _change_pattern(self) -> None:
        if self._watch:
            with self.workbench.errors_shown():
                self._watch.pattern = self._pattern()
                self.workbench.starting.emit()

    def _start(self) -> None:
        workbench, bench = self.workbench, self.workbench.bench
        watch = self._watch = Watch(self._pattern())
        experiment = workbench.experiment
        if experiment.reservoir.kind != "delay":
            experiment = load_experiment(None)
        self.frame, self._watched = None, bench_label(bench)
        workbench.knob_taker = watch.turn
        self._frames.start()
        self.bar.follow(
            workbench.run_on_station(
                "Watching",
                lambda station, progress: watch_scope(station, experiment, watch, progress),
                on_end=self._ended,
            )
        )

    def _ended(self) -> None:
        self._take_frame()
        self._frames.stop()
        self._watch = self.workbench.knob_taker = None

    def _take_frame(self) -> None:
        if self._watch and self._watch.frame is not self.frame:
            self.frame = self._watch.frame
            self.invalidate()

    def _source(self) -> str:
        return (
            f"Test pattern {self.frame.time:%Y-%m-%d %H:%M:%S}  ·  {self._watched}"
            if self.frame
            else ""
        )

    def _show_frame(self) -> None:
        frame = self.frame
        self._plots.show_hint(
            ""
            if frame
            else "Press Watch to play a test pattern and see what the scope sees. It needs no "
            "calibration. No knob moves until you turn it, and Stop puts each back as it was."
        )
        if frame is None:
            return
        title = levels_text(frame.trace).replace("mean", "Mean", 1)
        if not self._watch:
            title = f"Stopped at {frame.time:%H:%M:%S} on {self._watched}. {title}"
        self.plot.set_labels(title)
        for plot in (self.plot, self.drive):
            plot.dim(not self._watch)
        if frame.trace is not self.plot.trace:
            self.plot.show_trace(frame.trace)
            times_us = np.arange(len(frame.drive_v)) * frame.level_s * 1e6
            levels_v = (frame.drive_v.min(), frame.drive_v.max())
            self.drive.item.getAxis("left").setTicks([[(v, f"{v:z.3g}") for v in levels_v]])
            self.drive.draw([Series("drive", times_us, frame.drive_v, "second", width=1.3)])
