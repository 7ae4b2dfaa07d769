"""A plot as a picture, or its data as a table."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

import pyqtgraph as pg
from PySide6.QtCore import QBuffer, QPoint, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QImage, QPaintDevice, QPainter
from PySide6.QtSvg import QSvgGenerator

from labrc.errors import InputError
from labrc.gui.controls.widgets import choose_path
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.storage import files
from labrc.storage.csv_files import Column, write_csv
from labrc.support.side_process import call_aside

FORMATS = {".png": "Picture as PNG", ".svg": "Drawing as SVG", ".csv": "Data as CSV"}
_PNG_SCALE = 2
_MARGIN = 8
_WRAP = int(Qt.TextFlag.TextWordWrap)


class Exportable(Protocol):
    workbench: Workbench
    title: str
    view: pg.GraphicsView
    source: Callable[[], str]

    def columns(self) -> Callable[[], Mapping[str, Column]]: ...

    def exporting(self, scale: float) -> AbstractContextManager[None]: ...


def choose_export(plot: Exportable, suffix: str) -> None:
    store = plot.workbench.store

    def chosen(path: Path) -> None:
        store.setValue("export_folder", str(path.parent))
        with plot.workbench.errors_shown():
            export(plot, path, force=True)

    made_from = plot.source().partition("  ·")[0].removesuffix(".h5")
    words = re.findall(r"[a-z0-9]+", f"{made_from} {plot.title.partition(':')[0]}".lower())
    name = "-".join(words[:12]) or "plot"
    start = Path(str(store.value("export_folder", str(Path.cwd())))) / f"{name}{suffix}"
    kinds = f"{FORMATS[suffix]} (*{suffix})"
    choose_path(plot.view, "Export the plot", start, chosen, kinds=kinds, save=True)


def export(plot: Exportable, path: Path, *, force: bool = False) -> None:
    """The plot is caught as it is now, and written in the background."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"A plot cannot be saved as {path.name}. End it in .png, .svg or .csv.")
    columns = plot.columns()
    picture = _png(plot) if suffix == ".png" else _svg(plot) if suffix == ".svg" else None

    def write(progress: Progress) -> None:
        if picture is None:
            call_aside(_write_table, path.absolute(), columns(), force, progress=progress)
        else:
            with files.new_file(path, force=force) as file:
                file.write(picture)

    plot.workbench.run_in_background(
        "Exporting",
        write,
        cancellable=False,
        on_done=lambda _: plot.workbench.note(f"Exported {path.name}"),
    )


def _write_table(
    path: Path, columns: Mapping[str, Column], force: bool, progress: Progress
) -> None:
    """In another process, since formatting millions of numbers would slow the window."""
    write_csv(path, columns, force=force)


def _png(plot: Exportable) -> bytes:
    scale = max(_PNG_SCALE, plot.view.devicePixelRatioF())
    image = QImage(_size(plot) * scale, QImage.Format.Format_RGB32)
    _paint(plot, image, scale)
    buffer = QBuffer()
    image.save(buffer, "PNG")  # type: ignore[call-overload]
    return bytes(buffer.data().data())


def _svg(plot: Exportable) -> bytes:
    size, buffer = _size(plot), QBuffer()
    # The default, SVG Tiny, cannot clip a curve to its axes.
    drawing = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    drawing.setOutputDevice(buffer)
    drawing.setSize(size)
    drawing.setViewBox(QRectF(0, 0, size.width(), size.height()))
    drawing.setResolution(plot.view.logicalDpiX())
    _paint(plot, drawing, 1)
    return bytes(buffer.data().data())


def _footer(plot: Exportable) -> QRect:
    """Under the plot, with room for all of its source."""
    view, source = plot.view.viewport().rect(), plot.source()
    room = QRect(_MARGIN, view.height(), view.width() - 2 * _MARGIN, 0)
    if source:
        room.setHeight(plot.view.fontMetrics().boundingRect(room, _WRAP, source).height() + _MARGIN)
    return room


def _size(plot: Exportable) -> QSize:
    return plot.view.viewport().size() + QSize(0, _footer(plot).height())


def _paint(plot: Exportable, device: QPaintDevice, scale: float) -> None:
    view, colour = plot.view.viewport().rect(), plot.workbench.theme.colour
    with plot.exporting(scale), QPainter(device) as painter:
        painter.fillRect(QRect(QPoint(), _size(plot) * scale), colour("base"))
        plot.view.scene().render(
            painter, QRectF(QRect(QPoint(), view.size() * scale)), QRectF(view)
        )
        painter.scale(scale, scale)
        painter.setFont(plot.view.font())
        painter.setPen(colour("muted"))
        painter.drawText(_footer(plot), _WRAP, plot.source())
