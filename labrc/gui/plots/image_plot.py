"""A plot of an image, with its colour scale beside it."""

import pyqtgraph as pg
from PySide6.QtCore import QPointF

from labrc.gui.plots.axes import Axis
from labrc.gui.plots.plot import Plot
from labrc.gui.work.workbench import Workbench


class ImagePlot(Plot):
    def __init__(self, workbench: Workbench, title: str, x_label: str, y_label: str) -> None:
        super().__init__(workbench, title, x_label, y_label, whole="xy")
        self.holds_decades = False
        """Whether the image is the logarithm of the values."""
        self.item.showGrid(x=False, y=False)
        self.image = pg.ImageItem(axisOrder="col-major")
        self.item.addItem(self.image)
        self.scale = pg.ColorBarItem(colorMap="viridis", interactive=False, colorMapMenu=False)
        self.scale.setAxisItems({"right": Axis("right")})
        self.scale.axis = self.scale.getAxis("right")
        self.scale.axis.unlinkFromView()
        self.scale.axis.setWidth(56)
        self.scale.setImageItem(self.image, insert_in=self.item)
        workbench.theme.changed.connect(self._colour_scale)

    def reading_at(self, x: float, y: float) -> str:
        across, up = self._value_text("x", x), self._value_text("y", y)
        text = f"{self.x_label}: {across}   {self.y_label}: {up}"
        pixels, place = self.image.image, self.image.mapFromView(QPointF(x, y))
        if pixels is None or not self.image.boundingRect().contains(place):
            return text
        value = pixels[
            min(int(place.x()), len(pixels) - 1), min(int(place.y()), pixels.shape[1] - 1)
        ]
        return f"{text}   Value: {10**value if self.holds_decades else value:.4g}"

    def _colour_scale(self) -> None:
        self.scale.axis.setTextPen(self.workbench.theme.colour("muted"))
        self.scale.axis.setPen(self.workbench.theme.colour("faint"))
