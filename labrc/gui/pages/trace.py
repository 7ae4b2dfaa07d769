"""The raw trace, with the drive under it and the instants at which states were read."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QSpinBox, QStackedWidget, QWidget

from labrc.errors import InputError
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import ElidedLabel, button, column, configured, label, row
from labrc.gui.pages.results import NO_DATA
from labrc.gui.plots.envelope import Envelope
from labrc.gui.plots.plot import Columns, Plot, Series
from labrc.gui.plots.raw_trace import RawTracePlot, extent_us, levels_text, samples_of, volts_of
from labrc.gui.work.jobs import Newest
from labrc.gui.work.staleness import bench_label
from labrc.gui.work.workbench import Workbench
from labrc.runs.measurement import Measurement
from labrc.runs.trace_marks import TraceMarks, trace_marks
from labrc.settings.bench import BlackBox

_US = 1e6
_PIXELS_PER_DOT = 4
# The drive's lane, in heights of the trace, measured down from the trace's lowest value.
_LANE_MIDDLE, _LANE_HALF = 0.3, 0.2


@dataclass(frozen=True, eq=False)
class _Drawable:
    marks: TraceMarks
    trace: Envelope
    drive: Envelope
    peak_rad: float
    piece_count: int
    box: BlackBox | None

    def in_drive_units(self, drive_rad: NDArray[np.float64]) -> NDArray[np.float64]:
        """A black box has no phase, so its drive is shown in the AWG's volts."""
        return self.box.offset_v + self.box.drive_v * drive_rad if self.box else drive_rad


def _prepare(measurement: Measurement, shot: int, piece: int, _: object) -> _Drawable | str:
    """Or else the reason why there is nothing to draw."""
    try:
        pieces = measurement.shot(min(shot, measurement.shot_count - 1)).pieces
        if not pieces:
            return "These states were not read from a scope trace."
        shown, box = pieces[min(piece, len(pieces) - 1)], measurement.black_box
        marks = trace_marks(shown, measurement.stimulus, black_box=box is not None)
    except InputError as error:
        return str(error)
    peak_rad = float(np.abs(marks.drive_rad).max(initial=0))
    trace = Envelope(marks.piece.trace.codes)
    return _Drawable(marks, trace, Envelope(marks.drive_rad), peak_rad, len(pieces), box)


