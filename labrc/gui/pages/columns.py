"""Which columns were chosen, and how fast the pivoted QR's diagonal decays."""

import numpy as np

from labrc.analysis import Analysis
from labrc.gui.controls.widgets import row
from labrc.gui.pages.results import AnalysisPage
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.views.style import METHOD_COLOURS


class ColumnsPage(AnalysisPage):
    title = "Columns"

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self.map = Plot(workbench, "Columns chosen", "Node", "Shift", whole="xy")
        self.diagonal = Plot(
            workbench, "Diagonal of R", "Pivot", "Size of R's diagonal", log_y=True, whole="x"
        )
        self._shape = (0, 0)
        self.map.home = self._show_whole_map
        layout = row(self.map, self.diagonal)
        layout.setSpacing(1)
        self.fill(layout)

    def draw(self, analysis: Analysis, target: str) -> None:
        shape = (analysis.nodes, analysis.max_shift + 1)
        size = min(18, max(6, 260 / max(shape)))
        chosen = []
        for method, symbol, scale in (("rrqr", "s", 1.0), ("greedy", "o", 0.65)):
            nodes, shifts = np.reshape(analysis.result(target, method).columns, (-1, 2)).T
            colour = METHOD_COLOURS[method]
            chosen.append(Series(method, nodes, shifts, colour, None, symbol, size * scale))
        self.map.draw(chosen)
        if shape != self._shape:
            self._shape = shape
            self._show_whole_map()

        sizes, keep = analysis.r_diagonal, analysis.keep
        pivots = np.arange(1, len(sizes) + 1)
        rank = f"{'≥ ' if analysis.rank_is_lower_bound else ''}{analysis.rank}"
        self.diagonal.set_labels(f"Diagonal of R: rank {rank} of {shape[0] * shape[1]}")
        self.diagonal.draw(
            [
                Series("kept", pivots[:keep], sizes[:keep], METHOD_COLOURS["rrqr"], symbol="s"),
                Series("left out", pivots[keep:], sizes[keep:], "faint", symbol="o", size=4),
            ]
        )

    def _show_whole_map(self) -> None:
        nodes, shifts = self._shape
        self.map.box.setRange(xRange=(-0.5, nodes - 0.5), yRange=(-0.5, shifts - 0.5), padding=0.02)
