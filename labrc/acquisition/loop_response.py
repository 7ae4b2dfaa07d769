"""Reading phi and the exact timing from a trace, by the parts that a loop is known to have.

The trace itself gives the feedback, so the light is a sinusoid of a known angle, and a linear fit
finds its phase. That needs no slope of the fringe and no DC, and holds at any gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import MARKER_NODES, Layout
from labrc.settings.loop import KnownLoop, StatedLoop
from labrc.storage.shot import Timing
from labrc_drivers import InstrumentError, Trace
from labrc_simulator.compiling import compiled
from labrc_simulator.filters import Modes, first_order_step, low_pass_steps

Array = NDArray[np.float64]
AnyLoop = KnownLoop | StatedLoop

_FIT_SAMPLES_PER_NODE = 16
_STEPS_PER_FILTER_TIME = 12
_STEPS_PER_NODE = (12, 64)
_LEAD_NODES = 24
_MIN_EXPLAINED = 0.5
# The parts time a marker if they miss no more of its variance than this, beyond the noise.
_BORNE_MISFIT = 0.01


def read_phi(
    trace: Trace, timing: Timing, phases: Array, layout: Layout, loop: KnownLoop, beta: float
) -> float:
    """Fit `volts = level + amplitude * filtered(sin^2(amplified(echo + drive) + phi))`."""
    # From rest, so the state of a DC block is known.
    first = layout.start_marker - _LEAD_NODES
    stretch = _Stretch(trace, timing, phases, layout, loop, slice(first, layout.total_nodes - 1))
    rad_per_v = 1 / loop.scope_gain_v if loop.scope_gain_v else stretch.best_rad_per_v(beta)
    fit = stretch.timed(rad_per_v) if _has_parts(loop) else stretch.fit(rad_per_v)
    if not fit.misfit < 1 - _MIN_EXPLAINED:
        raise InstrumentError(
            f"The bias lock cannot read phi: the loop's model explains {1 - fit.misfit:.0%} of "
            "its probe. Run `labrc calibrate` again, or switch acquisition.bias_lock off."
        )
    sign = math.copysign(1.0, rad_per_v)
    phi = float(np.angle(-sign * fit.wave_v) / 2)
    if loop.scope_offset_v is None and loop.dc_block is None:
        # The echo was counted from 0 V, and the fit shows where the dark really is.
        phi += rad_per_v * (fit.level_v - sign * abs(fit.wave_v))
    return phi


def timing_by_parts(
    trace: Trace, timing: Timing, phases: Array, layout: Layout, loop: AnyLoop
) -> Timing:
    """`timing` with the loop's parts, and made exact if they explain both markers.

    A response of high order begins so softly that a fit without them errs by tenths of a node.
    """
    if not (_has_parts(loop) and loop.filter_time_s):
        return timing
    timing = replace(
        timing,
        filter_order=loop.filter_order or 1,
        filter_shape=loop.filter_shape or "bessel",
        edge_nodes=(loop.awg_edge_s or 0.0) / timing.node_time_s,
    )
    if not loop.scope_gain_v:
        return timing
    shifts, starts = [], (layout.start_marker, layout.end_marker)
    for start in starts:
        nodes = slice(start - _LEAD_NODES, start + MARKER_NODES)
        stretch = _Stretch(trace, timing, phases, layout, loop, nodes, is_from_rest=False)
        fit = stretch.timed(1 / loop.scope_gain_v)
        if not fit.misfit < 1.5 * (1 - timing.marker_fit) + _BORNE_MISFIT:
            return timing
        shifts.append(fit.shift)
    stretching = (shifts[1] - shifts[0]) / (starts[1] - starts[0])
    shift = shifts[0] + stretching * (layout.data - starts[0] - MARKER_NODES / 2)
    return replace(
        timing,
        start_s=timing.start_s + shift * timing.node_time_s,
        node_time_s=timing.node_time_s * (1 + stretching),
        clock_offset_ppm=(1e6 + timing.clock_offset_ppm) / (1 + stretching) - 1e6,
    )


def _has_parts(loop: AnyLoop) -> bool:
    return bool((loop.filter_order or 1) > 1 or loop.dc_block or loop.awg_edge_s)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Fit:
    shift: float
    """How many nodes later than `timing` says the response comes."""
    level_v: float
    wave_v: complex
    residual: Array
    """In units of the trace's standard deviation."""

    @property
    def misfit(self) -> float:
        return float(np.mean(self.residual**2))


