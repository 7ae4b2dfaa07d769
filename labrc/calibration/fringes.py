"""The settled loop, which needs no knowledge of its timing.

With y the scope's volts above dark, u the drive and V the bias,

    y = A sin^2(c y + k u + b V + p),    A = slope (I - threshold).

The feedback `c y` leans each fringe over by beta = c A, so its shape gives the loop's gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from labrc.calibration.result import Array

_SEARCH_STEP_RAD = 0.15
# The phase at either end of the range, from its middle.
_MAX_DRIVE_RAD = 38.0
_MAX_BIAS_RAD = 60.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Staircase:
    """The settled response to each of a set of drives, at one current and bias."""

    current_a: float
    bias_v: float
    drive_v: Array
    light_v: Array

    @property
    def peak_v(self) -> float:
        return float(self.light_v[np.argmax(np.abs(self.light_v))])


@dataclass(frozen=True, kw_only=True)
class Fringe:
    slope_v_per_a: float
    threshold_a: float
    feedback_rad_per_v: float
    drive_rad_per_v: float
    bias_rad_per_v: float
    phase_rad: float
    ceiling_v: float = math.inf
    misfit_v: float = math.nan
    feedback_error: float = math.nan
    """The standard error of `feedback_rad_per_v`."""

    def height_v(self, current_a: float) -> float:
        return self.slope_v_per_a * (current_a - self.threshold_a)

    def bias_for(self, phi: float, near_v: float, limits_v: tuple[float, float]) -> float:
        """The bias nearest to `near_v` that gives `phi`. The limits span a fringe or more."""
        period_v = math.pi / abs(self.bias_rad_per_v)
        bias_v = (phi - self.phase_rad) / self.bias_rad_per_v
        lowest_v = limits_v[0] + (bias_v - limits_v[0]) % period_v
        choices = np.arange(lowest_v, max(limits_v[1], lowest_v + period_v / 2), period_v)
        return float(choices[np.argmin(np.abs(choices - near_v))])


def search_fringe(scan: list[Staircase]) -> Fringe:
    """The plain sinusoid in drive and bias that best fits staircases at one current."""
    drive_v, bias_v = scan[0].drive_v, np.array([stairs.bias_v for stairs in scan])
    light_v = np.array([stairs.light_v for stairs in scan])
    drive_rates = _rates(_MAX_DRIVE_RAD) / (np.ptp(drive_v) / 2)
    bias_rates = np.append(-_rates(_MAX_BIAS_RAD), _rates(_MAX_BIAS_RAD)) / (np.ptp(bias_v) / 2)
    by_bias = np.exp(2j * np.outer(bias_rates, bias_v))
    by_drive = np.exp(2j * np.outer(drive_v, drive_rates))
    # Least squares of y on 1 and Re(w z), for z = by_bias * by_drive at every pair of rates.
    mean = np.outer(by_bias.mean(axis=1), by_drive.mean(axis=0))
    square = np.outer((by_bias**2).mean(axis=1), (by_drive**2).mean(axis=0)) - mean**2
    power = 1 - np.abs(mean) ** 2
    overlap = by_bias @ (light_v - light_v.mean()) @ by_drive / light_v.size
    weight = 2 * (power * overlap.conj() - square.conj() * overlap)
    weight /= power**2 - np.abs(square) ** 2 + 1e-12
    best = np.unravel_index(np.argmax((weight * overlap).real), weight.shape)
    sign = math.copysign(1.0, light_v.mean())
    return Fringe(
        slope_v_per_a=2 * sign * abs(weight[best]) / scan[0].current_a,
        threshold_a=0.0,
        feedback_rad_per_v=0.0,
        drive_rad_per_v=drive_rates[best[1]],
        bias_rad_per_v=bias_rates[best[0]],
        phase_rad=float(np.angle(-sign * weight[best])) / 2,
    )


def _rates(most_rad: float) -> Array:
    return np.append(np.geomspace(0.02, 1.5, 40), np.arange(1.6, most_rad, _SEARCH_STEP_RAD))


def fit_fringe(start: Fringe, staircases: list[Staircase]) -> Fringe:
    """Refine every value. The threshold needs two currents, and a ceiling a finite start."""
    sizes = [len(stairs.drive_v) for stairs in staircases]
    current_a = np.repeat([stairs.current_a for stairs in staircases], sizes)
    bias_v = np.repeat([stairs.bias_v for stairs in staircases], sizes)
    drive_v = np.concatenate([stairs.drive_v for stairs in staircases])
    light_v = np.concatenate([stairs.light_v for stairs in staircases])
    peak_v, sign = float(np.abs(light_v).max()), math.copysign(1.0, start.slope_v_per_a)
    scales = {
        "feedback_rad_per_v": 1 / peak_v,
        "slope_v_per_a": abs(start.slope_v_per_a),
        "drive_rad_per_v": 1 / np.ptp(drive_v),
        "bias_rad_per_v": 1 / np.ptp(bias_v),
        "phase_rad": 1.0,
    }
    if np.ptp(current_a) > 0:
        scales["threshold_a"] = current_a.max()
    if math.isfinite(start.ceiling_v):
        scales["ceiling_v"] = peak_v

    def decode(moves: Array) -> Fringe:
        steps = zip(scales.items(), moves.tolist(), strict=True)
        return replace(start, **{key: getattr(start, key) + s * move for (key, s), move in steps})

    def misfit(moves: Array) -> Array:
        fringe = decode(moves)
        angle = fringe.feedback_rad_per_v * light_v + fringe.drive_rad_per_v * drive_v
        angle += fringe.bias_rad_per_v * bias_v + fringe.phase_rad
        height_v = abs(fringe.slope_v_per_a) * np.maximum(current_a - fringe.threshold_a, 0)
        model_v = sign * np.minimum(height_v * np.sin(angle) ** 2, fringe.ceiling_v)
        residual: Array = (model_v - light_v) / peak_v
        return residual

    found = least_squares(misfit, np.zeros(len(scales)), max_nfev=60)
    rms = math.sqrt(np.mean(found.fun**2))
    normal = found.jac.T @ found.jac + 1e-12 * np.eye(len(scales))
    error = rms * math.sqrt(abs(np.linalg.inv(normal)[0, 0])) / peak_v
    return replace(decode(found.x), misfit_v=rms * peak_v, feedback_error=error)
