"""Bursts of held levels, at a chosen light and bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labrc.acquisition.clock import nearest_time_s, points_and_rate
from labrc.bench.capture import RECORD_SLACK_S, RECORD_STRETCH, adc_step_v
from labrc.bench.session import Session
from labrc.calibration.light import Light, set_and_read
from labrc.calibration.result import Array, Fit, points_only
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.support.seeds import random_stream

MAX_BURSTS = 80
REST_LEVELS = 24
"""Every random drive begins with so many levels of 0 V."""
_RAMPED_POINTS = 16
_FEWEST_SAMPLES_PER_LEVEL = 3
_FEWEST_LEVELS = 600
_FEWEST_POINTS = {"AWG": 2000, "scope": 4000}
_SHOWN_SAMPLES = 2000


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    number: int
    levels_v: Array
    level_s: float
    ramp_points: int
    """How many points held a level on an AWG that joins its points by lines; otherwise 0."""
    light: float
    """The setting of `Light`."""
    bias_v: float
    volts: Array
    t0_s: float
    dt_s: float
    span_v: float
    step_v: float
    """Of the scope's ADC; 0 if it gives floats."""
    noise_v: float
    """The scope's noise in the dark and its ADC's rounding, together."""

    @property
    def times_s(self) -> Array:
        return self.t0_s + self.dt_s * np.arange(len(self.volts))

    @property
    def rest_v(self) -> float:
        """Before the drive arrives."""
        return float(self.volts[: int(REST_LEVELS / 2 * self.level_s / self.dt_s)].mean())

    def drive_v(self, lag_s: float) -> Array:
        """At each sample, as it was `lag_s` earlier."""
        level = np.floor((self.times_s - lag_s) / self.level_s).astype(np.intp)
        return self.levels_v.take(level, mode="clip")


