"""The state matrix as an image."""

import math

import numpy as np
from PySide6.QtCore import QRectF

from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import column
from labrc.gui.pages.results import NO_DATA
from labrc.gui.plots.image_plot import ImagePlot
from labrc.gui.work.workbench import Workbench

_SHOWN_ROWS = 200
_MOST_PIXELS = (2000, 600)


class StatesPage(Page):
    title = "States"
    shows_measurement = True

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, [workbench.measurement_changed])
        self.plot = ImagePlot(workbench, "State matrix", "Row", "Node")
        self.plot.box.setMouseEnabled(y=False)
        self.plot.home = self._show_first_rows
        self.image = self.plot.image
        self._states = np.zeros((0, 0))
        self._washout = 0
        self.plot.box.sigXRangeChanged.connect(self._draw_visible)
        self.fill(column(self.plot))

    def refresh(self) -> None:
        shown = self.workbench.measurement
        self.show_hint("" if shown else NO_DATA)
        if shown is None or shown.states is self._states:
            return
        states, reshaped = shown.states, shown.states.shape != self._states.shape
        self._states, self._washout = states, shown.stimulus.rows.washout
        self.plot.table = lambda: {
            "row": np.arange(len(states)),
            **{f"node_{node}": values for node, values in enumerate(states.T)},
        }
        self.plot.set_labels(f"State matrix: {len(states):,} rows of {states.shape[1]:,} nodes")
        if reshaped:
            self._show_first_rows()
        self._draw_visible()

    def _show_first_rows(self) -> None:
        rows, nodes = self._states.shape
        self.plot.box.setLimits(xMin=-0.5, xMax=rows - 0.5, minXRange=1)
        self.plot.box.setRange(
            xRange=(self._washout - 0.5, min(rows, self._washout + _SHOWN_ROWS) - 0.5),
            yRange=(-0.5, nodes - 0.5),
            padding=0,
        )

    def _draw_visible(self) -> None:
        low, high = self.plot.box.viewRange()[0]
        first, stop = max(0, math.floor(low)), math.ceil(high) + 1
        part = self._states[first:stop]
        if not part.size:
            return
        down, across = (-(-n // most) for n, most in zip(part.shape, _MOST_PIXELS, strict=True))
        part = np.ascontiguousarray(part[::down, ::across])
        self.image.setImage(part, autoLevels=False)
        self.image.setRect(QRectF(first - 0.5, -0.5, len(part) * down, part.shape[1] * across))
        finite = part[np.isfinite(part)]
        least, most = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        self.plot.scale.setLevels((least, most if most > least else least + 1))
