"""A calibration's plots, each of which appears as its step is measured."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtWidgets import QGridLayout

from labrc.gui.controls.page import Page
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.workbench import Workbench

if TYPE_CHECKING:
    from labrc.calibration.result import Fit

_COLUMNS = 2
_FEW_POINTS, _TRACE_POINTS = 40, 200


class FitGrid(Page):
    title = "Plots"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self.fits: dict[str, Fit] = {}
        self.plots: list[Plot] = []
        self.source = ""
        self._drawn: dict[Plot, Fit] = {}
        self._dimmed = False
        self._grid = QGridLayout()
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(1)
        self.fill(self._grid)

    def show_fits(self, fits: "dict[str, Fit]") -> None:
        self.fits = fits
        self.invalidate()

    def dim(self, dimmed: bool) -> None:
        self._dimmed = dimmed
        self.invalidate()

    def refresh(self) -> None:
        self.show_hint(
            ""
            if self.fits
            else "Each step of a calibration is plotted here as it is measured. The plots of an "
            "earlier one are in the picture beside its record."
        )
        while len(self.plots) < len(self.fits):
            plot = Plot(self.workbench, "Calibration", "", "")
            plot.source = lambda: self.source
            self._grid.addWidget(plot, *divmod(len(self.plots), _COLUMNS))
            self.plots.append(plot)
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(self.fits))
            plot.dim(self._dimmed)
        for plot, fit in zip(self.plots, self.fits.values(), strict=False):
            if self._drawn.get(plot) is not fit:
                self._drawn[plot] = fit
                _draw(plot, fit, in_legend=plot is self.plots[0])


def _draw(plot: Plot, fit: "Fit", *, in_legend: bool) -> None:
    size = 7 if len(fit.x) < _FEW_POINTS else 4
    plot.set_labels(fit.title, fit.x_label, fit.y_label)
    plot.draw([])
    plot.item.setLogMode(x=fit.log_x)
    series = [Series("measured", fit.x, fit.measured, line=None, symbol="o", size=size)]
    if len(fit.x) > _TRACE_POINTS and not len(fit.model) and (np.diff(fit.x) > 0).all():
        series = [Series("measured", fit.x, fit.measured, width=1.3)]
    if len(fit.model):
        series.append(Series("model", fit.model_x, fit.model, "second"))
    plot.draw([replace(each, in_legend=in_legend) for each in series])
    plot.home()
