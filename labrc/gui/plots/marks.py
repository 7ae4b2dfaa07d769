"""Upright lines across a plot, each with a few words beside it."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPen

from labrc.gui.plots.plot import Plot

_LANES = 2


class Marks(pg.GraphicsWidget):
    """One item in the scene, in pixels, however many marks there are."""

    def __init__(self, plot: Plot) -> None:
        super().__init__(plot.box)
        self._plot = plot
        self.marks: Sequence[tuple[float, str]] = ()
        plot.box.sigResized.connect(self._follow)
        plot.box.sigXRangeChanged.connect(self._follow)
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)

    def place(self, marks: Sequence[tuple[float, str]]) -> None:
        """In rising order of x."""
        self.marks = marks
        self._follow()

    def _follow(self) -> None:
        self.setGeometry(QRectF(self._plot.box.rect()))
        self.update()

    def paint(self, painter: QPainter, *_: Any) -> None:
        (low, high), area = self._plot.box.viewRange()[0], self.rect()
        colour, metrics = self._plot.workbench.theme.colour, self._plot.fontMetrics()
        painter.setFont(self._plot.font())
        in_view = [(x, text) for x, text in self.marks if low <= x <= high]
        # From the right, so that the newest change keeps its words where they crowd.
        free_up_to = [area.width()] * _LANES
        for x, text in reversed(in_view):
            across = (x - low) / (high - low) * area.width()
            painter.setPen(QPen(colour("faint"), 1, Qt.PenStyle.DashLine))
            painter.drawLine(QLineF(across, 0, across, area.height()))
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, 220)
            width = metrics.horizontalAdvance(text) + 6
            left = across if across + width <= area.width() else across - width
            for lane, edge in enumerate(free_up_to):
                if left + width <= edge:
                    free_up_to[lane] = left
                    painter.setPen(colour("muted"))
                    painter.drawText(
                        QPointF(left + 3, metrics.height() * lane + metrics.ascent()), text
                    )
                    break
