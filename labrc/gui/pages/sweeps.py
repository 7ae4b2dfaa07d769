"""The queue of sweeps, with the points and the plot of the one that is selected."""

import math
from datetime import datetime, timedelta
from pathlib import Path

from PySide6.QtCore import QStringListModel, Qt, QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QCompleter, QSplitter, QTreeWidget, QWidget

from labrc.analysis import METHODS
from labrc.errors import InputError
from labrc.gui.controls.job_bar import Entry, JobBar, choice_box, offer, set_rows
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import button, column, label, row, table
from labrc.gui.plots.sweep_plots import SweepPlots
from labrc.gui.work.staleness import bench_label
from labrc.gui.work.sweep_queue import Queued, SweepQueue
from labrc.gui.work.wording import in_window_words, one_line
from labrc.gui.work.workbench import Workbench
from labrc.settings.toml_files import flattened
from labrc.storage.files import free_path
from labrc.sweeps.results import PointResult
from labrc.sweeps.values import parse_vary, value_text

_KEYS = 3
_REDRAW_MS = 200
_VALUES_TIP = (
    "Values between commas. 1..10 is the whole numbers, 0.2..1/5 is five even steps and "
    "0.01..1/5log five logarithmic ones."
)


class SweepsPage(Page):
    title = "Sweeps"
    open_wanted = Signal(Path)

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, [workbench.bench_changed])
        self.keys = [Entry("Key", "another key") for _ in range(_KEYS)]
        self.values = [Entry("Values", "its values", _VALUES_TIP) for _ in range(_KEYS)]
        self.keys[0].setText("reservoir.beta")
        self.values[0].setText("0.4..1.2/5")
        self._known_keys = QStringListModel(self)
        completer = QCompleter(self._known_keys, self)
        completer.setFilterMode(Qt.MatchFlag.MatchContains)
        for key in self.keys:
            key.setCompleter(completer)
        self.folder = Entry("The sweep's folder", "a dated one, among the recordings")
        self.force = QCheckBox("Move others aside")
        self.force.setToolTip("Move the folder's files of other settings to its subfolder earlier")
        self.add_button = button("Add to queue", self._add, "With the experiment as it is now")
        options = {"--force": "“Move others aside”", "--vary": "a key and its values:"}
        self.sweeps = table(("Folder", "Bench", "Keys", "Points", "State"))
        self.queue = SweepQueue(workbench, lambda error: self.bar.reworded(error))
        self.bar: JobBar = JobBar(
            workbench,
            "Resume",
            lambda: self.queue.resume(self.entry),
            options,
            lambda: self.queue.can_resume(self.entry),
        )
        self.bar.start_button.setToolTip("Finish the selected sweep, then those that wait")
        self.queue.started.connect(self.bar.follow)
        self.remove_button = button("Remove", self._remove, "From the queue. Its files stay")
        self.sweeps.setFixedHeight(6 * self.fontMetrics().height())
        self.points = table(("State",))
        self.points.itemActivated.connect(self._open)
        self.why = label(role="problem", wrap=True)
        self.why.setMinimumWidth(100)
        self.open_button = button("Open", self._open, "Replay the selected point's recording")
        self.target, self.method = choice_box(), choice_box(METHODS, "greedy")
        self.plots = SweepPlots(workbench)
        self._lay_out()
        # Points may end faster than a long table can be drawn.
        self._redraw = QTimer(self, interval=_REDRAW_MS, singleShot=True)
        self._redraw.timeout.connect(self.invalidate)
        self.queue.changed.connect(self._redraw_soon)
        self.bar.changed.connect(self.invalidate)
        for signal in (
            self.sweeps.clicked,
            self.points.clicked,
            self.target.activated,
            self.method.activated,
        ):
            signal.connect(self.invalidate)
        for listing in (self.sweeps, self.points):
            listing.currentItemChanged.connect(self._redraw_soon)

    def _lay_out(self) -> None:
        left, halves = QWidget(), QSplitter()
        left.setLayout(column(row(self.target, self.method, self.open_button), self.points))
        halves.addWidget(left)
        halves.addWidget(self.plots)
        halves.setChildrenCollapsible(False)
        halves.setSizes([420, 580])
        self._results = Page(self.workbench)
        self._results.fill(
            column(
                self.sweeps,
                row(self.bar, self.remove_button, stretch=self.bar),
                halves,
                self.why,
                stretch=halves,
            )
        )
        browse = self.folder.browser(lambda: self.workbench.folder)
        names = (label("Vary"), label("over"), label("Folder"))
        for name in names:
            name.setMinimumWidth(names[-1].sizeHint().width())
        self.fill(
            column(
                row(names[0], *self.keys),
                row(names[1], *self.values),
                row(names[2], self.folder, browse, self.force, self.add_button),
                self._results,
                stretch=self._results,
                margin=6,
            )
        )

    @property
    def entry(self) -> Queued | None:
        entries, place = self.queue.entries, _current(self.sweeps)
        return entries[place] if 0 <= place < len(entries) else None

    @property
    def point(self) -> PointResult | None:
        points = self.entry.sweep.points if self.entry and self.entry.sweep else ()
        place = _current(self.points)
        return points[place] if 0 <= place < len(points) else None

    def _add(self) -> None:
        workbench = self.workbench
        workbench.starting.emit()
        with workbench.errors_shown():
            pairs = [(k.typed, v.typed) for k, v in zip(self.keys, self.values, strict=True)]
            if not any(map(all, pairs)) or any(any(pair) and not all(pair) for pair in pairs):
                raise InputError("Give a key to vary, and under each key its values.")
            dated = f"sweep-{datetime.now():%Y%m%d-%H%M%S}-{len(self.queue.entries) + 1}"
            self.queue.add(
                Queued(
                    experiment=workbench.checked_experiment(),
                    vary=parse_vary(f"{key}={values}" for key, values in pairs if key),
                    folder=self.folder.path() or free_path(workbench.folder / dated),
                    method=self.method.currentText(),
                    force=self.force.isChecked(),
                )
            )
            self.refresh()
            if self.queue.running is self.queue.entries[-1]:
                self.sweeps.setCurrentIndex(
                    self.sweeps.model().index(len(self.queue.entries) - 1, 0)
                )

    def _remove(self) -> None:
        if self.entry and self.entry is not self.queue.running:
            self.queue.remove(self.entry)
            self.refresh()

    def _open(self) -> None:
        if self.point and self.point.recording:
            self.open_wanted.emit(self.point.recording)

    def _redraw_soon(self) -> None:
        if not self._redraw.isActive():
            self._redraw.start()

    def refresh(self) -> None:
        is_untouched = self.keys[0].text() == "reservoir.beta" and not self.keys[0].isModified()
        if self.workbench.bench.black_box and is_untouched:
            self.keys[0].setText("reservoir.rho")
        knobs = [f"knobs.{name}" for name in self.workbench.bench.knobs]
        known = [*flattened(self.workbench.experiment.model_dump(exclude={"knobs"})), *knobs]
        if known != self._known_keys.stringList():
            self._known_keys.setStringList(known)
        entries = self.queue.entries
        self._results.show_hint(
            "" if entries else "Add a sweep: it starts when those before it have ended."
        )
        set_rows(self.sweeps, [_summary(entry) for entry in entries])
        entry = self.entry
        self.bar.refresh()
        self.remove_button.setEnabled(entry is not None and entry is not self.queue.running)
        sweep = entry and entry.sweep
        offer(self.target, sweep.targets if sweep else [])
        target, method = self.target.currentText(), self.method.currentText()
        keys = [key.rpartition(".")[2] for key in entry.vary] if entry else []
        by_accuracy = bool(sweep and target in sweep.classified)
        self.points.setColumnCount(len(keys) + 2)
        self.points.setHeaderLabels([*keys, "Accuracy" if by_accuracy else "NRMSE", "State"])
        points = sweep.points if sweep else ()
        set_rows(
            self.points, [_point_texts(point, target, method, by_accuracy) for point in points]
        )
        point = self.point
        self.open_button.setEnabled(bool(point and point.recording))
        problem = (point and point.error) or (entry and entry.problem) or ""
        self.why.setText(one_line(in_window_words(problem)))
        self.why.setVisible(bool(self.why.text()))
        self.plots.setVisible(bool(target))
        if sweep and target:
            self.plots.draw(sweep, target, method, point or points[0])
            for plot in (self.plots.lines, self.plots.map):
                plot.dim(entry is not None and entry.station is not self.workbench.station)


def _current(listing: QTreeWidget) -> int:
    return listing.currentIndex().row()


def _summary(entry: Queued) -> list[str]:
    sweep, state = entry.sweep, entry.state
    done = sum(point.status == "done" for point in sweep.points) if sweep else 0
    if sweep and sweep.failed:
        state += f", {len(sweep.failed)} failed"
    if sweep and sweep.seconds_left and entry.state == "running":
        state += f", {timedelta(seconds=math.ceil(sweep.seconds_left))} left"
    count = f"{done} of {math.prod(map(len, entry.vary.values()))}"
    bench = bench_label(entry.station.bench) if entry.station else ""
    if entry.experiment.reservoir.kind != "delay":
        bench = "software"
    return [entry.folder.name, bench, ", ".join(entry.vary), count, state]


def _point_texts(point: PointResult, target: str, method: str, by_accuracy: bool) -> list[str]:
    merits, style = (point.accuracy, ".1%") if by_accuracy else (point.nrmse, "#.3g")
    merit = merits.get((target, method))
    return [
        *map(value_text, point.values.values()),
        "" if merit is None else format(merit, style),
        f"failed: {one_line(in_window_words(point.error))}" if point.error else point.status,
    ]
