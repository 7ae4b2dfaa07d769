"""A plot that follows the theme, shows users' text as text, and can be exported."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import QEvent, QObject, QSize, Qt
from PySide6.QtGui import QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QMenu, QSizePolicy, QToolButton, QWidget

from labrc.gui.controls.widgets import column, configured, label
from labrc.gui.plots.axes import Axis
from labrc.gui.plots.export import FORMATS, choose_export
from labrc.gui.plots.heading import Heading, Key
from labrc.gui.work.workbench import Workbench

Columns = Mapping[str, Any]
# Past this many points to a pixel, a smooth and thick line is slow to draw, and only a blur.
_DENSE = 1.3
_DIM = 0.3
_REACH_PIXELS = 25
_DASHES = {
    "solid": Qt.PenStyle.SolidLine,
    "dashed": Qt.PenStyle.DashLine,
    "dotted": Qt.PenStyle.DotLine,
    "dash-dot": Qt.PenStyle.DashDotLine,
}


@dataclass(frozen=True)
class Series:
    name: str
    x: ArrayLike
    """In rising order, if there is a line."""
    y: ArrayLike
    colour: str = "accent"
    """`#rrggbb`, or a name from `labrc.gui.theme`."""
    line: Literal["solid", "dashed", "dotted", "dash-dot"] | None = "solid"
    symbol: str | None = None
    """One of pyqtgraph's, such as o, s, t1 and d."""
    size: float = 6
    width: float = 1.6
    in_legend: bool = True
    true_y: ArrayLike | None = None
    """What the cursor reads, for a series that is not drawn to the left axis's scale."""


