"""A plot of an image, with its colour scale beside it."""

import pyqtgraph as pg

from labrc.gui.plots.axes import Axis
from labrc.gui.plots.plot import Plot
from labrc.gui.work.workbench import Workbench


class ImagePlot(Plot):
    def __init__(self, workbench: Workbench, title: str, x_label: str, y_label: str) -> None:
        super().__init__(workbench, title, x_label, y_label, whole="xy")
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

    def _colour_scale(self) -> None:
        self.scale.axis.setTextPen(self.workbench.theme.colour("muted"))
        self.scale.axis.setPen(self.workbench.theme.colour("faint"))
