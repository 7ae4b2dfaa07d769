"""From the joint fit to stated values, or to a refusal."""

import math
from dataclasses import replace

from labrc.calibration.joint_fit import LoopFit
from labrc.calibration.result import CalibrationFailed
from labrc.settings.loop import Loop

_STANDARD_ERRORS = 4
# The model's own integration error, as a share of each value's scale.
_FLOOR = 2e-4
_MAX_UNEXPLAINED = 0.2


class TooNoisy(CalibrationFailed):
    """More samples might pin the value down."""


def stated_values(
    fit: LoopFit, limits_v: tuple[float, float], top_current_a: float, dark_v: float
) -> tuple[Loop, Loop]:
    """The loop and its uncertainty, with the null that is nearest to zero within the limits."""
    if not fit.unexplained < _MAX_UNEXPLAINED:
        raise CalibrationFailed(
            f"The fit of the loop failed: it misses by {fit.unexplained:.0%} of the signal. If "
            "the delay is over 200 us, give a hint for it. Else look for a drifting bias, an "
            "amplifier that clips or blocks DC, or a second filter in the loop."
        )
    model = fit.model
    fringes = _fringes_to_null(model.bias_null_v, 2 * model.v_pi_bias_v, limits_v)
    model = replace(model, bias_null_v=model.bias_null_v + 2 * fringes * model.v_pi_bias_v)
    above_a = top_current_a - model.threshold_a
    # For each key, its scale and the most that noise may leave open.
    bounds = {
        "v_pi_bias_v": (model.v_pi_bias_v, 0.02 * model.v_pi_bias_v),
        "bias_null_v": (model.v_pi_bias_v, 0.01 * model.v_pi_bias_v),
        "v_pi_rf_v": (model.v_pi_rf_v, 0.02 * model.v_pi_rf_v),
        "threshold_a": (above_a, max(0.5e-3, 0.01 * above_a)),
        "gain_per_a": (model.gain_per_a, 0.03 * model.gain_per_a),
        "delay_s": (model.filter_time_s, 0.001 * model.delay_s),
        "filter_time_s": (4 * model.filter_time_s, 0.03 * model.filter_time_s),
        "scope_gain_v": (abs(model.scope_gain_v), 0.03 * abs(model.scope_gain_v)),
        "scope_offset_v": (0.1 * abs(model.scope_gain_v), 0.01 * abs(model.scope_gain_v)),
    }
    values, uncertainty = {}, {}
    for key, (scale, most) in bounds.items():
        weights = {key: 1.0} | ({"v_pi_bias_v": 2.0 * fringes} if key == "bias_null_v" else {})
        value, from_noise = getattr(model, key), _STANDARD_ERRORS * fit.error(**weights)
        if not from_noise <= most:
            raise TooNoisy(
                f"The fit cannot pin down {key}: it gives {value:.4g} ± {from_noise:.2g}, and "
                f"± {most:.2g} is needed. The loop reached a gain of "
                f"{model.gain_per_a * above_a:.2g}. Cut the noise, or raise laser.max_current_a "
                "or awg.max_vpp if that is safe."
            )
        plus_minus = from_noise + scale * (_FLOOR + fit.unexplained)
        if key == "scope_offset_v":
            # The fit finds it at the nulls, where a real modulator leaks some light.
            plus_minus += abs(value - dark_v)
        # Three digits beyond the uncertainty, so that rounding costs the twin nothing.
        digits = 3 - math.floor(math.log10(plus_minus))
        values[key], uncertainty[key] = (
            round(float(value), digits),
            round(float(plus_minus), digits - 2),
        )
    values["threshold_a"] = max(values["threshold_a"], 0.0)
    return Loop(**values), Loop(**uncertainty)


def _fringes_to_null(null_v: float, period_v: float, limits_v: tuple[float, float]) -> int:
    first = math.ceil((limits_v[0] - null_v) / period_v)
    last = math.floor((limits_v[1] - null_v) / period_v)
    return min(max(round(-null_v / period_v), first), last)
