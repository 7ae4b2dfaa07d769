"""The outputs or the confusion matrix, and the error against the columns kept."""

import numpy as np

from labrc.analysis import Analysis, MethodResult
from labrc.analysis.sequence_results import SequenceCurves, SequenceResult
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import column, row
from labrc.gui.plots.confusion import ConfusionPlot
from labrc.gui.plots.methods import METHOD_LOOKS
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.runs.tallies import classes_of, tally_of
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
        self.confusion = ConfusionPlot(workbench)
        self.answers = Plot(workbench, "Label and output", "Label", "Output")
        self.accuracy = Plot(
            workbench, "Accuracy against columns", "Columns kept", "Test accuracy (%)", whole="x"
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
        stacked = column(self.output, self.residual, self.confusion, self.answers)
        layout = row()
        layout.addLayout(stacked, 6)
        layout.addLayout(column(self.curves, self.accuracy), 5)
        stacked.setSpacing(1)
        layout.setSpacing(1)
        self.fill(layout)

    def draw(self, analysis: Analysis, target: str) -> None:
        assert self.workbench.measurement
        stimulus = self.workbench.measurement.stimulus
        result = analysis.result(target, self.workbench.method)
        if result.output is None and not tally_of(stimulus, result):
            # A mean over draws has no output of its own.
            result = analysis.result(target, "rrqr")
        tally, of_rows = tally_of(stimulus, result), not isinstance(result, SequenceResult)
        by_accuracy = bool(tally) and not of_rows
        wanted = {
            self.output: of_rows,
            self.residual: of_rows and not tally,
            self.confusion: bool(tally),
            self.answers: not (of_rows or tally),
            self.curves: not by_accuracy,
            self.accuracy: by_accuracy,
        }
        for plot, is_wanted in wanted.items():
            plot.setVisible(is_wanted)
        if tally:
            self.confusion.show_tally(tally, classes_of(stimulus), result.method)
        if of_rows:
            self._draw_rows(result, target)
        elif not tally:
            self._draw_answers(result)
        if by_accuracy:
            self.accuracy.draw(accuracy_curves(analysis, target))
        else:
            self.curves.draw(error_curves(analysis, target))

    def _draw_answers(self, result: MethodResult) -> None:
        assert result.output is not None
        ends, colour = [result.wanted.min(), result.wanted.max()], METHOD_COLOURS[result.method]
        self.answers.draw(
            [
                Series("exact", ends, ends, "faint"),
                Series(result.method, result.wanted, result.output, colour, None, "o"),
            ]
        )

    def _draw_rows(self, result: MethodResult, target: str) -> None:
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

    def _show_first_rows(self) -> None:
        first, last = self._rows
        for plot in (self.output, self.residual):
            plot.box.setLimits(xMin=first, xMax=last, minXRange=1)
            plot.box.setXRange(first, min(last, first + _SHOWN_ROWS), padding=0)


def accuracy_curves(analysis: Analysis, target: str) -> list[Series]:
    """In percent. There are none unless the labels are classes of sequences."""
    curves, series = analysis.curves[target], []
    for method, look in METHOD_LOOKS.items():
        result = analysis.result(target, method)
        if (
            isinstance(curves, SequenceCurves)
            and isinstance(result, SequenceResult)
            and result.tally
        ):
            shares = curves.accuracy.get(method, np.full(len(curves.keep), result.tally.accuracy))
            series.append(Series(method, curves.keep, 100 * shares, METHOD_COLOURS[method], **look))
    return series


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
