"""How fast and how hard to drive a loop of which nothing is known. No model is assumed."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from labrc.calibration.first_light import QUIET_LEVELS, Glimpse, of_every_size
from labrc.calibration.probing import REST_LEVELS, Burst, Prober

_LEVELS = 384
_SAMPLES_PER_LEVEL = 8
_FASTER = 6
_MAX_TRIES = 8
# A response that only copies its levels forgets in half of one. One that takes longer than this
# shows the filter, and takes about so much of its group delay.
_RESOLVED_LEVELS = 0.9
_FORGETS_IN_FILTER_TIMES = 0.65
_MOST_LAG_LEVELS = 800
_DOUBT_LEVELS = 8
_SIZES = 9
_LEVELS_PER_SIZE = 96


@dataclass(frozen=True, kw_only=True)
class Pace:
    level_s: float
    samples_per_level: int


def pace_for(prober: Prober, filter_s: float, least_level_s: float) -> Pace:
    """Levels of about one filter time, and samples that resolve the filter."""
    level_s = prober.usable_level_s(max(filter_s, least_level_s))
    return Pace(level_s=level_s, samples_per_level=min(round(4 * level_s / filter_s), 32))


def find_pace(prober: Prober, glimpse: Glimpse, delay_hint_s: float) -> Pace:
    """Quicken random levels until the response is slower than they are. Sets the prober's lag."""
    prober.begin("Finding the time scale")
    burst, quiet_levels, peak_v = glimpse.burst, QUIET_LEVELS, prober.max_drive_v
    for tries in range(_MAX_TRIES):
        onset_s = _onset_s(burst, quiet_levels)
        prober.lag_s = max(0.0, onset_s - quiet_levels * burst.level_s)
        memory_s = _memory_s(burst, onset_s)
        prober.lag_doubt_s = _DOUBT_LEVELS * max(burst.level_s, memory_s / 2)
        is_resolved = memory_s > _RESOLVED_LEVELS * burst.level_s
        if is_resolved and tries and memory_s < 7 * burst.level_s:
            break
        wanted_s = memory_s / 2 if is_resolved else burst.level_s / _FASTER
        level_s = prober.usable_level_s(max(wanted_s, prober.lag_s / _MOST_LAG_LEVELS / 2))
        if tries and 0.7 < level_s / burst.level_s < 1.4:
            break
        levels_v = of_every_size(prober.random_levels(_LEVELS, peak_v, level_s), peak_v)
        # A strong start, so that the onset is sharp.
        levels_v[REST_LEVELS : REST_LEVELS + 4] = peak_v * np.array([1, -0.37, 0.13, -0.8])
        burst, quiet_levels = prober.play(levels_v, level_s, _SAMPLES_PER_LEVEL), REST_LEVELS
    own_s = math.sqrt(max(0.0, memory_s**2 - (burst.level_s / 2) ** 2))
    filter_s = max(own_s / _FORGETS_IN_FILTER_TIMES, burst.level_s / 4)
    return pace_for(prober, filter_s, max(prober.lag_s, delay_hint_s) / _MOST_LAG_LEVELS)


def _onset_s(burst: Burst, quiet_levels: int) -> float:
    """When the signal leaves its rest. A running sum turns there, however noisy each sample is."""
    quiet_v = burst.volts[: int(0.6 * quiet_levels * burst.level_s / burst.dt_s)]
    energy = (burst.volts - quiet_v.mean()) ** 2
    between = quiet_v.var() + 0.15 * max(0.0, energy.mean() - quiet_v.var())
    # An onset cannot lie in the last fifth, or no response would have been seen.
    turn = np.argmin(np.cumsum(energy - 1.1 * between)[: int(0.8 * len(energy))])
    return burst.t0_s + int(turn) * burst.dt_s


def _memory_s(burst: Burst, onset_s: float) -> float:
    """The time over which the response changes by half of all that it soon does."""
    volts = burst.volts[burst.times_s >= onset_s]
    volts = volts - volts.mean()
    reach = min(int(24 * burst.level_s / burst.dt_s), len(volts) // 3)
    size = fft.next_fast_len(len(volts) + reach, real=True)
    products = fft.irfft(np.abs(fft.rfft(volts, size)) ** 2, size)[:reach]
    power, lags = np.append(0, np.cumsum(volts**2)), np.arange(reach)
    squares = power[len(volts) - lags] + power[-1] - power[lags]
    change = (squares - 2 * products) / (len(volts) - lags)
    # White noise adds the same at every lag.
    change = np.maximum.accumulate(change[1:] - min(change[1], 2 * burst.noise_v**2))
    return float(np.interp(change[-1] / 2, change, lags[1:])) * burst.dt_s


def find_drive_v(prober: Prober, pace: Pace) -> float:
    """A drive that turns the modulator by roughly a radian, or as near as is allowed."""
    prober.begin("Finding the drive's size")
    levels_v = prober.random_levels(_SIZES * _LEVELS_PER_SIZE, prober.max_drive_v, pace.level_s)
    each = (len(levels_v) - REST_LEVELS) // _SIZES
    sizes = 2.0 ** np.arange(1 - _SIZES, 1)
    levels_v[REST_LEVELS:][: each * _SIZES] *= np.repeat(sizes, each)
    burst = prober.play(levels_v, pace.level_s, pace.samples_per_level)
    part = ((burst.times_s - prober.lag_s) / burst.level_s - REST_LEVELS) / each
    powers = np.array([burst.volts[np.abs(part - k - 0.5) < 0.4].var() for k in range(_SIZES)])
    response = np.maximum.accumulate(np.sqrt(np.maximum(powers - powers.min(), 0)))
    # The response grows with the drive until that spans the fringe.
    size = 2 ** np.interp(0.6 * response[-1], response, np.log2(sizes))
    return float(min(1.25 * size, 1.0) * prober.max_drive_v)
