"""A sweep as lines along one key, or as a heat map over two."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QStackedWidget

from labrc.gui.plots.image_plot import ImagePlot
from labrc.gui.plots.methods import METHOD_LOOKS
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.sweeps.plan import label_of
from labrc.sweeps.results import PointResult, Sweep
from labrc.sweeps.values import value_text
from labrc.views.style import METHOD_COLOURS

_MOST_TICKS = 9


class SweepPlots(QStackedWidget):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self.lines = Plot(workbench, "Sweep", "Setting", "Test NRMSE", log_y=True)
        self.map = ImagePlot(workbench, "Sweep", "Setting", "Setting")
        self._scale_for(accuracy=False)
        self.addWidget(self.lines)
        self.addWidget(self.map)
        self._folder_and_keys: tuple[object, ...] = ()

    def _scale_for(self, *, accuracy: bool) -> None:
        # As in the saved figure, the best point is the brightest.
        colours = pg.colormap.get("viridis", skipCache=True)
        if not accuracy:
            colours.reverse()
        self.map.scale.setColorMap(colours)
        self.map.holds_decades = not accuracy
        self.lines.item.setLogMode(y=not accuracy)

    def draw(self, sweep: Sweep, target: str, method: str, through: PointResult) -> None:
        """Keys past the second are held at their values in the point `through`."""
        varied = [key for key, values in sweep.vary.items() if len(values) > 1] or [*sweep.vary]
        keys = varied[: 2 if len(sweep.points) > 1 else 1]
        shape = [len(values) for values in sweep.vary.values()]
        places = np.unravel_index(through.index, shape)
        cut = np.ix_(
            *(
                _rising(values) if key in keys else [place]
                for (key, values), place in zip(sweep.vary.items(), places, strict=True)
            )
        )
        axes = [[sweep.vary[key][place] for place in _rising(sweep.vary[key])] for key in keys]

        accuracy = target in sweep.classified
        merit = "Test accuracy (%)" if accuracy else "Test NRMSE"
        if accuracy == self.map.holds_decades:
            self._scale_for(accuracy=accuracy)

        def errors(name: str) -> NDArray[np.float64]:
            grid = sweep.grid(target, name, accuracy=accuracy) * (100 if accuracy else 1)
            return grid[cut].reshape([len(values) for values in axes])

        held = {key: through.values[key] for key in varied[2:]}
        at = f" at {label_of(held)}" if held else ""
        plot = self.lines if len(keys) == 1 else self.map
        if plot is self.lines:
            plot.set_labels(f"Sweep: {target}", keys[0], merit)
            self._draw_lines(axes[0], {name: errors(name) for name in METHOD_COLOURS})
        else:
            plot.set_labels(f"{merit}: {target}, {method}{at}", *keys)
            self._draw_map(axes, errors(method))
            failed = np.reshape([bool(point.error) for point in sweep.points], shape)[cut]
            x, y = np.nonzero(failed.reshape([len(values) for values in axes]))
            plot.draw([Series("failed", x, y, "error", None, "x", 12)])
        plot.table = sweep.columns
        plot.source = lambda: f"{sweep.folder.name}  ·  {target}  ·  {sweep.source}"
        self.setCurrentWidget(plot)
        if self._folder_and_keys != (sweep.folder, keys):
            self._folder_and_keys = (sweep.folder, keys)
            plot.home()

    def _draw_lines(self, values: list[Any], errors: dict[str, NDArray[np.float64]]) -> None:
        # Values that span decades get even steps, as names do.
        to_scale = _are_numbers(values) and not 0 < 30 * values[0] < values[-1]
        self.lines.item.getAxis("bottom").setTicks(None if to_scale else _ticks(values))
        self.lines.step_names = {} if to_scale else {"x": _texts(values)}
        x = values if to_scale else range(len(values))
        self.lines.draw(
            [
                Series(name, x, nrmse, METHOD_COLOURS[name], **METHOD_LOOKS[name])
                for name, nrmse in errors.items()
            ]
        )

    def _draw_map(self, axes: list[list[Any]], errors: NDArray[np.float64]) -> None:
        for side, values in zip(("bottom", "left"), axes, strict=True):
            self.map.item.getAxis(side).setTicks(_ticks(values))
        self.map.step_names = dict(zip("xy", map(_texts, axes), strict=True))
        # A perfect fit has no logarithm.
        is_log = self.map.holds_decades
        shades = np.log10(np.maximum(errors, 1e-16)) if is_log else errors
        known = shades[np.isfinite(shades)]
        low, high = (known.min() - 1e-3, known.max() + 1e-3) if known.size else (-1.0, 0.0)
        self.map.image.setImage(shades, autoLevels=False)
        self.map.image.setRect(QRectF(-0.5, -0.5, *errors.shape))
        self.map.scale.setLevels((low, high))
        marks = np.linspace(low, high, 11)[1::2]
        self.map.scale.axis.setTicks(
            [[(mark, f"{10**mark if is_log else mark:.3g}") for mark in marks]]
        )


def _are_numbers(values: list[Any]) -> bool:
    return {type(value) for value in values} <= {int, float}


def _rising(values: list[Any]) -> list[int]:
    return list(np.argsort(values) if _are_numbers(values) else range(len(values)))


def _texts(values: list[Any]) -> list[str]:
    return [f"{v:.4g}" if isinstance(v, float) else value_text(v)[-16:] for v in values]


def _ticks(values: list[Any]) -> list[list[tuple[int, str]]]:
    return [list(enumerate(_texts(values)))[:: -(-len(values) // _MOST_TICKS)]]
