"""Choosing a scope file's channel and, if it has no markers, where its nodes lie."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from labrc.exchange.manual_bench import ManualRun
from labrc.exchange.trace_import import TraceFiles, import_traces
from labrc.formats.scope import LogicTrace, read_traces
from labrc.formats.tables import expand_paths
from labrc.gui.controls.job_bar import Entry, choice_box, offer
from labrc.gui.controls.widgets import button, column, label, row
from labrc.gui.plots.envelope import Envelope
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.plots.raw_trace import extent_us, volts_of
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.bench import FITTED_NODE_TIME_S
from labrc.settings.quantities import parse_quantity
from labrc_drivers import Trace

_US = 1e6
_MOST_EDGES = 120
_Channels = dict[str, tuple[Trace, Envelope]]


class TracePane(QWidget):
    title = "Scope trace"
    reread_wanted = Signal()

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self._channels: _Channels = {}
        self._read_with = ""
        self.channel = choice_box()
        self.interval = Entry("The sample interval", "as in the file")
        self.start = Entry("The start", "found from the markers", "Where the first node begins")
        self.node_time = Entry("The node time", "the bench's, or with none 1e-6")
        self.use_bench = QCheckBox("Played on the window's bench")
        self.use_bench.setToolTip("Take the delay and the scope's gain from what it knows")
        self.use_bench.setChecked(workbench.bench.path is not None)
        self.plot = Plot(workbench, "Scope trace", "Time at the scope (µs)", "Scope (V)")
        self.plot.box.setMouseEnabled(y=False)
        self.plot.box.enableAutoRange(x=False)
        self.plot.home = self._show_all
        self.plot.box.sigXRangeChanged.connect(self._draw)
        self.channel.activated.connect(self._show_all)
        self.interval.editingFinished.connect(self._reread_if_changed)
        for entry in (self.start, self.node_time):
            entry.textChanged.connect(self._draw)
        self.zoom_button = button("Show the start", self._show_start, "Zoom in to single nodes")
        timing = (label("Start (s)"), self.start, label("Node time (s)"), self.node_time)
        source = (label("Channel"), self.channel, label("Sample interval (s)"), self.interval)
        note = label(
            "The experiment in the form must be the one that was played. Give a start only if the "
            "trace has no markers: it should then bend on the grey lines.",
            "muted",
            wrap=True,
        )
        parts = (row(*source, self.use_bench), self.plot, note, row(*timing, self.zoom_button))
        self.setLayout(column(*parts, stretch=self.plot, margin=6))

    def _reread_if_changed(self) -> None:
        if self.interval.text() != self._read_with:
            self.reread_wanted.emit()

    def reader(self, paths: Sequence[Path]) -> Callable[[Progress], _Channels]:
        self._read_with = self.interval.text()
        return partial(_read, paths, self.interval.number("s"))

    def take(self, channels: _Channels | None) -> None:
        self._channels = channels or {}
        offer(self.channel, list(self._channels))
        self._show_all()

    def _stated_s(self) -> tuple[float, float]:
        """The start and the node time, or NaN while one is not a usable number."""
        start_s = node_time_s = math.nan
        with suppress(ValueError):
            start_s = parse_quantity(self.start.text(), "s")
            node_time_s = parse_quantity(self.node_time.text(), "s")
        return start_s, node_time_s if 0 < node_time_s < math.inf else math.nan

    def _show_all(self) -> None:
        if shown := self._channels.get(self.channel.currentText()):
            self.plot.box.setXRange(*extent_us(shown[0]))
        self._draw()

    def _show_start(self) -> None:
        start_s, node_time_s = self._stated_s()
        if math.isfinite(start_s + node_time_s):
            self.plot.box.setXRange(*(start_s + np.array([-8, 32]) * node_time_s) * _US)

    def _draw(self) -> None:
        start_s, node_time_s = self._stated_s()
        self.zoom_button.setEnabled(math.isfinite(start_s + node_time_s))
        if not (shown := self._channels.get(self.channel.currentText())):
            self.plot.draw([])
            return
        trace, envelope = shown
        view_s = np.array(self.plot.box.viewRange()[0]) / _US
        first, last = map(int, (view_s - trace.t0_s) // trace.dt_s)
        samples, codes = envelope.outline(first, last + 2, max(self.plot.width(), 300))
        volts = volts_of(trace, codes)
        series = [Series("trace", (trace.t0_s + samples * trace.dt_s) * _US, volts, width=1.3)]
        if len(volts) and math.isfinite(start_s):
            upright = [volts.min(), volts.max(), math.nan]
            low, high = (view_s - start_s) / node_time_s
            if high - low < _MOST_EDGES:
                edges_us = (start_s + np.arange(max(1, math.ceil(low)), high) * node_time_s) * _US
                lines = (np.repeat(edges_us, 3), np.tile(upright, len(edges_us)))
                series.append(Series("node edges", *lines, "faint", width=1))
            series.append(Series("start", [start_s * _US] * 3, upright, "second", width=2))
        self.plot.draw(series)

    def importer(self, paths: Sequence[Path], output: Path) -> Callable[..., None]:
        start_s, node_time_s = self.start.number("s"), self.node_time.number("s")
        bench = self._workbench.bench if self.use_bench.isChecked() else None
        if (bench, start_s, node_time_s) == (None, None, None):
            # That of a drive exported with no bench. The markers prove it right or wrong.
            node_time_s = FITTED_NODE_TIME_S
        experiment = self._workbench.checked_experiment()
        run = ManualRun(experiment=experiment, bench=bench, node_time_s=node_time_s)
        source = TraceFiles(
            paths=paths,
            channel=self.channel.currentText() or None,
            dt_s=self.interval.number("s"),
            start_s=start_s,
        )
        return lambda progress: import_traces(
            source, *run.load(progress), output, progress=progress
        )


def _read(paths: Sequence[Path], dt_s: float | None, progress: Progress) -> _Channels:
    """The first file stands for all, since they are shots of one drive."""
    traces = read_traces(expand_paths(paths)[0], dt_s=dt_s, progress=progress)
    return {
        name: (trace, Envelope(trace.codes))
        for name, trace in traces.items()
        if not isinstance(trace, LogicTrace)
    }
