"""Axes that read as plain numbers, at any zoom."""

import math
from typing import Any

import pyqtgraph as pg

# The pixels that a decade needs for each set of ticks.
_LOG_TICKS = ((150, (1, 1.5, 2, 3, 5, 7)), (65, (1, 2, 5)), (40, (1, 3)), (0, (1,)))


class Axis(pg.AxisItem):
    def __init__(self, side: str, *, whole: bool = False) -> None:
        super().__init__(side)
        self._whole = whole
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTickLevel=0, hideOverlappingLabels=side == "bottom")
        if side != "bottom":
            # It grows for long numbers but never shrinks, so that a plot does not jump about.
            self.setStyle(autoReduceTextSpace=False)
            self.textWidth = 38

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        span = abs(high - low)
        if not 0 < span < math.inf:
            return []
        room = 26.0
        if self.orientation == "bottom":
            digits = math.log10(max(abs(low), abs(high), 1)) + max(0, 1 - math.log10(span))
            room = 36 + 11 * digits
        least = max(span * room / max(size, 3 * room), 1 if self._whole else 0)
        decade = 10.0 ** math.floor(math.log10(least))
        return [(next(m * decade for m in (1, 2, 5, 10) if m * decade >= least), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.logMode:
            return [f"{10**value:.3g}" for value in values]
        places = max(0, math.ceil(-math.log10(spacing) - 1e-9))
        if places > 6 or spacing >= 1e7:
            return [f"{value:.10g}" if abs(value) > spacing / 2 else "0" for value in values]
        return [f"{value:z,.{places}f}" for value in values]

    def logTickValues(self, low: float, high: float, size: float, linear: Any) -> list[Any]:
        low, high = max(low, -300), min(high, 300)
        # Labels side by side need more room than labels above one another.
        per_decade = size / max(high - low, 1e-12) / (2.5 if self.orientation == "bottom" else 1)
        if high - low < 0.55:
            spacing = self.tickSpacing(10**low, 10**high, size)[0][0]
            steps = range(math.ceil(10**low / spacing), math.floor(10**high / spacing) + 1)
            return [(None, [math.log10(step * spacing) for step in steps if step])]
        multiples = next(each for least, each in _LOG_TICKS if per_decade >= least)
        every = math.ceil(22 / per_decade)
        decades = range(math.floor(low / every) * every, math.ceil(high) + 1, every)
        ticks = (decade + math.log10(multiple) for decade in decades for multiple in multiples)
        return [(None, [tick for tick in ticks if low <= tick <= high])]
