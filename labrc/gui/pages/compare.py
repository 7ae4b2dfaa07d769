"""Two recordings side by side: what differs in their settings, and in their errors."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QComboBox, QTreeWidgetItem

from labrc.analysis import METHODS
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import ElidedLabel, column, label, row, table
from labrc.gui.pages.results import error_curves
from labrc.gui.plots.plot import Plot
from labrc.gui.work.jobs import Newest
from labrc.gui.work.workbench import Workbench
from labrc.runs.measurement import Measurement
from labrc.runs.tallies import tally_of
from labrc.settings.toml_files import flattened, parse_toml
from labrc.views.style import percent


class ComparePage(Page):
    title = "Compare"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self._loading = Newest(workbench.jobs, "Comparing")
        self._pair: dict[str, Measurement] = {}
        self._names = {"A": ElidedLabel(), "B": ElidedLabel()}
        self.targets = QComboBox()
        self.targets.activated.connect(self._draw)
        self.errors = table(("NRMSE", "A", "B", "B / A"))
        self.settings = table(("Differs", "A", "B"))
        for widget in (self.errors, self.settings):
            widget.setColumnWidth(widget.columnCount() - 1, 50)
        self.plot = Plot(
            workbench, "Error against columns", "Columns kept", "Test NRMSE", log_y=True, whole="x"
        )
        tables = column(
            *(row(label(key, "heading"), name, stretch=name) for key, name in self._names.items()),
            row(label("target"), self.targets, stretch=self.targets),
            self.errors,
            self.settings,
            margin=6,
        )
        layout = row()
        layout.addLayout(tables, 1)
        layout.addWidget(self.plot, 1)
        self.fill(layout)
        self.show_hint("Select two files under Recordings and press Compare, or drop two here.")

    def compare(self, first: Path, second: Path) -> None:
        """Each is analysed with its own readout, as `labrc replay` would."""
        self._loading.request(
            lambda progress: {
                key: Measurement.read(path).analysed(progress)
                for key, path in (("A", first), ("B", second))
            },
            self._take,
        )

    def _take(self, pair: dict[str, Measurement]) -> None:
        self._pair = pair
        self.show_hint("")
        for key, measurement in pair.items():
            assert measurement.path
            self._names[key].setText(f"{measurement.path.name} ({measurement.origin.source})")
        a, b = (dict.fromkeys(measurement.stimulus.target_names) for measurement in pair.values())
        self.targets.clear()
        self.targets.addItems(sorted(a | b, key=lambda name: not (name in a and name in b)))
        first, second = map(_settings_of, pair.values())
        self.settings.clear()
        for key in first | second:
            if first.get(key) != second.get(key):
                values = (str(side.get(key, "–"))[:40] for side in (first, second))
                QTreeWidgetItem(self.settings, [key, *values])
        self._draw()

    def _draw(self) -> None:
        target = self.targets.currentText()
        analyses = {
            key: measurement.analysis
            for key, measurement in self._pair.items()
            if measurement.analysis and target in measurement.stimulus.target_names
        }
        names = "  ·  ".join(f"{key}: {name.text()}" for key, name in self._names.items())
        self.plot.source = lambda: f"Comparison  ·  {names}  ·  target {target}"
        self.errors.clear()
        for method in METHODS:
            nrmse = {key: each.result(target, method).nrmse for key, each in analyses.items()}
            cells = [f"{nrmse[key]:#.3g}" if key in nrmse else "–" for key in "AB"]
            ratio = f"{nrmse['B'] / nrmse['A']:#.3g}" if nrmse.get("A") and "B" in nrmse else "–"
            QTreeWidgetItem(self.errors, [method, *cells, ratio])
        for method in METHODS:
            tallies = {
                key: tally_of(self._pair[key].stimulus, each.result(target, method))
                for key, each in analyses.items()
            }
            if any(tallies.values()):
                cells = [
                    percent(one.accuracy) if (one := tallies.get(key)) else "–" for key in "AB"
                ]
                QTreeWidgetItem(self.errors, [f"{method}, accuracy", *cells])
        for widget in (self.errors, self.settings):
            for place in range(widget.columnCount() - 1):
                widget.resizeColumnToContents(place)
                widget.setColumnWidth(place, widget.columnWidth(place) + 12)
        self.plot.draw(
            [
                replace(curve, name=f"{curve.name} {key}", line="solid" if key == "A" else "dashed")
                for key, analysis in analyses.items()
                for curve in error_curves(analysis, target)
                if curve.symbol
            ]
        )


def _settings_of(measurement: Measurement) -> dict[str, Any]:
    bench = parse_toml(measurement.origin.bench_toml, f"The bench in {measurement.path}")
    return flattened(measurement.stimulus.experiment.values()) | flattened(bench, "bench.")
