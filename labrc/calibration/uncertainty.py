"""From the joint fit to the values of a record, each with its uncertainty."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from labrc.calibration.gain_law import GainLaw, fit_gain_law
from labrc.calibration.joint_fit import Key, LoopFit
from labrc.calibration.probing import Prober
from labrc.settings.loop import Loop, MeasuredParts

_STANDARD_ERRORS = 4
# The model's own integration error, as a share of each value's scale.
_FLOOR = 2e-4
# A fit absorbs most of a flaw that it has no part for, so values move by more than what is left.
_ABSORBED = 3


@dataclass(frozen=True)
class _Value:
    value: float
    error: float
    """The standard error."""
    scale: float
    """What a misfit of the whole signal would move it by."""
    most: float = math.inf
    """What noise may leave open before longer bursts are worth playing."""
    besides: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Stated:
    loop: Loop
    uncertainty: Loop
    parts: MeasuredParts
    parts_uncertainty: dict[str, float]
    trigger_delay_s: float
    law: GainLaw
    left_open: list[str]
    """The keys that noise leaves rough."""


def stated_values(fit: LoopFit, prober: Prober, dark_v: float) -> Stated:
    model, error = fit.model, fit.covariance()
    law, light_values = _light_values(fit, prober)
    values = _modulator_values(fit, prober.bias_limits_v) | light_values | _timing_values(fit)
    gain_v = 1 / abs(model.feedback_rad_per_v)
    values["scope_gain_v"] = _Value(
        model.polarity * gain_v, error({"feedback_rad_per_v": gain_v**2}), 2 * gain_v, 0.03 * gain_v
    )
    values["scope_offset_v"] = _Value(
        model.offset_v,
        error({"offset_v": 1}),
        0.1 * gain_v,
        0.01 * gain_v,
        besides=abs(model.offset_v - dark_v),
    )
    stated, margins = {}, {}
    for key, found in values.items():
        margin = _STANDARD_ERRORS * found.error + found.besides
        margin += found.scale * (_FLOOR + _ABSORBED * fit.unexplained)
        # Three digits beyond the uncertainty, so that rounding costs the twin nothing.
        digits = 3 - math.floor(math.log10(margin))
        stated[key] = float(f"{found.value:.{max(5, digits + _decade(found.value))}g}")
        margins[key] = round(float(margin), digits - 2)
    margins["delay_s"] = min(margins["delay_s"], 1.0)
    margins["filter_time_s"] = min(margins["filter_time_s"], 1.0)
    loop, uncertainty = (
        {key: table.pop(key) for key in Loop.model_fields} for table in (stated, margins)
    )
    late_s = model.lag_s - model.filter_s - model.edge_s + model.ramp_lead_s(fit.bursts[0])
    # Only their sum shows, so a trigger delay that is longer than the loop's passes for its fibre.
    is_late = late_s > model.delay_s - model.filter_s / 2
    sign = model.feedback_sign
    kinds: dict[str, Any] = {
        "filter_order": model.order if model.order > 1 else None,
        "filter_shape": model.shape if model.order > 1 else None,
        "dc_block": model.block,
        "drive_sign": -1 if sign < 0 else None,
        "bias_sign": -1 if sign * model.bias_rad_per_v < 0 else None,
        "fibre_latency": is_late or None,
        "gain_current_a": prober.light.steady_current_a,
    }
    left_open = [key for key, v in values.items() if not _STANDARD_ERRORS * v.error <= v.most]
    # A flaw that the model lacks widens the errors too, and longer bursts would not help.
    is_noisy = fit.unexplained * fit.bursts[0].volts.std() < fit.bursts[0].noise_v
    return Stated(
        loop=Loop(**loop),
        uncertainty=Loop(**uncertainty),
        parts=MeasuredParts.model_validate(kinds | stated),
        parts_uncertainty=margins,
        trigger_delay_s=float(late_s - is_late * model.delay_s),
        law=law,
        left_open=left_open if is_noisy else [],
    )


def _decade(value: float) -> int:
    return 1 + math.floor(math.log10(abs(value))) if value else 0


def _modulator_values(fit: LoopFit, limits_v: tuple[float, float]) -> dict[str, _Value]:
    """The null is the one that is nearest to zero within the limits."""
    model, error = fit.model, fit.covariance()
    rate = model.bias_rad_per_v
    v_pi_v, v_pi_rf_v = math.pi / 2 / abs(rate), math.pi / 2 / model.drive_rad_per_v
    null_v, period_v = -model.phase_rad / rate, 2 * v_pi_v
    first = math.ceil((limits_v[0] - null_v) / period_v)
    last = math.floor((limits_v[1] - null_v) / period_v)
    null_v += period_v * min(max(round(-null_v / period_v), first), last)
    null_error = error({"phase_rad": 1 / rate, "bias_rad_per_v": null_v / rate})
    rf_error = error({"drive_rad_per_v": v_pi_rf_v / model.drive_rad_per_v})
    values = {
        "v_pi_bias_v": _Value(
            v_pi_v, error({"bias_rad_per_v": v_pi_v / rate}), v_pi_v / 2, 0.02 * v_pi_v
        ),
        "bias_null_v": _Value(null_v, null_error, v_pi_v / 2, 0.01 * v_pi_v),
        "v_pi_rf_v": _Value(v_pi_rf_v, rf_error, v_pi_rf_v, 0.02 * v_pi_rf_v),
    }
    if model.softness:
        limit_rad = model.softness**-0.5
        per_softness = limit_rad**3 / 2
        values["compression_rad"] = _Value(
            limit_rad, error({"softness": per_softness}), 2 * per_softness
        )
    if model.leak:
        per_leak = 10 / math.log(10) / model.leak
        values["extinction_db"] = _Value(
            10 * math.log10(1 + 1 / model.leak), error({"leak": per_leak}), per_leak / 3
        )
    return values


def _timing_values(fit: LoopFit) -> dict[str, _Value]:
    model, error = fit.model, fit.covariance()
    filter_s = model.filter_s
    # A slow amplifier is in no set of parts. It passes for slow AWG edges and a longer delay.
    hidden_s = min(model.edge_s, filter_s / 4)
    # Nor do the samples show a filter that is over between two of them.
    hidden_s += filter_s * (filter_s < fit.bursts[0].dt_s / 4)
    values = {
        "delay_s": _Value(
            model.delay_s,
            error({"trip_s": 1, "filter_s": -1}),
            2 * filter_s,
            max(0.001 * model.delay_s, 0.002 * filter_s),
            hidden_s,
        ),
        "filter_time_s": _Value(
            filter_s, error({"filter_s": 1}), 4 * filter_s, 0.03 * filter_s, hidden_s
        ),
    }
    if model.block:
        block_s = 1 / model.block_per_s
        seen_s = max(len(burst.levels_v) * burst.level_s for burst in fit.bursts)
        values["dc_block_time_s"] = _Value(
            block_s, error({"block_per_s": block_s**2}), 2 * block_s * (1 + block_s / seen_s)
        )
    if model.edge_s:
        values["awg_edge_s"] = _Value(
            model.edge_s, error({"edge_s": 1}), 4 * (filter_s + model.edge_s), besides=hidden_s
        )
    return values


def _light_values(fit: LoopFit, prober: Prober) -> tuple[GainLaw, dict[str, _Value]]:
    model, error = fit.model, fit.covariance()
    settings = sorted({burst.light for burst in fit.bursts})
    heights_v = [model.heights_v[setting] for setting in settings]
    top: Key = ("heights_v", settings[-1])
    errors = np.array(
        [
            error({("heights_v", setting): 1 / height_v, top: -1 / heights_v[-1]})
            for setting, height_v in zip(settings[:-1], heights_v, strict=False)
        ]
    )
    errors = np.hypot(np.append(errors, errors.min(initial=1.0)), _FLOOR / 4 + fit.unexplained / 8)
    law, doubt = fit_gain_law(
        np.array(settings), np.array(heights_v), errors, is_attenuated=prober.light.is_attenuated
    )
    current_a = prober.light.steady_current_a
    gain = law.scale_v * abs(model.feedback_rad_per_v) / (current_a or 1.0)
    top_error = error({top: 1 / heights_v[-1], "feedback_rad_per_v": 1 / model.feedback_rad_per_v})
    gain_error = gain * math.hypot(top_error, doubt.scale_v / law.scale_v)
    values = {"gain_per_a": _Value(gain, gain_error, 2 * gain, 0.03 * gain)}
    if current_a:
        # The laser stayed at one current, so its threshold is not known.
        values["threshold_a"] = _Value(0.0, 0.0, 0.0, besides=current_a)
        if law.power != 1:
            values["attenuator_slope"] = _Value(law.power, doubt.power, 1.0)
        return law, values
    above_a = settings[-1] - law.threshold
    values["threshold_a"] = _Value(
        max(law.threshold, 0.0), doubt.threshold, above_a / 2, max(0.5e-3, 0.01 * above_a)
    )
    if law.bend:
        values["laser_bend_per_a"] = _Value(law.bend, doubt.bend, 2 / above_a)
    return law, values
