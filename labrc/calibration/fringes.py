"""A first value of both V-pi, from one drive that is played at several biases in faint light.

With little feedback, the response at a phase p is

    height / 2 * filter(1 - cos(2 p) cos(2 k u) + sin(2 p) sin(2 k u)).

For the right k the two weights lie on a circle, round which the bias turns them evenly.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labrc.calibration.model import Model
from labrc.calibration.probing import Burst

# The drive's peak, and the phase at either end of the bias range from its middle.
_DRIVE_RAD = np.geomspace(0.08, 3.5, 15)
_BIAS_RAD = np.append(np.geomspace(0.002, 1.5, 50), np.arange(1.53, 60, 0.03))


def with_fringe(timing: Model, scan: Sequence[Burst], dark_v: float) -> Model:
    """`timing` with the plain sinusoid in drive and bias that best fits the scan."""
    first = scan[0]
    bias_v = np.array([burst.bias_v for burst in scan])
    traces_v = np.array([np.interp(first.times_s, b.times_s, b.volts) for b in scan])
    traces_v -= traces_v.mean(axis=1, keepdims=True)
    rates = np.append(-_BIAS_RAD, _BIAS_RAD) / (np.ptp(bias_v) / 2)
    cos, sin = np.cos(2 * np.outer(rates, bias_v)), np.sin(2 * np.outer(rates, bias_v))
    # For each rate and burst: how the circle's two components weigh the even and the odd term.
    mixing = np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)
    best = (-math.inf, 0.0, 0.0, 0j)
    for drive_rad_per_v in _DRIVE_RAD / np.abs(first.levels_v).max():
        unit = replace(
            timing, heights_v={first.light: 2.0}, drive_rad_per_v=drive_rad_per_v, bias_rad_per_v=0
        )
        terms = np.array([replace(unit, phase_rad=p).predicted_v(first) for p in (0, math.pi / 4)])
        terms -= terms.mean(axis=1, keepdims=True)
        normal = np.einsum("rbij,rbik->rjk", mixing, (terms @ terms.T) @ mixing)
        overlap = np.einsum("rbij,bi->rj", mixing, traces_v @ terms.T)
        circle = np.linalg.solve(normal, overlap[..., None])[..., 0]
        explained = (circle * overlap).sum(axis=1)
        at = int(np.argmax(explained))
        if explained[at] > best[0]:
            best = (explained[at], drive_rad_per_v, rates[at], complex(*circle[at]))
    _, drive_rad_per_v, bias_rad_per_v, radius_v = best
    rest_v = float(np.mean([burst.rest_v for burst in scan]))
    # With no DC at the scope, an inverting receiver is the same as a quarter turn of the phase.
    polarity = 1 if timing.block == "receiver" or rest_v > dark_v else -1
    return replace(
        timing,
        polarity=polarity,
        offset_v=rest_v if timing.block == "receiver" else dark_v,
        heights_v={first.light: max(2 * abs(radius_v), 1e-9)},
        drive_rad_per_v=float(drive_rad_per_v),
        bias_rad_per_v=float(bias_rad_per_v),
        phase_rad=float(np.angle(polarity * radius_v)) / 2,
    )
