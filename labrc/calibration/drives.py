"""Drives for a loop that has a model, which also sets the scope's range for them."""

import math
from dataclasses import replace

import numpy as np

from labrc.calibration.model import Model
from labrc.calibration.probing import REST_LEVELS, Burst, Prober
from labrc.calibration.result import Array
from labrc.calibration.scales import Pace

# Held for a third of a burst each. They show a DC block that takes far longer than the burst.
_SLOW_SHARES = (0.25, -0.2, 0.1)
_LONGEST_WAIT_S = 5.0


def play_random(
    prober: Prober,
    model: Model,
    pace: Pace,
    levels: int,
    peak_rad: float,
    *,
    margin: float = 0.12,
    slow_share: float = 1.0,
) -> Burst:
    peak_v = min(peak_rad / model.drive_rad_per_v, prober.max_drive_v)
    fast_v = peak_v * (1 - slow_share * max(_SLOW_SHARES))
    levels_v = prober.random_levels(levels, fast_v, pace.level_s)
    parts = np.array_split(levels_v[REST_LEVELS:-1], len(_SLOW_SHARES))
    for part, share in zip(parts, _SLOW_SHARES, strict=True):
        part += slow_share * share * peak_v
    expected_v = _expected_v(prober, model, pace, levels_v)
    room_v = 6 * prober.noise_v
    prober.expect(expected_v.min() - room_v, expected_v.max() + room_v, margin)
    return _play(prober, model, pace, levels_v)


def play_quiet(prober: Prober, model: Model, pace: Pace, levels: int) -> Burst:
    """No drive, and a narrow range, to show the light's own noise."""
    levels_v = np.zeros(min(levels, prober.most_levels(pace.level_s)))
    # An AWG needs some amplitude to set its range by.
    levels_v[-3:-1] = np.array([1, -1]) * min(0.04 / model.drive_rad_per_v, prober.max_drive_v)
    rest_v = float(_expected_v(prober, model, pace, levels_v)[0])
    room_v = 0.06 * model.heights_v[prober.light.setting] + 6 * prober.noise_v
    prober.expect(rest_v - room_v, rest_v + room_v, 0.0)
    burst = _play(prober, model, pace, levels_v)
    return replace(burst, volts=burst.volts[: int(0.95 * len(burst.volts))])


def _play(prober: Prober, model: Model, pace: Pace, levels_v: Array) -> Burst:
    # A block that is slower than the burst can show is known too roughly to wait for.
    duration_s = len(levels_v) * pace.level_s
    block_s = min(1 / model.block_per_s, 30 * duration_s) if model.block else 0.0
    prober.settling_s = min(8 * block_s, _LONGEST_WAIT_S)
    return prober.play(levels_v, pace.level_s, pace.samples_per_level)


def _expected_v(prober: Prober, model: Model, pace: Pace, levels_v: Array) -> Array:
    planned = Burst(
        number=-1,
        levels_v=levels_v,
        level_s=pace.level_s,
        ramp_points=0,
        light=prober.light.setting,
        bias_v=prober.bias_v,
        volts=np.empty(pace.samples_per_level * len(levels_v)),
        t0_s=model.lag_s,
        dt_s=pace.level_s / pace.samples_per_level,
        span_v=math.nan,
        step_v=0.0,
        noise_v=0.0,
    )
    return model.predicted_v(planned)
