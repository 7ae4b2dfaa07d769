"""A scope's record as it came, with nothing known of its timing."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.gui.plots.envelope import Envelope
from labrc.gui.plots.plot import Columns, Plot, Series
from labrc.gui.work.workbench import Workbench
from labrc.settings.quantities import format_quantity
from labrc_drivers import Trace

_US = 1e6


def volts_of(trace: Trace, codes: NDArray[Any]) -> NDArray[np.float64]:
    volts: NDArray[np.float64] = codes.astype(float) * trace.volts_per_code + trace.offset_v
    return volts


def extent_us(trace: Trace) -> tuple[float, float]:
    return trace.t0_s * _US, (trace.t0_s + len(trace.codes) * trace.dt_s) * _US


def levels_text(trace: Trace) -> str:
    sampled = trace.codes[:: 1 + len(trace.codes) // 100_000]
    low_v, mean_v, high_v = volts_of(
        trace, np.array([trace.codes.min(), sampled.mean(), trace.codes.max()])
    )
    mean, swing = (
        format_quantity(float(f"{volts:.3g}"), "V") for volts in (mean_v, abs(high_v - low_v))
    )
    return f"mean {mean}, {swing} peak to peak{', clipped' if trace.clipped else ''}"


class RawTracePlot(Plot):
    def __init__(self, workbench: Workbench, title: str) -> None:
        super().__init__(workbench, title, "Time from the trigger (µs)", "Scope (V)")
        self.trace: Trace | None = None
        self._envelope = Envelope(np.zeros(0))
        self.box.setMouseEnabled(y=False)
        self.box.enableAutoRange(x=False)
        self.home = self._show_all
        self.box.sigXRangeChanged.connect(self._draw_visible)
        self.box.sigResized.connect(self._draw_visible)

    def show_trace(self, trace: Trace) -> None:
        """The zoom stays while the records are of one length."""
        before, self.trace, self._envelope = self.trace, trace, Envelope(trace.codes)
        if before is None or not np.allclose(extent_us(before), extent_us(trace), 0.01, 1e-6):
            self._show_all()
        self._draw_visible()

    def _show_all(self) -> None:
        if self.trace is not None:
            low, high = extent_us(self.trace)
            self.box.setLimits(xMin=low, xMax=high)
            self.box.setXRange(low, high, padding=0)

    def _draw_visible(self) -> None:
        if (trace := self.trace) is None:
            return
        view_s = np.array(self.box.viewRange()[0]) / _US
        first, last = (max(0, int(edge)) for edge in (view_s - trace.t0_s) // trace.dt_s)
        samples, codes = self._envelope.outline(first, last + 2, max(self.width(), 300))
        times_us = (trace.t0_s + samples * trace.dt_s) * _US
        self.draw([Series("trace", times_us, volts_of(trace, codes), width=1.3)])
        self.table = partial(samples_of, trace, first, last + 2)


def samples_of(trace: Trace, first: int, stop: int) -> Columns:
    """Every sample in view, and not only its outline."""
    codes = trace.codes[first:stop]
    times_s = trace.t0_s + (first + np.arange(len(codes))) * trace.dt_s
    return {"time_s": times_s, "scope_v": volts_of(trace, codes)}
