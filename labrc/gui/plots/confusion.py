"""The confusion matrix."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from labrc.analysis.tally import Tally
from labrc.gui.plots.image_plot import ImagePlot
from labrc.gui.work.workbench import Workbench
from labrc.views.style import short_label

_MOST_COUNTED_CLASSES = 16
_MOST_TICKS = 20


class ConfusionPlot(ImagePlot):
    """Shaded by the share of each true class, on a scale that lets a single error show."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, "Confusion matrix", "Answer", "True class")
        self.box.invertY()
        self.home = self._show_every_class
        self.scale.setLevels((0, 1))
        self.scale.axis.setTicks(
            [[(share**0.5, f"{share:.0%}") for share in (0, 0.05, 0.25, 0.5, 1)]]
        )
        self.counts = np.zeros((0, 0))
        self.numerals: list[pg.TextItem] = []
        self._classes: Sequence[str] = ()
        self.box.sigResized.connect(self._name_classes)

    def show_tally(self, tally: Tally, classes: Sequence[str], method: str) -> None:
        counts = self.counts = tally.confusion
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        self.image.setImage(np.sqrt(shares).T, autoLevels=False)
        self.image.setRect(QRectF(-0.5, -0.5, *counts.shape))
        self.set_labels(f"{method}: {round(tally.errors, 1):g} of {tally.total:,} wrong")
        answers = {f"answer:{name}": one for name, one in zip(classes, counts.T, strict=True)}
        self.table = lambda: {"true class": list(classes), **answers}
        while self.numerals:
            self.box.removeItem(self.numerals.pop())
        if len(classes) <= _MOST_COUNTED_CLASSES:
            for true, answer in np.argwhere(counts.round(1)):
                colour = "black" if shares[true, answer] > 0.35 else "white"
                numeral = pg.TextItem(
                    f"{counts[true, answer].round(1):g}", colour, anchor=(0.5, 0.5)
                )
                numeral.setPos(answer, true)
                self.box.addItem(numeral, ignoreBounds=True)
                self.numerals.append(numeral)
        if classes != self._classes:
            self._classes = classes
            self._name_classes()
            self._show_every_class()

    def _name_classes(self) -> None:
        """An axis would leave out a name that is wider than its column."""
        names = map(short_label, self._classes)
        ticks = list(enumerate(names))[:: 1 + max(len(self._classes) - 1, 0) // _MOST_TICKS]
        room, metrics = int(self.box.width() / max(len(ticks), 1)) - 4, self.fontMetrics()
        cut = [
            (n, metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, room)) for n, name in ticks
        ]
        self.item.getAxis("left").setTicks([ticks])
        self.item.getAxis("bottom").setTicks([cut])

    def reading_at(self, x: float, y: float) -> str:
        answer, true = round(x), round(y)
        if not 0 <= min(answer, true) <= max(answer, true) < len(self._classes):
            return "No class here"
        names = (short_label(self._classes[index]) for index in (true, answer))
        return "'{}' taken for '{}': {:g}".format(*names, self.counts[true, answer])

    def _show_every_class(self) -> None:
        ends = (-0.5, len(self._classes) - 0.5)
        self.box.setRange(xRange=ends, yRange=ends, padding=0)
