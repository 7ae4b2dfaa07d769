"""Searching for the operating point, and taking the best one over."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox

from labrc import api
from labrc.analysis import METHODS
from labrc.bench.station import Station
from labrc.formats.decoding import read_text
from labrc.gui.controls.job_bar import Entry, JobBar, choice_box, count_box, set_rows
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import (
    ElidedLabel,
    button,
    choose_path,
    column,
    label,
    row,
    table,
    tooltip,
)
from labrc.gui.panels.experiment_panel import KINDS, ExperimentPanel
from labrc.gui.panels.search_ranges import SearchRanges
from labrc.gui.plots.plot import Columns, Plot, Series
from labrc.gui.work.access import StationAccess
from labrc.gui.work.staleness import bench_label
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.runs.live import changed_settings
from labrc.storage import files
from labrc.tuning.results import Trial, Tuning
from labrc.tuning.space import key_of
from labrc.views.style import METHOD_COLOURS

_MOST_SHOTS = 100_000
_OPTIONS = {
    "--shots": "Shots",
    "--twin-shots": "Shots on the twin",
    "--min-consistency": "Consistency",
    "--range": "the range",
}


class TuningPage(Page):
    title = "Tune"
    applied = Signal()

    def __init__(self, workbench: Workbench, experiments: ExperimentPanel) -> None:
        super().__init__(workbench, [workbench.bench_changed, workbench.experiment_changed])
        self._experiments, self._template_path = experiments, experiments.path
        self.tuning: Tuning | None = None
        self._tuned_on: Station | None = None
        self._is_applied = False
        self.shots = count_box(60, _MOST_SHOTS, "The most shots on the bench, repeats included")
        self.method = choice_box((name for name in METHODS if name != "input_only"), "greedy")
        self.twin_first = QCheckBox("Twin first")
        self.twin_first.setToolTip("Search the calibrated twin, and use the bench only to confirm")
        self.twin_shots = count_box(200, _MOST_SHOTS, "Shots on the twin")
        self.twin_shots.setEnabled(False)
        self.twin_first.toggled.connect(self.twin_shots.setEnabled)
        self.consistency = Entry("Consistency", "0.95", "Reject a point whose shots agree less")
        self.consistency.setMaximumWidth(60)
        self.ranges = SearchRanges(workbench)
        self.bar = JobBar(workbench, "Tune", self._start, _OPTIONS)
        self.twin_plot, self.plot = (
            Plot(workbench, title, "Shot", "Validation NRMSE", log_y=True, whole="x")
            for title in ("Search on the twin", "Search on the bench")
        )
        self.points = table(("", "Validation NRMSE"))
        self.points.setFixedHeight(5 * self.fontMetrics().height())
        self.rejections = ElidedLabel()
        self.apply_button = button("Use in the form", self.apply_best, "Set the searched keys")
        self.save_button = button("Save as…", self._choose_file, "The experiment at the best point")
        self._results = Page(workbench)
        below = row(self.rejections, self.apply_button, self.save_button, stretch=self.rejections)
        plots = row(self.twin_plot, self.plot)
        self._results.fill(column(plots, self.points, below, stretch=plots))
        budget = (label("Shots"), self.shots, label("Method"), self.method, label("Consistency"))
        self.fill(
            column(
                row(*budget, self.consistency, self.twin_first, self.twin_shots, None),
                self.ranges,
                self.bar,
                self._results,
                stretch=self._results,
                margin=6,
            )
        )

    def _start(self) -> None:
        workbench = self.workbench
        experiment = workbench.checked_experiment()
        self.refresh()
        search: dict[str, Any] = {
            "shots": self.shots.value(),
            "method": self.method.currentText(),
            "also": self.ranges.ticked,
            "ranges": self.ranges.typed(),
            "twin_shots": self.twin_shots.value() * self.twin_first.isChecked(),
        }
        if (consistency := self.consistency.number()) is not None:
            search["min_consistency"] = consistency
        template_path = self._experiments.path

        def on_trial(tuning: Tuning) -> None:
            workbench.jobs.post(partial(self._take, tuning, template_path))

        def work(station: Station, progress: Progress) -> None:
            bench = StationAccess(station)
            api.tune(experiment, bench=bench, **search, on_trial=on_trial, progress=progress)

        self.bar.follow(workbench.run_on_station("Tuning", work))

    def _take(self, tuning: Tuning, template_path: Path | None) -> None:
        self.tuning, self._template_path = tuning, template_path
        self._tuned_on, self._is_applied = self.workbench.station, False
        if len(tuning.trials) == 1:
            self.plot.home()
            self.twin_plot.home()
        self.invalidate()

    @property
    def has_best_to_use(self) -> bool:
        is_fresh = self._tuned_on is self.workbench.station and not self._is_applied
        return bool(is_fresh and not self.bar.job and self.tuning and self.tuning.best)

    def refresh(self) -> None:
        tuning, bench = self.tuning, self.workbench.bench
        self.ranges.refresh()
        has_twin = not (bench.black_box or bench.knobs)
        if not has_twin:
            self.twin_first.setChecked(False)
        self.twin_first.setVisible(has_twin)
        self.twin_shots.setVisible(has_twin)
        self._results.show_hint(
            ""
            if tuning
            else "Press Tune to search for the point with the least error on held-out training "
            "rows. Test rows are never played."
        )
        if tuning is None:
            return
        assert self._tuned_on
        why_stale = self._why_stale(tuning)
        is_stale = bool(why_stale)
        self.points.setEnabled(not is_stale)
        source = bench_label(self._tuned_on.bench)
        task = tuning.given.task.name
        for plot, on_twin in ((self.twin_plot, True), (self.plot, False)):
            trials = [trial for trial in tuning.trials if trial.on_twin == on_twin]
            plot.setVisible(bool(trials))
            plot.draw(_series(trials, METHOD_COLOURS[tuning.method]))
            plot.table = partial(_every_trial, trials, list(tuning.ranges))
            plot.dim(is_stale)
            plot.source = partial(
                str, f"Tuning  ·  {task}, all targets  ·  {tuning.method}  ·  {source}"
            )
        self.plot.set_labels(f"Search {why_stale or 'on'} {source}")
        headings = [
            "",
            *(key.rpartition(".")[2] for key in tuning.ranges),
            f"NRMSE, {tuning.method}",
            "Consistency",
        ]
        self.points.setColumnCount(len(headings))
        self.points.setHeaderLabels(headings)
        shown = {"Start": tuning.start, "Best": tuning.best}
        set_rows(self.points, [_texts(n, trial, tuning) for n, trial in shown.items() if trial])
        reasons = [trial.rejected for trial in tuning.trials if trial.rejected]
        text = f"{len(tuning.trials)} points, {len(reasons)} rejected."
        self.rejections.setText(f"{text} The last: {reasons[-1]}" if reasons else text)
        self.rejections.setToolTip(tooltip(reasons[-1] if reasons else ""))
        self.apply_button.setEnabled(tuning.best is not None)
        self.save_button.setEnabled(tuning.best is not None)

    def _why_stale(self, tuning: Tuning) -> str:
        if self._tuned_on is not self.workbench.station:
            return "on another bench:"
        searched = {key_of(key) for trial in tuning.trials[:1] for key in trial.settings}
        changed = changed_settings(tuning.given, self.workbench.experiment).keys() - searched
        return f"from before {min(changed)} was changed, on" if changed else ""

    def apply_best(self) -> None:
        workbench = self.workbench
        if self.tuning and (best := self.tuning.best):
            with workbench.errors_shown():
                workbench.set_experiment(best.applied_to(workbench.checked_experiment()))
                workbench.note("The form has the best point. Run it for the error on test rows.")
                self._is_applied = True
                self.applied.emit()

    def _choose_file(self) -> None:
        start = (self._template_path or Path.cwd() / "experiment").with_name("tuned.toml")
        save = partial(self._save, self.tuning, self._template_path)
        choose_path(self, "Save the tuned experiment", start, save, kinds=KINDS, save=True)

    def _save(self, tuning: Tuning | None, source: Path | None, path: Path) -> None:
        assert tuning
        with self.workbench.errors_shown():
            template = read_text(source) if source and source.is_file() else ""
            files.write_text(path, tuning.file_text(path, template), force=True)
            self.workbench.note(f"Saved {path.name}")


def _series(trials: list[Trial], colour: str) -> list[Series]:
    shots = np.cumsum([trial.shots for trial in trials])
    errors = np.array([math.nan if trial.nrmse is None else trial.nrmse for trial in trials])
    kept = np.isfinite(errors)
    # A rejected point has no error, so its cross stands above all that have one.
    above = np.full((~kept).sum(), 1.25 * errors[kept].max() if kept.any() else 1.0)
    return [
        Series("best", shots.repeat(2)[1:], np.fmin.accumulate(errors).repeat(2)[:-1], "text"),
        Series("point", shots[kept], errors[kept], colour, line=None, symbol="o"),
        Series("rejected", shots[~kept], above, "error", None, "x", 10),
    ]


def _texts(name: str, trial: Trial, tuning: Tuning) -> list[str]:
    return [
        name,
        *(f"{trial.settings[key]:.4g}" for key in tuning.ranges),
        "rejected" if trial.nrmse is None else f"{trial.nrmse:#.3g}",
        "" if trial.consistency is None else f"{trial.consistency:.5f}",
    ]


def _every_trial(trials: list[Trial], keys: list[str]) -> Columns:
    return {
        "shot": np.cumsum([trial.shots for trial in trials], dtype=int),
        **{key: [trial.settings[key] for trial in trials] for key in keys},
        **{k: [getattr(t, k) for t in trials] for k in ("nrmse", "consistency", "rejected")},
    }
