"""A first value of the delay and the filter time, from no guess at all."""

import math
from dataclasses import replace

import numpy as np
from scipy.signal import correlate

from labrc.calibration.joint_fit import fit_loop
from labrc.calibration.probing import Burst, Prober
from labrc.calibration.result import Array
from labrc.support.seeds import random_stream
from labrc_simulator.truth import Truth

_STEP_LEVELS, _BEFORE_STEP = 64, 2
_ECHO_LEVELS = 2000
_EDGE_LEVELS = 300
_LONGEST_DELAY_LEVELS = 600
_REST_LEVELS = 8


def random_levels(prober: Prober, model: Truth, count: int, peak_rad: float) -> Array:
    """New levels for each burst, between stretches of rest."""
    peak_v = min(peak_rad * 2 * model.v_pi_rf_v / math.pi, prober.max_drive_v)
    levels_v = random_stream(prober.bursts, "calibration").uniform(-peak_v, peak_v, count)
    levels_v[:_REST_LEVELS] = levels_v[-_REST_LEVELS:] = 0.0
    return levels_v


def play_step(prober: Prober, model: Truth, window_s: float) -> Burst:
    """A small step, for a loop that is biased to the steepest part of its fringe."""
    step_v = min(0.08 * model.v_pi_rf_v * 2 / math.pi, prober.max_drive_v)
    levels_v = np.where(np.arange(_STEP_LEVELS) < _BEFORE_STEP, -step_v, step_v)
    return prober.play(levels_v, window_s / _STEP_LEVELS, 640)


def step_times_s(step: Burst) -> tuple[float, float]:
    """When the step was played, and how long the response took from 10% to 70%."""
    played_s = _BEFORE_STEP * step.level_s
    before_v = step.volts[step.times_s < 0.9 * played_s].mean()
    share = (step.volts - before_v) / (step.volts[-len(step.volts) // 8 :].mean() - before_v)
    # The running sum turns where the response crosses, however noisy each sample is.
    early, late = (np.argmin(np.cumsum(share - level)) for level in (0.1, 0.7))
    return played_s, max(int(late - early), 2) * step.dt_s


def find_delay(prober: Prober, model: Truth, rise_s: float) -> Truth:
    """`model` with its timing. A step's rise takes a few round trips, which sets the scale."""
    level_s = max(rise_s / 12, prober.shortest_level_s)
    burst = prober.play(random_levels(prober, model, _ECHO_LEVELS, 0.5), level_s, 16)
    v = (burst.volts - model.scope_offset_v) / model.scope_gain_v
    beta = model.gain_per_a * (burst.current_a - model.threshold_a)
    phi = (burst.bias_v - model.bias_null_v) / model.v_pi_bias_v
    phases = (phi + burst.levels_v / model.v_pi_rf_v) * math.pi / 2

    open_loop = np.sin(v.mean() + phases) ** 2
    late = _ECHO_LEVELS - 2 * _EDGE_LEVELS
    first_s = _lag_s(burst, v, open_loop, 0, 0.0, _EDGE_LEVELS)
    last_s = _lag_s(burst, v, open_loop, late, first_s, 4)
    level_s = burst.level_s + (last_s - first_s) / late
    start_s = first_s - _EDGE_LEVELS / 2 * (level_s - burst.level_s)

    # Within a level, v closes a fixed share of its gap to the light. Try every delay for that.
    used = np.arange(2 * _LONGEST_DELAY_LEVELS)
    starts = (used[:, None] + [1 / 8, 3 / 8, 5 / 8]).ravel()
    times = (burst.times_s - start_s) / level_s
    before = np.interp(starts, times, v)
    change = np.interp(starts + 1 / 4, times, v) - before
    phases = np.repeat(phases[used], 3)

    def share_closed(delay: float) -> tuple[float, float]:
        gap = beta * np.sin(np.interp(starts + 1 / 8 - delay, times, v) + phases) ** 2 - before
        return gap @ change / math.sqrt(gap @ gap), gap @ change / (gap @ gap)

    delays = np.append(np.geomspace(0.1, 10, 100), np.arange(10.5, _LONGEST_DELAY_LEVELS, 0.5))
    delay = max(delays, key=share_closed)
    share = min(max(share_closed(delay)[1], 1e-4), 0.98)
    model = replace(
        model,
        delay_s=delay * level_s,
        filter_time_s=level_s / 4 / -math.log1p(-share),
        trigger_delay_s=start_s,
        clock_offset_ppm=(burst.level_s / level_s - 1) * 1e6,
    )
    free = ("delay_s", "filter_time_s", "clock_offset_ppm", "bias_null_v", "gain_per_a")
    return fit_loop(model, [burst], prober.check, free).model


def _lag_s(
    burst: Burst, v: Array, light: Array, first_level: int, about_s: float, reach_levels: float
) -> float:
    """How late a stretch of levels is in the trace. The slope of v jumps at each of their edges."""
    level = (burst.times_s / burst.level_s).astype(int)
    edges = np.diff(light[np.minimum(level, len(light) - 1)])
    edges[(level[1:] < first_level) | (level[1:] >= first_level + _EDGE_LEVELS)] = 0.0
    match = correlate(np.diff(v), edges, method="fft")
    jump = match[2:] - match[:-2]
    lags_s = (np.arange(len(jump)) + 2.5 - len(edges)) * burst.dt_s
    near = np.abs(lags_s - about_s) <= reach_levels * burst.level_s
    return float(lags_s[near][np.argmax(jump[near])])