class Prober:
    def __init__(self, session: Session, progress: Progress, show: Callable[[Fit], None]) -> None:
        self._session, self._progress = session, progress
        self._quiet = progress.nested()
        self._awg, self._scope = session.awg.capabilities(), session.scope.capabilities()
        for instrument, held in (("AWG", self._awg.max_points), ("scope", self._scope.max_points)):
            if held < _FEWEST_POINTS[instrument]:
                raise _too_small(instrument, held, _FEWEST_POINTS[instrument])
        self._first_burst = session.capturer.bursts
        self.check, self.show = progress.check, show
        self.stage = "Calibrating"
        self.light = Light(session, self._quiet)
        # At the very limit, an AWG may refuse its amplitude and offset once they are rounded.
        self.max_drive_v = 0.98 * session.bench.max_vpp / 2
        self.bias_limits_v = session.bias.limits
        self.bias_v = math.nan
        self.noise_v = 0.0
        self.lag_s = self.lag_doubt_s = 0.0
        """The scope sees the drive between `lag_s - lag_doubt_s` and about `lag_s` late."""
        self.settling_s = 0.0
        """How long a DC block takes to forget the last burst and the last setting."""

    @property
    def bursts(self) -> int:
        return self._session.capturer.bursts - self._first_burst

    def begin(self, stage: str) -> None:
        self.stage = stage
        self._progress.step(stage, self.bursts, MAX_BURSTS)

    def most_levels(self, level_s: float) -> int:
        """That a burst can hold, beside the wait for its lag."""
        rate_hz = min(_FEWEST_SAMPLES_PER_LEVEL / level_s, self._scope.max_rate_hz)
        record_s = (self._session.scope.longest_record_s(rate_hz) - RECORD_SLACK_S) / RECORD_STRETCH
        most = min(self._awg.max_points, 0.98 * record_s / level_s)
        return int(most) - self._waiting_levels(level_s) - 1

    def usable_level_s(self, wanted_s: float) -> float:
        """The nearest that the instruments' rates and memories allow."""
        points = min(self._awg.points_per_step, 2)
        level_s = max(
            wanted_s,
            points / self._awg.max_rate_hz,
            _FEWEST_SAMPLES_PER_LEVEL / self._scope.max_rate_hz,
        )
        for _ in range(60):
            if self.most_levels(level_s) >= _FEWEST_LEVELS:
                break
            level_s *= 1.3
        if clock_hz := self._awg.clock_hz:
            return math.ceil(level_s * clock_hz - 1e-6) / clock_hz
        return level_s

    def bias_at(self, fraction: float) -> float:
        low_v, high_v = self.bias_limits_v
        return low_v + fraction * (high_v - low_v)

    def set_bias(self, bias_v: float) -> None:
        self.check()
        self.bias_v = set_and_read(self._session.bias, bias_v, self._quiet)

    def expect(self, one_v: float, other_v: float, margin: float) -> None:
        self._session.capturer.expect(one_v, other_v, margin)

    def random_levels(self, count: int, peak_v: float, level_s: float) -> Array:
        """New ones for each burst, between stretches of rest, and no more than it can hold."""
        peak_v, count = min(peak_v, self.max_drive_v), min(count, self.most_levels(level_s))
        levels_v = random_stream(self.bursts, "calibration").uniform(-peak_v, peak_v, count)
        levels_v[:REST_LEVELS] = levels_v[-1] = 0.0
        return levels_v

    def play(
        self, levels_v: Array, level_s: float, samples_per_level: int, *, min_fill: float = 0.0
    ) -> Burst:
        """The scope's range stays as last expected, unless the trace clips or fills too little."""
        self.begin(self.stage)
        if not self._session.bench.is_simulated:
            self._progress.wait(self.settling_s)
        level_s = nearest_time_s(level_s, self._awg.clock_hz)
        played_v = np.append(levels_v, np.zeros(self._waiting_levels(level_s)))
        is_ramped = self._awg.points_per_step > 1
        room = min(
            int(self._awg.max_rate_hz * level_s + 1e-6), self._awg.max_points // len(played_v)
        )
        wanted = max(1, min(_RAMPED_POINTS, room)) if is_ramped else 1
        points, awg_rate_hz = points_and_rate(self._awg, level_s, wanted)
        if len(played_v) * points > self._awg.max_points:
            raise _too_small("AWG", self._awg.max_points, len(played_v) * points)
        rate_hz = self._scope_rate_hz(len(played_v), level_s, samples_per_level)
        capture = self._session.capturer.capture(
            np.repeat(played_v, points),
            awg_rate_hz,
            min_scope_rate_hz=rate_hz,
            progress=self._quiet,
            min_fill=min_fill,
        )
        trace, level_s = capture.trace, points / capture.awg.rate_hz
        # A scope may send far more than was asked for.
        stride = max(1, int(1 / (rate_hz * trace.dt_s) + 1e-6))
        from_s, to_s = max(0.0, self.lag_s - self.lag_doubt_s), self.lag_s + len(levels_v) * level_s
        first = max(0, math.ceil((from_s - trace.t0_s) / trace.dt_s))
        codes = trace.codes[first : int((to_s - trace.t0_s) / trace.dt_s) : stride]
        step_v = adc_step_v(trace)
        burst = Burst(
            number=self.bursts,
            levels_v=levels_v,
            level_s=level_s,
            ramp_points=points * is_ramped,
            light=self.light.setting,
            bias_v=self.bias_v,
            volts=codes.astype(np.float64) * trace.volts_per_code + trace.offset_v,
            t0_s=trace.t0_s + first * trace.dt_s,
            dt_s=trace.dt_s * stride,
            span_v=capture.scope.span_v,
            step_v=step_v,
            noise_v=math.hypot(self.noise_v, step_v / math.sqrt(12)),
        )
        shown = slice(None, None, 1 + len(codes) // _SHOWN_SAMPLES)
        times_us, volts = burst.times_s[shown] * 1e6, burst.volts[shown]
        self.show(points_only("random", self.stage, "Time (us)", "Scope (V)", times_us, volts))
        return burst

    def _waiting_levels(self, level_s: float) -> int:
        """A record outlasts its burst by the slack alone, so a long lag needs a longer burst."""
        return max(0, math.ceil((self.lag_s - RECORD_SLACK_S) / level_s))

    def _scope_rate_hz(self, levels: int, level_s: float, samples_per_level: int) -> float:
        record_s = levels * level_s * RECORD_STRETCH * 1.001 + RECORD_SLACK_S
        samples = float(samples_per_level)
        while True:
            rate_hz = min(samples / level_s, self._scope.max_rate_hz)
            if self._session.scope.longest_record_s(rate_hz) >= record_s:
                return rate_hz
            if samples <= _FEWEST_SAMPLES_PER_LEVEL:
                raise _too_small("scope", self._scope.max_points, record_s * rate_hz)
            samples = max(samples / 1.5, _FEWEST_SAMPLES_PER_LEVEL)


def _too_small(instrument: str, held: int, needed: float) -> InputError:
    return InputError(
        f"The {instrument} holds {held:,} points, and calibration needs about {needed:,.0f}. "
        "Use one with more memory, or write [loop] in from data sheets."
    )