class TracePage(Page):
    title = "Trace"
    shows_measurement = True

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, [workbench.measurement_changed, workbench.failure_changed])
        self.plot = Plot(workbench, "Scope trace", "Time from the trigger (µs)", "Scope (V)")
        self.plot.box.setMouseEnabled(y=False)
        self.plot.box.disableAutoRange()
        self.plot.home = partial(self.zoom, None)
        self.plot.box.sigXRangeChanged.connect(self._draw_visible)
        self.plot.box.sigResized.connect(self._draw_visible)
        self._drive_axis: pg.AxisItem = self.plot.item.getAxis("right")
        self._drive_axis.setGrid(False)
        self.drawn: _Drawable | None = None
        self._asked: tuple[Any, ...] = ()
        self._loading = Newest(workbench.jobs, "Reading the trace", quiet=True)
        self.shot, self.piece = (
            configured(QSpinBox(prefix=f"{name} ", minimum=1, maximum=1), keyboardTracking=False)
            for name in ("Shot", "Piece")
        )
        for chooser in (self.shot, self.piece):
            chooser.valueChanged.connect(self.invalidate)
        self.timing = ElidedLabel()
        self.zooms = {
            "Record": button("Record", partial(self.zoom, None)),
            "10 inputs": button("10 inputs", lambda: self.zoom(10 * self._nodes)),
            "Input": button("Input", lambda: self.zoom(self._nodes)),
            "Node": button("Node", partial(self.zoom, 1)),
        }
        for widget in self.zooms.values():
            widget.setStyleSheet("padding: 3px 8px;")
        parts = (label("Zoom"), *self.zooms.values(), self.shot, self.piece, self.timing)
        layout = column(row(*parts, stretch=self.timing, margin=5), self.plot, stretch=self.plot)
        layout.setSpacing(0)
        self._good = QWidget()
        self._good.setLayout(layout)
        self.failed_plot = RawTracePlot(workbench, "Failed shot")
        self.failed_plot.source = self._failure_source
        self.failed_note = label(role="problem", wrap=True)
        self.earlier = QCheckBox("Show the shot from before")
        self.earlier.toggled.connect(self.invalidate)
        self._notice = QWidget()
        self._notice.setLayout(
            row(self.failed_note, self.earlier, stretch=self.failed_note, margin=5)
        )
        self._nothing = label("The scope gave no trace.", "muted")
        self._nothing.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._views = QStackedWidget()
        for view in (self._good, self.failed_plot, self._nothing):
            self._views.addWidget(view)
        self.fill(column(self._notice, self._views, stretch=self._views))

    def _failure_source(self) -> str:
        failure, bench = self.workbench.failure, self.workbench.bench
        when = f"{failure.time:%Y-%m-%d %H:%M:%S}" if failure else ""
        return f"Failed shot {when}  ·  {bench_label(bench)}"

    def _show_failure(self) -> bool:
        """Whether a failure has taken the place of the shot on display."""
        failure = self.workbench.failure
        self._notice.setVisible(failure is not None)
        self.earlier.setVisible(self.workbench.measurement is not None)
        self._views.setCurrentWidget(self._good)
        if failure is None:
            self.earlier.setChecked(False)
            return False
        self.show_hint("")
        when, trace = f"{failure.time:%H:%M:%S}", failure.trace
        seen = (
            "before any trace was read"
            if trace is None
            else f"with this signal: {levels_text(trace)}"
        )
        self.failed_note.setText(
            f"This is from before the fault at {when}."
            if self.earlier.isChecked()
            else f"The bench failed at {when}, {seen}."
        )
        if self.earlier.isChecked():
            return False
        self._views.setCurrentWidget(self._nothing if trace is None else self.failed_plot)
        if trace is not None and trace is not self.failed_plot.trace:
            self.failed_plot.set_labels(f"Failed shot: {len(trace.codes):,} samples")
            self.failed_plot.show_trace(trace)
        return True

    @property
    def _nodes(self) -> int:
        return self.drawn.marks.states_v.shape[1] if self.drawn else 1

    def refresh(self) -> None:
        shown = self.workbench.measurement
        if self._show_failure():
            self._loading.drop()
            self._asked = ()
            return
        if shown is None:
            self.show_hint(NO_DATA)
            return
        self.shot.setMaximum(shown.shot_count)
        self.shot.setVisible(shown.shot_count > 1)
        numbers = (self.shot.value() - 1, self.piece.value() - 1)
        # A new readout brings a new measurement, but the same states and trace.
        if self._asked[1:] != numbers or self._asked[0] is not shown.states:
            self._asked = (shown.states, *numbers)
            self._loading.request(partial(_prepare, shown, *numbers), self._take)

    def zoom(self, nodes: int | None) -> None:
        """Show so many node times about the middle of the view, or with None the whole record."""
        if self.drawn is None:
            return
        timing, (low, high) = self.drawn.marks.piece.timing, extent_us(self.drawn.marks.piece.trace)
        if nodes:
            middle = np.mean(self.plot.box.viewRange()[0]) / _US - timing.start_s
            unit = min(nodes, self._nodes)
            first = round((middle / timing.node_time_s - nodes / 2) / unit) * unit
            low, high = (
                (timing.start_s + n * timing.node_time_s) * _US for n in (first, first + nodes)
            )
        self.plot.box.setXRange(low, high, padding=0.1 if nodes == 1 else 0)

    def _take(self, drawn: _Drawable | str) -> None:
        if isinstance(drawn, str):
            self.drawn = None
            self.show_hint(drawn)
            return
        before, self.drawn = self.drawn, drawn
        self.show_hint("")
        self.piece.setMaximum(drawn.piece_count)
        self.piece.setVisible(drawn.piece_count > 1)
        trace, timing = drawn.marks.piece.trace, drawn.marks.piece.timing
        text = f"θ {timing.node_time_s * _US:.4g} µs"
        if math.isnan(timing.marker_fit):
            text += ", no markers"
        else:
            text += f", filter {timing.filter_nodes:.3g} θ"
            text += (
                f", clock {timing.clock_offset_ppm:+z.1f} ppm, marker fit {timing.marker_fit:.4f}"
            )
        self.timing.setText(text)
        self.plot.set_labels(f"Scope trace: {len(trace.codes):,} samples")
        self._drive_axis.setLabel("Drive (V)" if drawn.box else "Drive (rad)")
        self.plot.item.showAxis("right", drawn.peak_rad > 0)
        low, high = extent_us(trace)
        self.plot.box.setLimits(xMin=low, xMax=high, minXRange=timing.node_time_s * _US / 4)
        earlier = before and extent_us(before.marks.piece.trace)
        if not (earlier and np.allclose(earlier, (low, high), 0.01, 1e-6)):
            start_us = (timing.start_s + drawn.marks.states_v.size // 2 * timing.node_time_s) * _US
            self.plot.box.setXRange(start_us, start_us + timing.node_time_s * _US)
            self.zoom(min(10 * self._nodes, max(100, self._nodes)))
        self._draw_visible()

    def _draw_visible(self) -> None:
        if (drawn := self.drawn) is None:
            return
        trace = drawn.marks.piece.trace
        low_s, high_s = (edge / _US for edge in self.plot.box.viewRange()[0])
        width = max(int(self.plot.box.width()), 100)
        pixels = int(width * self.devicePixelRatioF())
        first, stop = _covering(low_s, high_s, trace.t0_s, trace.dt_s)
        samples, codes = drawn.trace.outline(first, stop, pixels)
        volts = volts_of(trace, codes)
        finite = volts[np.isfinite(volts)]
        least = float(finite.min()) if finite.size else 0.0
        height = (float(np.ptp(finite)) if finite.size else 0.0) or 1e-3
        times_us = (trace.t0_s + samples * trace.dt_s) * _US
        few = len(samples) < width / 12
        series = [Series("trace", times_us, volts, symbol="o" if few else None, size=4, width=1.3)]
        bottom = least - 0.06 * height
        if drawn.peak_rad:
            zero, half = least - _LANE_MIDDLE * height, _LANE_HALF * height
            times_s, drive_rad = _drive_steps(drawn, low_s, high_s, pixels)
            lane = zero + drive_rad / drawn.peak_rad * half
            series.append(
                Series(
                    "drive",
                    times_s * _US,
                    lane,
                    "second",
                    width=1.3,
                    true_y=drawn.in_drive_units(drive_rad),
                )
            )
            levels = drawn.in_drive_units(np.array([-1, 0, 1]) * drawn.peak_rad)
            marks = [(zero + n * half, f"{levels[n + 1]:.3g}") for n in (-1, 0, 1)]
            self._drive_axis.setTicks([marks])
            bottom = zero - 1.15 * half
        times_s, states_v = drawn.marks.instants(low_s, high_s, width // _PIXELS_PER_DOT)
        series.append(Series("states read", times_s * _US, states_v, "text", None, "d", 8))
        self.plot.box.setYRange(bottom, least + 1.06 * height, padding=0)
        self.plot.draw(series)
        self.plot.table = partial(_visible_samples, drawn, first, stop)


def _covering(low_s: float, high_s: float, start_s: float, step_s: float) -> tuple[int, int]:
    first = max(0, math.floor((low_s - start_s) / step_s))
    return first, max(first, math.ceil((high_s - start_s) / step_s) + 1)


def _drive_steps(
    drawn: _Drawable, low_s: float, high_s: float, pixels: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    start_s, node_time_s = drawn.marks.drive_start_s, drawn.marks.piece.timing.node_time_s
    nodes, phases = drawn.drive.outline(*_covering(low_s, high_s, start_s, node_time_s), pixels)
    if len(nodes) < pixels:
        nodes, phases = np.column_stack((nodes, nodes + 1)).ravel(), np.repeat(phases, 2)
    return start_s + nodes * node_time_s, phases


def _visible_samples(drawn: _Drawable, first: int, stop: int) -> Columns:
    marks = drawn.marks
    columns = samples_of(marks.piece.trace, first, stop)
    if not len(marks.drive_rad):
        return columns
    drive = drawn.in_drive_units(marks.drive_at(columns["time_s"]))
    return {**columns, "drive_v" if drawn.box else "drive_rad": drive}
