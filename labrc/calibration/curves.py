"""What was measured beside what the calibrated loop predicts, ready to plot."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labrc.calibration.gain_law import GainLaw
from labrc.calibration.light import Light
from labrc.calibration.model import Model
from labrc.calibration.probing import REST_LEVELS, Burst
from labrc.calibration.response import Spectra
from labrc.calibration.result import Array, Fit, points_only
from labrc.settings.calibration_words import amount

_SHOWN_LEVELS = 50
_SHOWN_SAMPLES = 400
_BANDS = 60


def _pair(base: Fit, model: Array) -> Fit:
    return replace(base, model_x=base.x, model=model)


def light_fit(model: Model, settings: Sequence[float], law: GainLaw, light: Light) -> Fit:
    per_v, top = abs(model.feedback_rad_per_v), max(settings)
    if light.is_attenuated:
        fine = np.geomspace(top, 0.7 * min(settings), 200)
        title = f"Attenuator: beta {law.scale_v * per_v:.4g} at 0 dB, slope {law.power:.4g}"
    else:
        fine = np.linspace(max(0.0, law.threshold - 0.3 * (top - law.threshold)), top, 400)
        title = (
            f"Laser: threshold {law.threshold * 1e3:.4g} mA, gain {law.scale_v * per_v:.4g} per A"
        )
    x, betas = [light.on_axis(x) for x in settings], [model.beta(x) for x in settings]
    return replace(
        points_only("light", title, light.axis_label, "Beta", x, betas),
        model_x=np.array([light.on_axis(x) for x in fine]),
        model=per_v * law.height_v(fine),
    )


def bias_fit(model: Model, scan: Sequence[Burst], null_v: float) -> Fit:
    """The response's likeness to that on the fringe's rising side, which needs no DC."""
    first, v_pi_v = scan[0], math.pi / 2 / abs(model.bias_rad_per_v)
    rising_v = (math.pi / 4 - model.phase_rad) / model.bias_rad_per_v
    reference_v = model.predicted_v(replace(first, bias_v=rising_v))
    reference_v -= reference_v.mean()

    def slope(volts: Array) -> float:
        return float(volts @ reference_v / (reference_v @ reference_v))

    bias_v = [burst.bias_v for burst in scan]
    slopes = [slope(np.interp(first.times_s, burst.times_s, burst.volts)) for burst in scan]
    count = min(max(round(16 * (max(bias_v) - min(bias_v)) / v_pi_v), 40), 300)
    fine_v = np.linspace(min(bias_v), max(bias_v), count)
    title = f"Bias: V-pi {v_pi_v:.4g} V, null at {null_v:.4g} V"
    return replace(
        points_only(
            "bias", title, "Bias (V)", "The fringe's slope, in faint light", bias_v, slopes
        ),
        model_x=fine_v,
        model=np.array([slope(model.predicted_v(replace(first, bias_v=x))) for x in fine_v]),
    )


def response_fit(burst: Burst, lag_s: float, model: Model | None) -> Fit:
    """The gain from AWG to scope, in bands of frequency up to the levels' own rate."""
    spectra = Spectra(burst, padding=0.0)
    drive = np.abs(spectra.of(burst.drive_v(lag_s))) ** 2
    hertz = spectra.s.imag / (2 * math.pi)
    highest = int(np.searchsorted(hertz, 0.6 / burst.level_s))
    edges = np.unique(np.geomspace(1, highest, _BANDS).astype(int))

    def banded(values: Array) -> Array:
        sums: Array = np.add.reduceat(values[: edges[-1]], edges[:-1])
        return sums

    def decibels(volts: Array) -> Array:
        return 10 * np.log10(banded(np.abs(spectra.of(volts)) ** 2) / banded(drive) + 1e-30)

    x = banded(hertz) / np.diff(edges)
    title = "Response to a broadband drive"
    base = points_only("response", title, "Frequency (Hz)", "Gain (dB)", x, decibels(burst.volts))
    base = replace(base, log_x=True)
    return _pair(base, decibels(model.predicted_v(burst))) if model else base


def echo_fit(burst: Burst, model: Model) -> Fit:
    """The response to one level and its echoes, by correlation with the drive."""
    spectra = Spectra(burst, padding=1.0)
    early_s = 3 * (model.filter_s + model.edge_s) + burst.level_s
    drive_v = burst.drive_v(model.lag_s - early_s)
    count = min(int((early_s + 3.4 * model.trip_s) / burst.dt_s), len(burst.volts) // 2)

    drive = spectra.of(drive_v)
    # The drive's slow part would smear a plain correlation, so its lowest frequencies count less.
    usual = np.median(np.abs(drive[: int(spectra.size * burst.dt_s / burst.level_s / 4)]) ** 2)
    matched = drive.conj() / np.maximum(np.abs(drive) ** 2 / (4 * usual), 1)
    scale = spectra.back(drive * matched)[0]

    def pulse(volts: Array) -> Array:
        response: Array = spectra.back(spectra.of(volts) * matched)[:count] / scale
        return response

    measured = pulse(burst.volts)
    # The largest of each stretch, so that thinning loses no echo.
    stride = 1 + count // _SHOWN_SAMPLES
    stretches = np.abs(measured[: count // stride * stride]).reshape(-1, stride)
    shown = stride * np.arange(len(stretches)) + stretches.argmax(axis=1)
    title = f"Echoes: delay {amount(model.delay_s, 's', 5)}"
    x = (shown * burst.dt_s - early_s) * 1e6
    base = points_only("echo", title, "Time (us)", "Response to a pulse", x, measured[shown])
    return _pair(base, pulse(model.predicted_v(burst))[shown])


def trace_fits(burst: Burst, model: Model) -> tuple[Fit, Fit]:
    """The start of a burst, and what the model misses in all of it."""
    times_s, predicted_v = burst.times_s - model.lag_s, model.predicted_v(burst)
    window_s = (REST_LEVELS - 4 + np.array([0, _SHOWN_LEVELS])) * burst.level_s
    first, last = np.searchsorted(times_s, window_s)
    shown = slice(first, last + 1, 1 + (last - first) // _SHOWN_SAMPLES)
    title = f"Random drive: filter time {amount(model.filter_s, 's', 4)}"
    start = points_only(
        "random", title, "Time (us)", "Scope (V)", times_s[shown] * 1e6, burst.volts[shown]
    )
    missed_v, thinned = burst.volts - predicted_v, slice(None, None, 1 + len(times_s) // 1500)
    title = f"Residual: {missed_v.std() / burst.volts.std():.1%} of the signal"
    labels = "Predicted (V)", "Measured less predicted (V)"
    residual = points_only("residual", title, *labels, predicted_v[thinned], missed_v[thinned])
    ends_v = np.array([predicted_v.min(), predicted_v.max()])
    return _pair(start, predicted_v[shown]), replace(residual, model_x=ends_v, model=np.zeros(2))
