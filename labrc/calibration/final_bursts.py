"""Fresh bursts at the top gain, which decide the parts and give the values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labrc.calibration.drives import play_quiet, play_random
from labrc.calibration.joint_fit import Fitter, LoopFit
from labrc.calibration.model import Model
from labrc.calibration.parts import best_block, best_filter, best_ramps, simplest
from labrc.calibration.probing import Burst, Prober
from labrc.calibration.scales import Pace, pace_for
from labrc.calibration.survey import require_model

# Down the bias range, each with the drive's peak in radians. The large ones show compression.
_BIASES = ((0.96, 1.0), (0.77, 2.0), (0.52, 1.0), (0.23, 1.6), (0.04, 1.0))
# Most runs are made here, where the signal is small and so a small error counts.
_NEAR_NULL = ((0.25, 0.5), (-0.35, 0.4))
_HEIGHT_SHARES = (0.65, 0.35, 0.12)
_SMALL_RAD = 0.25
_LEVELS = 768
_LEVELS_PER_DELAY = 400
# One burst is long, for the sake of a slow DC block and of the echoes.
_DELAYS, _LONG_DELAYS = 3, 12
_QUIET_LEVELS = 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class Final:
    fit: LoopFit
    small: Burst
    """The small-signal response on the fringe's steepest part."""


def _pace(prober: Prober, model: Model) -> Pace:
    pace = pace_for(prober, model.filter_s, max(model.edge_s, model.delay_s / _LEVELS_PER_DELAY))
    # With little memory, longer levels make room for the echoes.
    room = prober.most_levels(pace.level_s)
    return pace_for(prober, model.filter_s, max(pace.level_s, 4 * model.trip_s / room))


def measure_and_fit(prober: Prober, model: Model, top: float, length: int) -> Final:
    """`length` multiplies that of every burst."""
    prober.begin("Playing random drives")
    pace, light = _pace(prober, model), prober.light

    def levels(delays: int) -> int:
        return length * max(_LEVELS, int(delays * model.trip_s / pace.level_s))

    light.set(top)
    bursts = []
    for fraction, peak_rad in _BIASES:
        prober.set_bias(prober.bias_at(fraction))
        bursts.append(play_random(prober, model, pace, levels(_DELAYS), peak_rad))
    for phase, peak_rad in _NEAR_NULL:
        prober.set_bias(model.bias_for(phase, top, prober.bias_v, prober.bias_limits_v))
        bursts.append(play_random(prober, model, pace, levels(_DELAYS), peak_rad))
    prober.set_bias(model.bias_for(math.pi / 4, top, prober.bias_v, prober.bias_limits_v))
    small = play_random(prober, model, pace, max(levels(_LONG_DELAYS), 2 * _LEVELS), _SMALL_RAD)
    bursts.append(small)
    known = sorted((height_v, setting) for setting, height_v in model.heights_v.items())
    if len(known) == 1 or light.is_attenuated:
        known.insert(0, (0.0, 0.0 if light.is_attenuated else 0.8 * top))
    for share in _HEIGHT_SHARES:
        light.set(_setting_for(share * model.heights_v[top], known))
        height_v = max(share * model.heights_v[top], 1e-9)
        model = replace(model, heights_v={light.setting: height_v} | model.heights_v)
        bursts.append(play_random(prober, model, pace, levels(_DELAYS), 1.0, margin=0.25))

    prober.begin("Fitting the loop")
    fitter = Fitter(bursts, prober.check)
    fit = best_ramps(fitter, best_filter(fitter, fitter.fit(model)))
    fit = best_block(fitter, fit, (None, "amplifier"))
    if fit.model.block:
        fit = best_block(fitter, fit, ("modulator",))
    require_model(prober, fitter, fit)
    fit = simplest(fitter, fit)
    is_short = model.trip_s < 60 * model.filter_s and length == 1
    fitter = Fitter(bursts, prober.check, fineness=4.0 if is_short else 1.6)
    return Final(fit=fitter.fit(fit.model, tolerance=2e-4), small=small)


def _setting_for(height_v: float, known: list[tuple[float, float]]) -> float:
    """Along the line through the two known lights that are nearest in height."""
    at = min(max(int(np.searchsorted([pair[0] for pair in known], height_v)), 1), len(known) - 1)
    (low_v, low), (high_v, high) = known[at - 1], known[at]
    return low + (high - low) * (height_v - low_v) / max(high_v - low_v, 1e-12)


def measure_light_noise(prober: Prober, fit: LoopFit, top: float) -> tuple[LoopFit, float]:
    """The intensity noise, from the top of a fringe and its null, where no noise circulates.

    Behind a DC block at the receiver, only this noise tells the two apart. If it shows that the
    receiver inverts, the fit comes back turned over.
    """
    prober.begin("Measuring the light's noise")
    model, pace, quiet = fit.model, _pace(prober, fit.model), []
    prober.light.set(top)
    for phase in (math.pi / 2, 0.0):
        prober.set_bias(model.bias_for(phase, top, prober.bias_v, prober.bias_limits_v))
        quiet.append(play_quiet(prober, model, pace, _QUIET_LEVELS))
    bright, dark = (burst.volts.var() - burst.step_v**2 / 12 for burst in quiet)
    chance = 8 * max(burst.volts.var() for burst in quiet) / math.sqrt(len(quiet[0].volts))
    if model.block == "receiver" and dark > 1.15 * bright + chance:
        model = replace(
            model,
            polarity=-model.polarity,
            feedback_rad_per_v=-model.feedback_rad_per_v,
            phase_rad=model.phase_rad + math.pi / 2,
        )
        fit = Fitter(fit.bursts, prober.check, fineness=model.filter_s / model.step_s / 10).fit(
            model, steps=1
        )
        bright, dark, quiet = dark, bright, quiet[::-1]
    if not bright - dark > chance:
        return fit, 0.0
    trial = 1e-3
    return fit, min(
        trial * math.sqrt((bright - dark) / model.predicted_v(quiet[0], trial).var()), 1
    )
