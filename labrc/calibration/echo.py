"""The delay and the feedback's strength, from no guess at all.

Feedback adds `feedback * y(t - delay)` to the phase. To first order that moves the light by the
fringe's slope times as much, so one correlation tests every delay against what a model misses.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from labrc.calibration.joint_fit import Fitter
from labrc.calibration.model import Model
from labrc.calibration.probing import Burst
from labrc.calibration.response import Spectra

_CANDIDATES = 3
# One burst, at one bias, says little of these.
_HELD = ("bias_rad_per_v", "softness", "leak", "edge_s", "ceiling_v")


def with_best_echo(model: Model, burst: Burst, check: Callable[[], None]) -> Model:
    """`model` with the feedback that best explains the burst, which may be the one it has."""
    fitter = Fitter([burst], check, held=_HELD)
    best = fitter.fit(model, steps=4)
    rivals = _echoes(best.model, burst)
    for rival in rivals:
        if abs(rival.feedback_rad_per_v) < 0.2 * abs(best.model.feedback_rad_per_v):
            continue
        fit = fitter.fit(rival, steps=5, to_beat=best.cost)
        if fit.cost < best.cost or not best.model.trip_s:
            best = fit
    found = best.model
    return replace(
        model,
        feedback_rad_per_v=found.feedback_rad_per_v,
        trip_s=found.trip_s,
        heights_v=found.heights_v,
        lags_s=found.lags_s,
        clock_ppm=found.clock_ppm,
    )


def _echoes(model: Model, burst: Burst) -> list[Model]:
    spectra = Spectra(burst, padding=1.0)
    height_v = model.heights_v[burst.light]
    light_v = model.polarity * (burst.volts - model.offset_v)
    stretch = 1 + 1e-6 * model.clock_ppm
    lag_s = model.lags_s[burst.number] - model.filter_s
    drive_v = replace(burst, level_s=burst.level_s / stretch).drive_v(lag_s)
    passed = model.passed(spectra.s)
    mean_rad = model.feedback_rad_per_v * float(light_v.mean()) * (model.block is None)
    if model.block in ("amplifier", "modulator"):
        drive_v = spectra.back(spectra.of(drive_v) * spectra.s / (spectra.s + model.block_per_s))
    phase = model.phase_at(burst.bias_v) + mean_rad + model.drive_rad_per_v * drive_v
    slope_v = height_v * np.sin(2 * phase)
    missed_v = model.polarity * (burst.volts - model.predicted_v(burst))
    traced_back = spectra.back(spectra.of(missed_v) * passed.conj()) * slope_v
    match = spectra.back(spectra.of(traced_back) * spectra.of(light_v).conj())
    count = len(match)
    strength = np.abs(match / np.sqrt(count - np.arange(count)))[: int(0.85 * count)]
    apart = max(1, round(max(model.filter_s, burst.level_s / 2) / burst.dt_s))
    strength[: max(1, round(0.15 * model.filter_s / burst.dt_s))] = 0.0
    echoes, strongest = [], strength.max()
    for _ in range(_CANDIDATES):
        at = int(np.argmax(strength))
        if strength[at] < 0.4 * strongest:
            break
        strength[max(0, at - apart) : at + apart + 1] = 0.0
        late_v = np.append(np.zeros(at), (light_v - light_v.mean())[: count - at])
        effect_v = spectra.back(spectra.of(slope_v * late_v) * passed)
        feedback = float(effect_v @ missed_v / (effect_v @ effect_v + 1e-300))
        feedback = min(max(feedback, -0.9 / height_v), 0.9 / height_v)
        shift_rad = mean_rad - feedback * float(light_v.mean()) * (model.block is None)
        echoes.append(
            replace(
                model,
                feedback_rad_per_v=feedback,
                trip_s=at * burst.dt_s + model.filter_s,
                phase_rad=model.phase_rad + shift_rad,
            )
        )
    return echoes
