"""Phi, read from the response to a short probe.

The trace itself gives the feedback, so the light is a sinusoid of a known angle, and a linear fit
finds its phase. That needs no slope of the fringe and no DC, and holds at any gain.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import Layout
from labrc.settings.loop import KnownLoop
from labrc.storage.shot import Timing
from labrc_drivers import InstrumentError, Trace
from labrc_simulator.filters import first_order_step, low_pass_steps

Array = NDArray[np.float64]

_FIT_SAMPLES_PER_NODE = 16
_STEPS_PER_FILTER_TIME = 12
_STEPS_PER_NODE = (8, 64)
_MIN_EXPLAINED = 0.5


def read_phi(
    trace: Trace, timing: Timing, phases: Array, layout: Layout, loop: KnownLoop, beta: float
) -> float:
    """Fit `volts = level + amplitude * filtered(sin^2(amplified(echo + drive) + phi))`."""
    probe = _Probe(trace, timing, phases, layout, loop)
    if loop.scope_gain_v:
        rad_per_v = 1 / loop.scope_gain_v
    else:
        # The trace cannot span more than a fringe's height, or two behind a DC block.
        grid = np.linspace(-1.5, 1.5, 24) * beta / np.ptp(probe.volts)
        grid *= 2 if loop.dc_block == "receiver" else 1
        best = min(grid, key=lambda value: probe.misfit(value, 0.0))
        rad_per_v = _least(partial(probe.misfit, shift=0.0), best, grid[1] - grid[0], 1e-4)
    shift = 0.0
    if (loop.filter_order or 1) > 1 or loop.dc_block or loop.awg_edge_s:
        # The markers' timing errs early on such a loop, on purpose.
        shift = _least(partial(probe.misfit, rad_per_v), 0.0, 0.3 + probe.filter_nodes / 3, 3e-3)
    level_v, wave_v, misfit = probe.fit(rad_per_v, shift)
    if not misfit < 1 - _MIN_EXPLAINED:
        raise InstrumentError(
            f"The bias lock cannot read phi: the loop's model explains {1 - misfit:.0%} of its "
            "probe. Run `labrc calibrate` again, or switch acquisition.bias_lock off."
        )
    sign = math.copysign(1.0, rad_per_v)
    phi = float(np.angle(-sign * wave_v) / 2)
    if loop.scope_offset_v is None and loop.dc_block is None:
        # The echo was counted from 0 V, and the fit shows where the dark really is.
        phi += rad_per_v * (level_v - sign * abs(wave_v))
    return phi


def _least(misfit: Callable[[float], float], about: float, reach: float, share: float) -> float:
    # Slow to load, and most shots take no probe.
    from scipy.optimize import minimize_scalar

    bounds = (about - reach, about + reach)
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": share * reach}).x)


class _Probe:
    """Times are in nodes from the burst's start, as the scope sees it."""

    def __init__(
        self, trace: Trace, timing: Timing, phases: Array, layout: Layout, loop: KnownLoop
    ) -> None:
        self._loop, self._layout, node_s = loop, layout, timing.node_time_s
        stride = max(1, int(node_s / trace.dt_s / _FIT_SAMPLES_PER_NODE))
        spacing = stride * trace.dt_s / node_s
        first = (trace.t0_s - timing.start_s) / node_s + layout.data
        codes = trace.codes[::stride][: int((layout.total_nodes - 1 - first) / spacing)]
        self.volts = codes.astype(np.float64) * trace.volts_per_code + trace.offset_v
        self._times = first + spacing * np.arange(len(codes))
        self.filter_nodes = (loop.filter_time_s or 0.0) / node_s or timing.filter_nodes
        fewest, most = _STEPS_PER_NODE
        self._steps = min(max(math.ceil(_STEPS_PER_FILTER_TIME / self.filter_nodes), fewest), most)
        self._block_steps = (loop.dc_block_time_s or math.inf) / node_s * self._steps
        self._drive = np.repeat(phases, self._steps)
        self._drive -= _high_passed(self._drive, (loop.awg_edge_s or 0.0) / node_s * self._steps)
        self._ends = np.arange(1, len(self._drive) + 1) / self._steps
        self._dark_v = loop.scope_offset_v or 0.0
        if loop.dc_block == "receiver":
            self._dark_v = float(self.volts[self._times < layout.start_marker - 2].mean())

    def misfit(self, rad_per_v: float, shift: float) -> float:
        return self.fit(rad_per_v, shift)[2]

    def fit(self, rad_per_v: float, shift: float) -> tuple[float, complex, float]:
        """The level, the complex amplitude, and the share of the variance that is left."""
        loop, times = self._loop, self._times - shift
        echo_times = self._ends - 0.5 / self._steps - self._layout.echo_nodes
        angle = self._drive + rad_per_v * (np.interp(echo_times, times, self.volts) - self._dark_v)
        used = times >= self._layout.start_marker
        # Before the start marker the loop is at rest, and one noisy sample must not say where.
        resting = slice((self._layout.start_marker - 2) * self._steps)
        angle[resting] = angle[resting].mean()
        if loop.dc_block == "amplifier":
            angle = _high_passed(angle, self._block_steps)
        if loop.compression_rad:
            angle = loop.compression_rad * np.tanh(angle / loop.compression_rad)
        if loop.dc_block == "modulator":
            angle = _high_passed(angle, self._block_steps)
        waves = [
            np.interp(times[used], self._ends, self._received(light))
            for light in (np.cos(2 * angle), -np.sin(2 * angle))
        ]
        basis, wanted_v = np.array([np.ones(len(waves[0])), *waves]), self.volts[used]
        weights = np.linalg.lstsq(basis @ basis.T, basis @ wanted_v, rcond=None)[0]
        misfit = np.mean((weights @ basis - wanted_v) ** 2) / wanted_v.var()
        return float(weights[0]), complex(*weights[1:]), float(misfit)

    def _received(self, light: Array) -> Array:
        """At the end of each step, for light that is held during it."""
        from scipy.signal import lfilter

        loop = self._loop
        if loop.dc_block == "receiver":
            light = _high_passed(light, self._block_steps)
        order, shape = loop.filter_order or 1, loop.filter_shape or "bessel"
        received = np.full(len(light), light[0])
        modes = low_pass_steps(order, shape, self.filter_nodes * self._steps)
        for decay, share in zip(*modes, strict=True):
            received += lfilter([share * (1 - decay)], [1, -decay], light - light[0]).real
        return received


def _high_passed(signal: Array, time_steps: float) -> Array:
    """The mean during each step, behind a first-order block that has long seen `signal[0]`."""
    from scipy.signal import lfilter

    decay, mean = first_order_step(time_steps)
    passed: Array = lfilter([mean, -mean], [1, -decay], signal - signal[0])
    return passed
