"""Bursts of held levels at a chosen current and bias, and what a model loop makes of them."""

import math
from dataclasses import dataclass

import numpy as np

from labrc.acquisition.clock import nearest_time_s, points_and_rate
from labrc.bench.capture import RECORD_SLACK_S, RECORD_STRETCH, adc_step_v
from labrc.bench.session import Session
from labrc.calibration.result import Array
from labrc.errors import InputError
from labrc.progress import Progress
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

MAX_BURSTS = 60
# For an AWG that joins its points by lines, the least and the most points to a level: its edges
# must be short, or they would pass for a smaller drive and a longer filter.
_RAMPED_POINTS = (24, 64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    levels_v: Array
    level_s: float
    current_a: float
    bias_v: float
    volts: Array
    t0_s: float
    dt_s: float
    span_v: float
    step_v: float
    """Of the scope's ADC; 0 if it gives floats."""

    @property
    def times_s(self) -> Array:
        return self.t0_s + self.dt_s * np.arange(len(self.volts))

    def predicted_v(self, model: Truth) -> Array:
        rig = Rig(model, 0)
        rig.current_a, rig.bias_v = self.current_a, self.bias_v
        return rig.respond(
            self.levels_v, 1 / self.level_s, t0_s=self.t0_s, dt_s=self.dt_s, points=len(self.volts)
        )


class Prober:
    def __init__(self, session: Session, progress: Progress) -> None:
        self._session, self._progress = session, progress
        self._quiet = progress.nested()
        self._awg, self._scope = session.awg.capabilities(), session.scope.capabilities()
        self._first_burst = session.capturer.bursts
        self.check = progress.check
        self.stage = "Calibrating"
        self.max_drive_v = session.bench.max_vpp / 2
        self.max_current_a = session.bench.max_current_a
        self.bias_limits_v = session.bias.limits
        self.current_a = self.bias_v = math.nan

    @property
    def bursts(self) -> int:
        return self._session.capturer.bursts - self._first_burst

    @property
    def shortest_level_s(self) -> float:
        points = 1 if self._awg.points_per_step == 1 else _RAMPED_POINTS[0]
        return max(points / self._awg.max_rate_hz, 4 / self._scope.max_rate_hz)

    @property
    def most_levels(self) -> int:
        return min(self._awg.max_points, self._scope.max_points // 8)

    def bias_at(self, fraction: float) -> float:
        low_v, high_v = self.bias_limits_v
        return low_v + fraction * (high_v - low_v)

    def set_bias(self, bias_v: float) -> None:
        self.bias_v = self._set("bias", bias_v)

    def set_current(self, current_a: float) -> None:
        self.current_a = self._set("laser", current_a)

    def _set(self, role: str, value: float) -> float:
        """Returns what the instrument holds, which it may have rounded."""
        output = getattr(self._session, role)
        self._progress.step(self.stage, self.bursts, MAX_BURSTS)
        # No more digits than someone who sets it by hand is asked for.
        value = min(max(float(f"{value:.4g}"), output.limits[0]), output.limits[1])
        output.set(value, self._quiet)
        held = output.read()
        return value if held is None else float(held)

    def expect(self, one_v: float, other_v: float, margin: float) -> None:
        self._session.capturer.expect(one_v, other_v, margin)

    def play(
        self, levels_v: Array, level_s: float, samples_per_level: int, *, min_fill: float = 0.0
    ) -> Burst:
        """The scope's range stays as last expected, unless the trace clips or fills too little."""
        self._progress.step(self.stage, self.bursts, MAX_BURSTS)
        level_s = nearest_time_s(level_s, self._awg.clock_hz)
        points = 1 if self._awg.points_per_step == 1 else _RAMPED_POINTS[1]
        room = min(int(self._awg.max_rate_hz * level_s), self._awg.max_points // len(levels_v))
        points, awg_rate_hz = points_and_rate(self._awg, level_s, max(1, min(points, room)))
        rate_hz = min(samples_per_level / level_s, self._scope.max_rate_hz)
        record_s = len(levels_v) * level_s * RECORD_STRETCH * 1.001 + RECORD_SLACK_S
        while self._session.scope.longest_record_s(rate_hz) < record_s and rate_hz * level_s >= 4:
            rate_hz /= 2
        if self._session.scope.longest_record_s(rate_hz) < record_s:
            raise _too_small("scope", self._scope.max_points, record_s * rate_hz)
        if len(levels_v) * points > self._awg.max_points:
            raise _too_small("AWG", self._awg.max_points, len(levels_v) * points)
        capture = self._session.capturer.capture(
            np.repeat(levels_v, points),
            awg_rate_hz,
            min_scope_rate_hz=rate_hz,
            progress=self._quiet,
            min_fill=min_fill,
        )
        trace, level_s = capture.trace, points / capture.awg.rate_hz
        # A scope may send far more than was asked for.
        stride = max(1, int(1 / (rate_hz * trace.dt_s) + 1e-6))
        first = max(0, math.ceil(-trace.t0_s / trace.dt_s))
        codes = trace.codes[first : int((len(levels_v) * level_s - trace.t0_s) / trace.dt_s)]
        return Burst(
            levels_v=levels_v,
            level_s=level_s,
            current_a=self.current_a,
            bias_v=self.bias_v,
            volts=codes[::stride].astype(np.float64) * trace.volts_per_code + trace.offset_v,
            t0_s=trace.t0_s + first * trace.dt_s,
            dt_s=trace.dt_s * stride,
            span_v=capture.scope.span_v,
            step_v=adc_step_v(trace),
        )


def _too_small(instrument: str, held: int, needed: float) -> InputError:
    return InputError(
        f"The {instrument} holds {held:,} points, and calibration needs about {needed:,.0f}. "
        "Use one with more memory, or write [loop] in from data sheets."
    )
