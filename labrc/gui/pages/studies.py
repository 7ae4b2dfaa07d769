"""The paper's studies on the experiment in the form, and their curves."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout

from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.gui.controls.job_bar import Entry, JobBar, choice_box, count_box, offer, set_rows
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import button, column, label, row, table
from labrc.gui.plots.plot import Columns, Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.runs.live import station_shooter
from labrc.settings.experiment import Experiment, load_experiment
from labrc.settings.toml_files import flattened
from labrc.storage.files import free_path
from labrc.studies.results import Line, Panel, Study
from labrc.support.side_process import call_aside

_STUDIES = {
    "shifts": "Error against columns kept, for RRQR, random and greedy.",
    "mask": "Entropy, rank and error against the mask fraction.",
    "max-shift": "Error against the longest shift, and against the number of nodes.",
    "paper": "All of the studies, beside what the paper states.",
}
EQUATION, BENCH, RECORDING = "the equation", "the bench", "the recording"
CLAIMS = "Ours beside the paper's"
_OPTIONS = {"--force": "“Replace”", "--masks": "Masks", "--sizes": "Sizes", "--bench": "the bench"}
_SYMBOLS = ("s", "t1", "o", "d")


class StudiesPage(Page):
    title = "Studies"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self.study: Study | None = None
        self.name, self.source = choice_box(_STUDIES), choice_box((EQUATION, BENCH, RECORDING))
        self.source.setMinimumContentsLength(11)
        self.masks = count_box(20, 1000, "Masks to average over")
        self.sizes = Entry("Sizes", "25,50,100,200", "The numbers of nodes to try")
        self.folder = Entry(
            "The study's folder",
            "a dated one, among the recordings",
            "A study that was cancelled resumes in the same folder",
        )
        self.force = QCheckBox("Replace")
        self.force.setToolTip("Replace the results that this study has in the folder")
        self.bar = JobBar(workbench, "Start", self._start, _OPTIONS, self._can_start)
        self.part, self.panel_row = choice_box(), choice_box()
        self.page_button = button("Open the page", self._open_page, "In your web browser")
        self.caption = label(role="muted", wrap=True)
        self.claims = table(("Result", "Holds", "Paper", "Ours"))
        self.plots: list[Plot] = []
        self._grid, self._results = QGridLayout(), Page(workbench)
        self._dated: Path | None = None
        for place in range(2):
            self._grid.setColumnStretch(place, 1)
        self.panel_row.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        shown = column(self._grid, self.claims)
        self._results.fill(
            column(
                row(self.part, self.panel_row, self.page_button, stretch=self.part),
                self.caption,
                shown,
                stretch=shown,
            )
        )
        browse = self.folder.browser(lambda: workbench.folder)
        what = (label("Study"), self.name, label("on"), self.source)
        self.fill(
            column(
                row(*what, label("Masks"), self.masks, label("Sizes"), self.sizes),
                row(label("Folder"), self.folder, browse, self.force),
                self.bar,
                self._results,
                stretch=self._results,
                margin=6,
            )
        )
        for box in (self.name, self.source, self.part, self.panel_row):
            box.activated.connect(self.invalidate)

    @property
    def _source(self) -> str:
        return self.source.currentText() if self.name.currentText() == "shifts" else EQUATION

    def _can_start(self) -> bool:
        return self._source != BENCH or not self.workbench.jobs.bench_busy

    def _start(self) -> None:
        workbench, name = self.workbench, self.name.currentText()
        dated = free_path(workbench.folder / f"{name}-{datetime.now():%Y%m%d-%H%M%S}")
        folder, force = self.folder.path() or dated, self.force.isChecked()
        asked: dict[str, Any] = {"output": folder, "force": force}
        if self._source == RECORDING:
            shown = workbench.measurement
            if not (shown and shown.path):
                raise InputError("No recording is on display. Open one, or keep the live shot.")
            readout = flattened(workbench.readout_shown.readout.model_dump(), "readout.")
            # Its one trial would run in this process, and hold up the window.
            study = partial(_study, name, shown.path.absolute(), asked | {"settings": readout})
            job = workbench.run_in_background("Study", lambda p: call_aside(study, progress=p))
        else:
            experiment = _as_stated(workbench.checked_experiment())
            asked |= {"masks": self.masks.value(), "sizes": self._sizes()}
            if self._source == BENCH:
                job = workbench.run_on_station("Study", partial(_on_bench, experiment, asked))
            else:
                job = workbench.run_in_background("Study", partial(_study, name, experiment, asked))
        job.on_done = self._take
        if not self.folder.typed:
            # Shown until the study is done, so that Start resumes it.
            self._dated = dated
            self.folder.setText(str(dated))
        self.bar.follow(job)

    def _sizes(self) -> list[int] | None:
        if not (self.sizes.isEnabled() and self.sizes.typed):
            return None
        try:
            return [int(size) for size in self.sizes.text().split(",")]
        except ValueError:
            raise InputError(
                f"Sizes is {self.sizes.typed!r}. List whole numbers, as in 25,50."
            ) from None

    def _take(self, study: Study) -> None:
        self.study = study
        if self.folder.path() == self._dated:
            self.folder.clear()
        titles = [part.title for part in study.parts]
        self.part.clear()
        self.part.addItems([CLAIMS] * bool(study.claims) + titles)
        set_rows(
            self.claims,
            [(c.subject, "yes" if c.holds else "no", c.paper, c.ours) for c in study.claims],
            widest=300,
        )
        self.claims.resizeColumnToContents(3)
        self.workbench.note(f"Saved {len(study.files)} files in {study.files[0].parent}")
        self.invalidate()

    def _open_page(self) -> None:
        assert self.study
        page = self.study.files[0]
        if not (page.is_file() and QDesktopServices.openUrl(QUrl.fromLocalFile(page))):
            self.workbench.show_error(f"{page} could not be opened. Try it in a web browser.")

    def refresh(self) -> None:
        name, study = self.name.currentText(), self.study
        if name != "shifts":
            self.source.setCurrentText(EQUATION)
        self.source.setEnabled(name == "shifts")
        self.masks.setEnabled(self._source != RECORDING)
        self.sizes.setEnabled(name in ("max-shift", "paper"))
        self.bar.refresh()
        self._results.show_hint("" if study else _STUDIES[name])
        if study is None:
            return
        place = self.part.currentIndex() - bool(study.claims)
        part = study.parts[place] if place >= 0 else None
        self.claims.setVisible(part is None)
        self.caption.setText(part.caption if part else " ".join(study.notes))
        rows = part.panels if part else []
        offer(self.panel_row, [panels[0].title for panels in rows])
        self.panel_row.setVisible(len(rows) > 1)
        panels = rows[self.panel_row.currentIndex()] if rows else []
        while len(self.plots) < len(panels):
            self.plots.append(Plot(self.workbench, "Study", "", ""))
            # Two side by side, and any further one across the whole width.
            place = len(self.plots) - 1
            cells = (0, place, 1, 1) if place < 2 else (place - 1, 0, 1, 2)
            self._grid.addWidget(self.plots[-1], *cells)
        for number, plot in enumerate(self.plots):
            plot.setVisible(number < len(panels))
            if number < len(panels):
                _draw(plot, panels[number])
                plot.source = partial(
                    str, f"{study.files[0].parent.name}  ·  {self.caption.text()}"
                )


def _draw(plot: Plot, panel: Panel) -> None:
    series = []
    for number, line in enumerate(panel.lines):
        name = line.label or panel.y_label
        if line.reference and len(line.x) > 1:
            series.append(Series(name, line.x, line.y, line.colour, "dotted"))
        else:
            symbol = _SYMBOLS[number % len(_SYMBOLS)]
            series.append(Series(name, line.x, line.y, line.colour, symbol=symbol, size=7))
        if line.spread:
            series.append(_error_bars(line))
    plot.draw([])
    plot.item.setLogMode(y=panel.log_y and all(min(line.y) > 0 for line in panel.lines))
    plot.set_labels(f"{panel.y_label}: {panel.title}", panel.x_label, panel.y_label)
    plot.draw(series)
    plot.table = partial(_numbers, panel)
    plot.home()


def _error_bars(line: Line) -> Series:
    """One line with gaps, so that the bars follow the theme and the axes as any line does."""
    ends = np.array(line.y)[:, None] + np.outer(line.spread or (), (-1, 1, np.nan))
    return Series("spread", np.repeat(line.x, 3), ends.ravel(), line.colour, in_legend=False)


def _numbers(panel: Panel) -> Columns:
    lines = panel.lines
    return {
        "Series": [line.label for line in lines for _ in line.x],
        panel.x_label: [x for line in lines for x in line.x],
        panel.y_label: [y for line in lines for y in line.y],
        "Spread": [line.spread and line.spread[n] for line in lines for n in range(len(line.x))],
    }


def _as_stated(experiment: Experiment) -> Experiment:
    """The form states every key, and a study gives the paper's values to those left unstated."""
    usual = flattened(load_experiment(None).model_dump())
    stated = flattened(experiment.model_dump(exclude_none=True))
    return load_experiment(None, {k: v for k, v in stated.items() if v != usual.get(k)})


def _study(
    name: str, source: Experiment | Path, asked: dict[str, Any], progress: Progress
) -> Study:
    # Matplotlib is slow to load, and the window should not wait for it.
    from labrc.studies.run import run_study

    return run_study(name, source, **asked, progress=progress)


def _on_bench(
    experiment: Experiment, asked: dict[str, Any], station: Station, progress: Progress
) -> Study:
    held = {
        "bench": station.bench,
        "open_reservoir": lambda _, played, inner: station_shooter(station, played, inner),
    }
    return _study("shifts", experiment, asked | held, progress)