class _Stretch:
    """Some nodes of a burst, which begin quietly. Times are in nodes from the first of them."""

    def __init__(
        self,
        trace: Trace,
        timing: Timing,
        phases: Array,
        layout: Layout,
        loop: AnyLoop,
        nodes: slice,
        *,
        is_from_rest: bool = True,
    ) -> None:
        self._loop, self._echo_nodes, node_s = loop, layout.echo_nodes, timing.node_time_s
        self._is_from_rest = is_from_rest
        origin_s = timing.start_s + (nodes.start - layout.data) * node_s - trace.t0_s
        first = max(0, int((origin_s - (layout.echo_nodes + 4) * node_s) / trace.dt_s))
        last = int((origin_s + (nodes.stop - nodes.start - 2) * node_s) / trace.dt_s)
        stride = max(1, int(node_s / trace.dt_s / _FIT_SAMPLES_PER_NODE))
        codes = trace.codes[first:last:stride]
        self._volts = codes.astype(np.float64) * trace.volts_per_code + trace.offset_v
        self._times = ((first + stride * np.arange(len(codes))) * trace.dt_s - origin_s) / node_s
        self._used = self._times >= _LEAD_NODES - 2
        self._filter_nodes = (loop.filter_time_s or 0.0) / node_s or timing.filter_nodes
        fewest, most = _STEPS_PER_NODE
        self._steps = min(max(math.ceil(_STEPS_PER_FILTER_TIME / self._filter_nodes), fewest), most)
        self._block_nodes = (loop.dc_block_time_s or math.inf) / node_s
        drive = np.repeat(phases[nodes], self._steps)
        self._drive = drive - self._high_passed(drive, (loop.awg_edge_s or 0.0) / node_s)
        self._ends = np.arange(1, len(drive) + 1) / self._steps
        self._dark_v = loop.scope_offset_v or 0.0
        if loop.dc_block == "receiver" and is_from_rest:
            self._dark_v = float(self._volts[~self._used].mean())

    def best_rad_per_v(self, beta: float) -> float:
        """For a loop whose scope gain is not known."""
        # Slow to load, and most shots take no probe.
        from scipy.optimize import minimize_scalar

        # The trace cannot span more than a fringe's height, or two behind a DC block.
        most = (3.0 if self._loop.dc_block == "receiver" else 1.5) * beta / np.ptp(self._volts)
        grid = np.linspace(-most, most, 24)
        best, reach = min(grid, key=lambda value: self.fit(value).misfit), grid[1] - grid[0]
        found = minimize_scalar(
            lambda value: self.fit(value).misfit,
            bounds=(best - reach, best + reach),
            options={"xatol": 1e-4 * reach},
        )
        return float(found.x)

    def timed(self, rad_per_v: float) -> _Fit:
        """Gauss-Newton in the shift and in the filter time, which a data sheet may have wrong."""
        at, nudge = np.zeros(2), 1e-3
        fit = self.fit(rad_per_v)
        for _ in range(8):
            nudged = [self.fit(rad_per_v, *(at + way)).residual for way in nudge * np.eye(2)]
            slopes = (np.array(nudged) - fit.residual) / nudge
            step = np.linalg.lstsq(slopes @ slopes.T, -slopes @ fit.residual, rcond=1e-9)[0]
            step /= max(1.0, 3 * abs(step[0]) / (1 + self._filter_nodes), 3 * abs(step[1]))
            if not (tried := self.fit(rad_per_v, *(at + step))).misfit < fit.misfit:
                break
            at, fit = at + step, tried
            if abs(step[0]) < 0.01:
                break
        return fit

    def fit(self, rad_per_v: float, shift: float = 0.0, slower: float = 0.0) -> _Fit:
        """`slower` is the logarithm of a factor on the filter time. The round trip stays."""
        loop, times = self._loop, self._times - shift
        filter_nodes = self._filter_nodes * math.exp(slower)
        echo_nodes = self._echo_nodes + self._filter_nodes - filter_nodes
        echo_v = np.interp(self._ends - 0.5 / self._steps - echo_nodes, times, self._volts)
        angle = self._drive + rad_per_v * (echo_v - self._dark_v)
        # One noisy sample must not say where the loop rests.
        resting = slice(_LEAD_NODES // 2 * self._steps)
        angle[resting] = angle[resting].mean()
        if loop.dc_block == "amplifier":
            angle = self._high_passed(angle, self._block_nodes)
        if loop.compression_rad:
            angle = loop.compression_rad * np.tanh(angle / loop.compression_rad)
        if loop.dc_block == "modulator":
            angle = self._high_passed(angle, self._block_nodes)
        times, wanted_v = times[self._used], self._volts[self._used]
        kind = loop.filter_order or 1, loop.filter_shape or "bessel"
        modes, rows = low_pass_steps(*kind, filter_nodes * self._steps), [np.ones(len(times))]
        for light in (np.cos(2 * angle), -np.sin(2 * angle)):
            if loop.dc_block == "receiver":
                light = self._high_passed(light, self._block_nodes)
            rows.append(np.interp(times, self._ends, _low_passed(light, *modes)))
        if loop.dc_block and not self._is_from_rest:
            # What the block held before these nodes dies away, in the level or in the phase.
            fading = np.exp(-np.maximum(times, 0) / self._block_nodes)
            fading = (fading - fading.mean()) / (fading.std() + 1e-300)
            rows += [fading * row for row in rows[: 1 if loop.dc_block == "receiver" else 3]]
        basis = np.array(rows)
        weights = np.linalg.lstsq(basis @ basis.T, basis @ wanted_v, rcond=None)[0]
        return _Fit(
            shift=float(shift),
            level_v=float(weights[0]),
            wave_v=complex(*weights[1:3]),
            residual=(weights @ basis - wanted_v) / wanted_v.std(),
        )

    def _high_passed(self, signal: Array, time_nodes: float) -> Array:
        """The mean during each step, behind a first-order block that has long seen `signal[0]`."""
        passed: Array = _blocked(signal, *first_order_step(time_nodes * self._steps))
        return passed


@compiled
def _blocked(signal: Array, decay: float, mean: float) -> Array:
    passed, held = np.empty(len(signal)), signal[0]
    for n in range(len(signal)):
        gap = signal[n] - held
        passed[n] = mean * gap
        # Denormal numbers are slow.
        held += (1 - decay) * gap + 1e-100
    return passed


@compiled
def _low_passed(light: Array, decays: Modes, shares: Modes) -> Array:
    """At the end of each step, for light that is held during it and has long been `light[0]`."""
    received = np.zeros(len(light))
    for k in range(len(decays)):
        mode = shares[k] * light[0]
        for n in range(len(light)):
            mode += (1 - decays[k]) * (shares[k] * (light[n] + 1e-100) - mode)
            received[n] += mode.real
    return received
