"""The fringe's height against the laser's current, or against the attenuator's decibels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from labrc.calibration.result import Array, CalibrationFailed

# A bend or a slope is kept if it is so many standard errors, and changes the light by this share.
_SIGNIFICANT, _WORTH = 4.0, 2e-3


@dataclass(frozen=True, kw_only=True)
class GainLaw:
    """`scale_v * x^power / (1 + bend x)`, with x the setting of the light above `threshold`."""

    scale_v: float
    threshold: float = 0.0
    bend: float = 0.0
    power: float = 1.0

    def height_v(self, setting: ArrayLike) -> Array:
        above = np.maximum(np.subtract(setting, self.threshold), 0)
        height_v: Array = self.scale_v * above**self.power / (1 + self.bend * above)
        return height_v


def fit_gain_law(
    settings: Array, heights_v: Array, errors: Array, *, is_attenuated: bool
) -> tuple[GainLaw, GainLaw]:
    """The law and its standard errors. `errors` are relative, and the last setting is the top."""
    slope, at_zero = np.polyfit(settings, heights_v, 1)
    if not slope * settings[-1] > 0.2 * heights_v[-1]:
        knob = "attenuator" if is_attenuated else "laser's current"
        raise CalibrationFailed(
            f"The light does not follow the {knob}: the fringe stays between "
            f"{heights_v.min():.3g} and {heights_v.max():.3g} V high. Check that this instrument "
            "is the one in the loop, and that no amplifier levels the light."
        )
    top = float(settings[-1])
    if is_attenuated:
        start = {"scale_v": heights_v[-1] / top, "power": 1.0}
        extra, usual, units = "power", 1.0, np.array([start["scale_v"], 1.0])
    else:
        threshold = min(-at_zero / slope, 0.999 * settings.min())
        start = {"scale_v": slope, "threshold": threshold, "bend": 0.0}
        extra, usual = "bend", 0.0
        units = np.array([slope, top - threshold, 1 / (top - threshold)])

    def fitted(count: int) -> tuple[dict[str, float], dict[str, float]]:
        keys, origin = list(start)[:count], np.array(list(start.values()))[:count]

        def decode(moves: Array) -> dict[str, float]:
            return dict(zip(keys, (origin + moves * units[:count]).tolist(), strict=True))

        found = least_squares(
            lambda moves: (GainLaw(**decode(moves)).height_v(settings) / heights_v - 1) / errors,
            np.zeros(count),
        )
        scatter = max(1.0, 2 * found.cost / max(len(settings) - count, 1))
        variances = np.diag(np.linalg.inv(found.jac.T @ found.jac + 1e-3 * np.eye(count)))
        spread = np.sqrt(scatter * variances) * units[:count]
        return decode(found.x), dict(zip(keys, spread.tolist(), strict=True))

    values, spread = fitted(len(start))
    departure = values[extra] - usual
    size = abs(departure) if is_attenuated else departure
    if size < max(_SIGNIFICANT * spread[extra], _WORTH * units[-1]):
        plain, _ = fitted(len(start) - 1)
        # What the rejected law would have changed stays in doubt.
        spread = {key: math.hypot(spread[key], (plain[key] - values[key]) / 2) for key in plain}
        values = plain
    return GainLaw(**values), GainLaw(**({"power": 0.0} | spread))
