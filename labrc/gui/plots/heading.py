"""A plot's title and legend, which stand above its data and never on it."""

from dataclasses import dataclass
from typing import Any

import pyqtgraph as pg
from pyqtgraph.graphicsItems.ScatterPlotItem import drawSymbol
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter, QPen

_SAMPLE = 20
_GAP = 12
_MARGIN = 8


@dataclass(frozen=True)
class Key:
    """One entry of the legend."""

    name: str
    colour: QColor
    line: Qt.PenStyle | None
    symbol: str | None


class Heading(pg.GraphicsObject):
    """It is part of the scene, so that exports have it, and its text is never markup."""

    def __init__(self) -> None:
        super().__init__()
        self._area = QRectF()
        self._title = ""
        self._font, self._bold, self._colour = QFont(), QFont(), QColor()
        self._keys: list[tuple[Key, str, QPointF]] = []

    def arrange(
        self, title: str, keys: list[Key], font: QFont, colour: QColor, width: int, reserved: int
    ) -> int:
        """Leave `reserved` pixels free at the end of the first line. Returns the height."""
        self._font, self._bold, self._colour = font, QFont(font), colour
        self._bold.setBold(True)
        metrics, bold = QFontMetrics(font), QFontMetrics(self._bold)
        elide = Qt.TextElideMode.ElideRight
        self._title = bold.elidedText(title, elide, width - reserved - 2 * _MARGIN)
        names = [metrics.elidedText(key.name, elide, width // 2) for key in keys]
        widths = [_SAMPLE + 4 + metrics.horizontalAdvance(name) + _GAP for name in names]
        x, y = _MARGIN + bold.horizontalAdvance(self._title) + 2 * _GAP, self._first_baseline
        if x + sum(widths) > width - reserved:
            x = width
        self._keys = []
        for key, name, room in zip(keys, names, widths, strict=True):
            if x + room - _GAP > width - _MARGIN:
                x, y = _MARGIN, y + metrics.height() + 4
            self._keys.append((key, name, QPointF(x, y)))
            x += room
        self.prepareGeometryChange()
        self._area = QRectF(0, 0, width, y + 9)
        self.update()
        return y + 12

    @property
    def _first_baseline(self) -> int:
        return QFontMetrics(self._font).ascent() + 6

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: Any) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self._colour)
        painter.setFont(self._bold)
        painter.drawText(QPointF(_MARGIN, self._first_baseline), self._title)
        painter.setFont(self._font)
        rise = QFontMetrics(self._font).capHeight() / 2
        for key, name, start in self._keys:
            painter.save()
            painter.translate(start)
            painter.drawText(QPointF(_SAMPLE + 4, 0), name)
            painter.translate(_SAMPLE / 2, -rise)
            if key.line:
                painter.setPen(QPen(key.colour, 1.7, key.line, Qt.PenCapStyle.FlatCap))
                painter.drawLine(QLineF(-_SAMPLE / 2, 0, _SAMPLE / 2, 0))
            if key.symbol:
                drawSymbol(painter, key.symbol, 8, pg.mkPen(None), pg.mkBrush(key.colour))
            painter.restore()
