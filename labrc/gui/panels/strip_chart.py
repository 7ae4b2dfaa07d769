"""The error of every live shot."""

from array import array
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QCheckBox

from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import button, column, label, row
from labrc.gui.plots.marks import Marks
from labrc.gui.plots.methods import METHOD_LOOKS
from labrc.gui.plots.plot import Columns, Plot, Series
from labrc.gui.work.runs import Runs
from labrc.gui.work.workbench import Workbench
from labrc.runs.live import HELD_SHOTS, LivePoint, bench_name
from labrc.views.style import METHOD_COLOURS

_SHOWN_SHOTS = 120


class StripChart(Page):
    title = "Live error"

    def __init__(self, workbench: Workbench, runs: Runs) -> None:
        super().__init__(
            workbench, (runs.log_changed, workbench.selection_changed, workbench.bench_changed)
        )
        self._runs = runs
        self.errors = array("d")
        self._drawn_from: tuple[str, str] | None = None
        self._points = runs.log.points
        self._marked: list[LivePoint] = []
        self._best: LivePoint | None = None
        self._scrolling = True
        self.plot = Plot(workbench, "Live error", "Shot", "NRMSE", log_y=True, whole="x")
        self.plot.box.setMouseEnabled(y=False)
        self.plot.box.setAutoVisible(y=True)
        self.plot.box.sigRangeChangedManually.connect(lambda _: self._scroll(False))
        self.plot.home = partial(self._scroll, True)
        self.plot.view.scene().sigMouseClicked.connect(self._pick)
        self.follow = QCheckBox("Show newest")
        self.follow.setToolTip(
            f"Untick to stay on one shot. Up to {HELD_SHOTS} recent shots, the dots, are held:\n"
            "click one to look at it or keep it."
        )
        self.follow.toggled.connect(runs.follow)
        self.best = label(role="muted")
        self.use_best = button("Use best", self._use_best, "Go back to that shot's settings")
        self.clear = button("Clear", runs.clear_log, "Forget these shots, the held ones too")
        self.marks = Marks(self.plot)
        side = column(self.follow, self.best, self.use_best, self.clear, None, margin=4)
        side.setSpacing(3)
        self.fill(row(self.plot, side, stretch=self.plot))
        runs.changed.connect(self._show_following)
        self._show_following()

    def refresh(self) -> None:
        log, target, method = self._runs.log, self.workbench.target, self.workbench.method
        if self._points is not log.points or self._drawn_from != (target, method):
            self._points, self._drawn_from = log.points, (target, method)
            self.errors, self._marked = array("d"), []
        points = self._points[:]
        self._marked += [point for point in points[len(self.errors) :] if point.changes]
        self.errors.extend(point.error(target, method) for point in points[len(self.errors) :])
        errors = np.array(self.errors)
        held = np.array([shot.live_number for shot in log.held()], dtype=int)
        held = held[held <= len(errors)]
        failed = np.flatnonzero(np.isnan(errors)) + 1
        failed = failed[[not points[number - 1].targets for number in failed]]
        top = 1.1 * np.nanmax(errors) if np.isfinite(errors).any() else 1.0
        colour, symbol = METHOD_COLOURS[method], METHOD_LOOKS[method].get("symbol", "o")
        self.plot.set_labels(f"Live error: {target}, {method}" if points else "Live error")
        self.plot.draw(
            [
                Series(method, np.arange(1, len(errors) + 1), errors, colour),
                Series("held", held, errors[held - 1], colour, None, symbol, 7, in_legend=False),
                Series(
                    "no states",
                    failed,
                    np.full(len(failed), top),
                    "error",
                    None,
                    "x",
                    8,
                    in_legend=False,
                ),
            ]
        )
        self.plot.table = partial(_every_shot, points, target)
        self.plot.source = partial(_source, points, target)
        self.marks.place([(point.number - 0.5, point.changes) for point in self._marked])
        workbench = self.workbench
        here = bench_name(workbench.experiment, workbench.station)
        is_stale = bool(points) and points[-1].bench_name != here and not self._runs.is_live
        self.plot.dim(is_stale)
        if is_stale:
            self.plot.set_labels(f"{self.plot.title}, from another bench: {points[-1].bench_name}")
        self._best = self._best_on_this_bench(points, errors)
        self.best.setText(
            f"Best {errors[best.number - 1]:#.3g}, shot {best.number}"
            if (best := self._best)
            else ""
        )
        self.use_best.setEnabled(best is not None)
        self.clear.setEnabled(bool(points))
        self._scroll(self._scrolling)

    def _best_on_this_bench(
        self, points: list[LivePoint], errors: NDArray[np.float64]
    ) -> LivePoint | None:
        """Errors of another task, or from another bench, cannot be compared with the newest."""
        workbench = self.workbench
        here = (bench_name(workbench.experiment, workbench.station), workbench.experiment.task.name)
        for place in np.argsort(errors)[: np.isfinite(errors).sum()]:
            point: LivePoint = points[place]
            if (point.bench_name, point.experiment.task.name) == here:
                return point
        return None

    def _use_best(self) -> None:
        if best := self._best:
            self.workbench.starting.emit()
            self.workbench.set_experiment(best.experiment)
            self.workbench.note(f"The form has the settings of shot {best.number}.")

    def _scroll(self, scrolling: bool) -> None:
        self._scrolling = scrolling
        if scrolling:
            last = max(len(self.errors), 20)
            self.plot.box.setXRange(max(1, last - _SHOWN_SHOTS), last, padding=0.01)

    def _pick(self, click: Any) -> None:
        self._runs.show_held(round(self.plot.box.mapSceneToView(click.scenePos()).x()))

    def _show_following(self) -> None:
        with QSignalBlocker(self.follow):
            self.follow.setChecked(self._runs.following)


def _source(points: list[LivePoint], target: str) -> str:
    scored = (f"{point.bench_name} ({point.source})" for point in points if point.source)
    benches = ", ".join(dict.fromkeys(scored))
    return f"Live shots  ·  target {target}  ·  {benches}"


def _every_shot(points: list[LivePoint], target: str) -> Columns:
    return {
        "shot": [point.number for point in points],
        "time_s": [point.time_s for point in points],
        "changed": [point.changes for point in points],
        **{
            name: [point.operating_point[place] for point in points]
            for place, name in enumerate(("beta", "phi", "rho"))
        },
        **{
            f"knobs.{name}": [point.experiment.knobs.get(name) for point in points]
            for name in dict.fromkeys(name for point in points for name in point.experiment.knobs)
        },
        **{method: [point.error(target, method) for point in points] for method in METHOD_COLOURS},
    }