class Plot(QWidget):
    """Call `draw` as often as you like. `item` is the pyqtgraph `PlotItem`, for anything more."""

    def __init__(
        self,
        workbench: Workbench,
        title: str,
        x_label: str,
        y_label: str,
        *,
        log_y: bool = False,
        whole: str = "",
    ) -> None:
        """`whole` names the axes, of x and y, whose ticks are whole numbers."""
        super().__init__()
        self.workbench, self._whole = workbench, whole
        self.title, self.x_label, self.y_label = title, x_label, y_label
        self.series: Sequence[Series] = ()
        self.table: Callable[[], Columns] | None = None
        """The CSV's columns, if not those of `series`. It is called off the interface thread."""
        self.home: Callable[[], object] = self._show_everything
        """What a double click does."""
        self.source: Callable[[], str] = str
        """Where its data came from, which an exported picture states."""
        self.step_names: dict[str, Sequence[str]] = {}
        """For the axis x or y, if it counts steps that stand for other values."""
        self.curves: list[pg.PlotDataItem] = []
        self._looks: list[tuple[Any, ...]] = []
        self._legend_entries: list[tuple[Any, ...]] = []
        self._heading = Heading()
        self._export_scale = 0.0
        self.item = pg.PlotItem(
            axisItems={
                "bottom": Axis("bottom", whole="x" in whole),
                "left": Axis("left", whole="y" in whole),
                "right": Axis("right"),
            },
            enableMenu=False,
        )
        self.item.hideButtons()
        self.item.hideAxis("right")
        self.item.setLogMode(y=log_y)
        self.item.showGrid(x=True, y=True, alpha=0.13)
        self.box: pg.ViewBox = self.item.getViewBox()
        self.box.sigXRangeChanged.connect(self._choose_looks)
        self.view = pg.GraphicsView()
        self.view.setCentralItem(self.item)
        self.view.setAcceptDrops(False)
        self.view.viewport().installEventFilter(self)
        self.view.setAccessibleName(title)
        self._heading.setParentItem(self.item)
        self.setLayout(column(self.view))
        self.setMinimumSize(200, 120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._make_menu()
        self.readout = configured(label(), objectName="cursor")
        self.readout.setParent(self.view)
        self.readout.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.readout.hide()
        workbench.theme.changed.connect(self._restyle)
        self._restyle()

    def draw(self, series: Sequence[Series]) -> None:
        self.series = series
        while len(self.curves) < len(series):
            curve = pg.PlotDataItem(connect="finite", dynamicRangeLimit=None)
            self.item.addItem(curve)
            self.curves.append(curve)
            self._looks.append(())
        for number, curve in enumerate(self.curves):
            curve.setVisible(number < len(series))
            if number >= len(series):
                curve.setData([], [])
                continue
            x, y = np.asarray(series[number].x, float), np.asarray(series[number].y, float)
            if not np.isfinite(y).any():
                x = y = np.zeros(0)
            long = len(x) > 5000 and series[number].line is not None
            curve.opts.update(clipToView=long, autoDownsample=long, autoDownsampleFactor=1.0)
            curve.setData(x, y)
        self._choose_looks()

    @property
    def dimmed(self) -> bool:
        return bool(self.box.childGroup.opacity() < 1)

    def dim(self, dimmed: bool) -> None:
        """For data that is no longer what the bench would give."""
        self.box.childGroup.setOpacity(_DIM if dimmed else 1)

    def reading_at(self, x: float, y: float) -> str:
        """The point that is drawn nearest to this place in the view, or else the place itself."""
        log_x, log_y = (self.item.getAxis(side).logMode for side in ("bottom", "left"))
        pixel_x, pixel_y = self.box.viewPixelSize()
        nearest, name = float(_REACH_PIXELS), self.y_label
        shown = (10**x if log_x else x, 10**y if log_y else y)
        for series in self.series:
            xs, ys = np.asarray(series.x, float), np.asarray(series.y, float)
            with np.errstate(all="ignore"):
                away = np.hypot(
                    ((np.log10(xs) if log_x else xs) - x) / pixel_x,
                    ((np.log10(ys) if log_y else ys) - y) / pixel_y,
                )
            if (away < nearest).any():
                place = int(np.nanargmin(away))
                true_y = ys if series.true_y is None else np.asarray(series.true_y)
                nearest, name, shown = away[place], series.name, (xs[place], true_y[place])
        across = f"{shown[0]:.4g}" if log_x else self._value_text("x", shown[0])
        return f"{self.x_label}: {across}   {name}: {shown[1]:.4g}"

    def _value_text(self, axis: str, value: float) -> str:
        if names := self.step_names.get(axis):
            return names[min(max(round(value), 0), len(names) - 1)]
        if axis in self._whole:
            return f"{round(value):,}"
        # Enough digits to tell one pixel from the next, however far the view is from 0.
        pixel = self.box.viewPixelSize()["xy".index(axis)]
        return f"{value:.{min(12, 4 + int(np.log10(1 + abs(value) / pixel / 1000)))}g}"

    def _follow_cursor(self, event: QMouseEvent) -> None:
        place = self.view.mapToScene(event.position().toPoint())
        inside = self.box.sceneBoundingRect().contains(place) and not event.buttons()
        self.readout.setVisible(inside)
        if inside:
            point = self.box.mapSceneToView(place)
            self.readout.setText(self.reading_at(point.x(), point.y()))
            self.readout.adjustSize()
            corner = self.view.size() - self.readout.size()
            self.readout.move(max(corner.width() - 2, 0), corner.height() - 1)

    def set_labels(
        self, title: str | None = None, x_label: str | None = None, y_label: str | None = None
    ) -> None:
        labels = (title or self.title, x_label or self.x_label, y_label or self.y_label)
        if labels != (self.title, self.x_label, self.y_label):
            self.title, self.x_label, self.y_label = labels
            self._write_labels()

    def columns(self) -> Callable[[], Columns]:
        """The data as it is now, however the plot changes while it is being written."""
        series, x_label, y_label = self.series, self.x_label, self.y_label
        return self.table or (lambda: _columns_of(series, x_label, y_label))

    @contextmanager
    def exporting(self, scale: float) -> Iterator[None]:
        """Ready to be painted on a device with `scale` pixels to each of the layout's."""
        self._export_scale, was_dimmed = scale, self.dimmed
        self.dim(False)
        self._restyle()
        self.view.scene().prepareForPaint()
        # Told of an export, pyqtgraph draws symbols as shapes and not as small pictures.
        items = [item for item in self.view.scene().items() if hasattr(item, "setExportMode")]
        for item in items:
            item.setExportMode(True, {"antialias": True, "resolutionScale": scale})
        try:
            yield
        finally:
            for item in items:
                item.setExportMode(False)
            self._export_scale = 0.0
            self.dim(was_dimmed)
            self._restyle()

    def sizeHint(self) -> QSize:
        """Beside text that wraps, a page would scroll to give a plot any more than this."""
        return self.minimumSize()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonDblClick:
            self.home()
            return True
        if event.type() == QEvent.Type.MouseMove and isinstance(event, QMouseEvent):
            self._follow_cursor(event)
        elif event.type() == QEvent.Type.Leave:
            self.readout.hide()
        return False

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._export.adjustSize()
        self._export.move(self.width() - self._export.width() - 2, 1)
        self._write_labels()

    def _show_everything(self) -> None:
        self.box.enableAutoRange()

    def _make_menu(self) -> None:
        self.menu = QMenu(self)
        for suffix, name in FORMATS.items():
            self.menu.addAction(f"{name}…", partial(choose_export, self, suffix))
        self._export = configured(QToolButton(self), text="Export", autoRaise=True)
        self._export.setMenu(self.menu)
        self._export.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._export.setObjectName("export")

    def _restyle(self) -> None:
        colour = self.workbench.theme.colour
        self.view.setBackground(colour("base"))
        for side in ("left", "bottom", "right"):
            self.item.getAxis(side).setPen(colour("faint"))
            self.item.getAxis(side).setTickPen(colour("muted"))
            self.item.getAxis(side).setTextPen(colour("muted"))
        self._looks = [()] * len(self.curves)
        self._legend_entries = []
        self._choose_looks()
        self._write_labels()

    def _write_labels(self) -> None:
        colour, metrics = self.workbench.theme.colour, self.fontMetrics()

        def fitted(text: str, room: float) -> str:
            return html.escape(metrics.elidedText(text, Qt.TextElideMode.ElideRight, int(room)))

        muted = colour("muted").name()
        self.item.setLabel("bottom", fitted(self.x_label, self.width() - 80), color=muted)
        # It is centred on its axis, and may overhang that by less than the heading's margin.
        room = self.height() - self._arrange_heading() - 2 * metrics.height()
        self.item.setLabel("left", fitted(self.y_label, room), color=muted)
        for side in ("bottom", "left"):
            # An axis centres its label only when it is resized.
            self.item.getAxis(side).resizeEvent()

    def _choose_looks(self) -> None:
        low, high = self.box.viewRange()[0]
        everything = self.box.autoRangeEnabled()[0]
        for number, series in enumerate(self.series):
            x = np.asarray(series.x)
            count = len(x)
            if series.line and not everything:
                count = int(np.diff(np.searchsorted(x, (low, high)))[0])
            dense = series.line is not None and count > _DENSE * max(self.width(), 300)
            look = (series.colour, series.line, series.symbol, series.size, series.width, dense)
            if look != self._looks[number]:
                self._looks[number] = look
                self.curves[number].opts.update(self._options(series, dense))
                # Stroking a jagged path as one shape is slow, but a dash pattern needs it.
                in_segments = series.line == "solid" and not dense and not self._export_scale
                self.curves[number].curve.setSegmentedLineMode("on" if in_segments else "off")
                self.curves[number].updateItems(styleUpdate=True)
        entries = [(s.name, s.colour, s.line, s.symbol) for s in self.series if s.in_legend]
        if entries != self._legend_entries:
            self._legend_entries = entries
            self._arrange_heading()

    def _options(self, series: Series, dense: bool) -> dict[str, Any]:
        colour = self.workbench.theme.colour(series.colour)
        # Pens are measured in the device's own pixels.
        width = 1 if dense else series.width * (self._export_scale or self.devicePixelRatioF())
        return {
            "pen": series.line and pg.mkPen(colour, width=width, style=_DASHES[series.line]),
            "antialias": not dense,
            "symbol": None if dense else series.symbol,
            "symbolSize": series.size,
            "symbolBrush": pg.mkBrush(colour),
            "symbolPen": pg.mkPen(None if series.line else self.workbench.theme.colour("base")),
        }

    def _arrange_heading(self) -> int:
        """Returns its height."""
        colour = self.workbench.theme.colour
        keys = [
            Key(series.name, colour(series.colour), _DASHES.get(series.line or ""), series.symbol)
            for series in self.series
            if series.in_legend
        ]
        height = self._heading.arrange(
            self.title,
            keys if len(keys) > 1 else [],
            self.font(),
            colour("text"),
            self.width(),
            self._export.sizeHint().width(),
        )
        self.item.layout.setContentsMargins(2, height, 12, 2)
        return height


def _columns_of(series: Sequence[Series], x_label: str, y_label: str) -> Columns:
    """A column for each series if they share their x values, else one under another."""
    names = {x_label, *(each.name for each in series)}
    if len(names) > len(series) > 0 and all(np.array_equal(s.x, series[0].x) for s in series):
        return {x_label: series[0].x, **{each.name: each.y for each in series}}
    return {
        "Series": [each.name for each in series for _ in np.asarray(each.x)],
        x_label: np.concatenate([[], *(each.x for each in series)]),
        y_label: np.concatenate([[], *(each.y for each in series)]),
    }
