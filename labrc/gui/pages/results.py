"""Target against output, the residual, and the error against the columns kept."""

import numpy as np

from labrc.analysis import Analysis
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import column, row
from labrc.gui.plots.methods import METHOD_LOOKS
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.views.style import METHOD_COLOURS

NO_DATA = "Press Run to take a shot, or drop a recording here."
_SHOWN_ROWS = 150


class AnalysisPage(Page):
    """A page that has nothing to show without an analysis."""

    shows_measurement = True

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, (workbench.measurement_changed, workbench.selection_changed))

    def refresh(self) -> None:
        shown = self.workbench.measurement
        if shown is None or shown.analysis is None:
            self.show_hint("These states have not been analysed yet." if shown else NO_DATA)
        else:
            self.show_hint("")
            self.draw(shown.analysis, self.workbench.target)

    def draw(self, analysis: Analysis, target: str) -> None:
        """Draw this analysis."""


class ResultsPage(AnalysisPage):
    title = "Results"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self.output = Plot(workbench, "Target and output", "Row", "Value", whole="x")
        self.residual = Plot(workbench, "Residual", "Row", "Output − target", whole="x")
        self.curves = Plot(
            workbench, "Error against columns", "Columns kept", "Test NRMSE", log_y=True, whole="x"
        )
        self._rows = (0, 0)
        for plot, other in ((self.output, self.residual), (self.residual, self.output)):
            plot.box.setMouseEnabled(y=False)
            plot.box.setAutoVisible(y=True)
            plot.home = self._show_first_rows
            # pyqtgraph's own link lines plots up on the screen, which suits only stacked ones.
            plot.box.sigRangeChangedManually.connect(
                lambda _, plot=plot, other=other: other.box.setXRange(
                    *plot.box.viewRange()[0], padding=0
                )
            )
        stacked = column(self.output, self.residual)
        layout = row()
        layout.addLayout(stacked, 6)
        layout.addWidget(self.curves, 5)
        stacked.setSpacing(1)
        layout.setSpacing(1)
        self.fill(layout)

    def draw(self, analysis: Analysis, target: str) -> None:
        result = analysis.result(target, self.workbench.method)
        if result.output is None:
            # A mean over draws has no output of its own.
            result = analysis.result(target, "rrqr")
        rows, colour = result.test_rows, METHOD_COLOURS[result.method]
        assert result.output is not None
        self.output.set_labels(y_label=target)
        self.output.draw(
            [
                Series("target", rows, result.wanted, "faint", width=3.2),
                Series(result.method, rows, result.output, colour, width=1.4),
            ]
        )
        self.residual.draw(
            [Series("residual", rows, result.output - result.wanted, colour, width=1.2)]
        )
        if (extent := (int(rows[0]), int(rows[-1]))) != self._rows:
            self._rows = extent
            self._show_first_rows()
        self.curves.draw(error_curves(analysis, target))

    def _show_first_rows(self) -> None:
        first, last = self._rows
        for plot in (self.output, self.residual):
            plot.box.setLimits(xMin=first, xMax=last, minXRange=1)
            plot.box.setXRange(first, min(last, first + _SHOWN_ROWS), padding=0)


def error_curves(analysis: Analysis, target: str) -> list[Series]:
    """A method that selects no columns is a level line."""
    curves, series = analysis.curves[target], []
    lowest = min(nrmse.min() for nrmse in curves.nrmse.values())
    for method, look in METHOD_LOOKS.items():
        name, level = method, analysis.result(target, method).nrmse
        if method not in curves.nrmse and level < lowest / 1000:
            # The input recalls its own past exactly, which would flatten every other curve.
            name, level = f"{method}: {level:.0e}", np.nan
        nrmse = curves.nrmse.get(method, np.full(len(curves.keep), level))
        series.append(Series(name, curves.keep, nrmse, METHOD_COLOURS[method], **look))
    return series
