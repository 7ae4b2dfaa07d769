"""From the first light to a model of the loop at a gain just short of oscillation."""

import math
from dataclasses import dataclass, replace

from labrc.calibration.curves import response_fit, trace_fits
from labrc.calibration.drives import play_random
from labrc.calibration.echo import with_best_echo
from labrc.calibration.first_light import BIAS_FRACTIONS, FirstLight
from labrc.calibration.fringes import with_fringe
from labrc.calibration.joint_fit import Fitter, LoopFit
from labrc.calibration.model import Model
from labrc.calibration.parts import best_block, best_filter, with_ceiling, with_soft_parts
from labrc.calibration.probing import MAX_BURSTS, Burst, Prober
from labrc.calibration.response import bias_effect_v, linear_models, steepest
from labrc.calibration.result import CalibrationFailed, NoModel, points_only
from labrc.calibration.scales import Pace, find_drive_v, find_pace, pace_for
from labrc.errors import InputError

# Below a gain of 1 the loop cannot oscillate, whatever its bias and drive.
TOP_BETA = 0.8
_SCAN_LEVELS = 512
_SEARCH_LEVELS = 2600
_MOST_GROWTH = 5.0
_BURSTS_KEPT_BACK = 20
_LEAST_BETA = 0.02
_DOUBTFUL, HOPELESS = 0.025, 0.45
"""Shares of the signal that a model leaves unexplained."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    model: Model
    scan: list[Burst]
    """Across the bias range, in faint light."""
    top: float
    """The setting of the light at the highest gain."""


def survey(
    prober: Prober, first: FirstLight, dark_v: float, hint_s: float, longest_delay_s: float
) -> Survey:
    swing_v = first.glimpse.swing_v
    prober.expect(dark_v - swing_v, dark_v + swing_v, margin=0.25)
    pace = find_pace(prober, first.glimpse, hint_s)
    scan = _scan_bias(prober, pace, find_drive_v(prober, pace))
    _require_bias(scan, prober.bias_limits_v)
    prober.show(response_fit(steepest(scan, prober.lag_s), prober.lag_s, None))
    prober.begin("Fitting the response")
    fit = _first_fit(prober, scan, dark_v)
    return _Rise(prober, scan, fit, first.darker, hint_s).to_top(longest_delay_s)


def _scan_bias(prober: Prober, pace: Pace, drive_v: float) -> list[Burst]:
    prober.begin("Scanning the bias")
    levels_v, scan = prober.random_levels(_SCAN_LEVELS, drive_v, pace.level_s), []
    for fraction in BIAS_FRACTIONS:
        prober.set_bias(prober.bias_at(fraction))
        scan.append(prober.play(levels_v, pace.level_s, pace.samples_per_level))
        x, y = [burst.bias_v for burst in scan], [burst.volts.std() for burst in scan]
        prober.show(points_only("bias", prober.stage, "Bias (V)", "Response (V RMS)", x, y))
    return scan


def _require_bias(scan: list[Burst], limits_v: tuple[float, float]) -> None:
    common_v = min(burst.volts.std() for burst in scan)
    if bias_effect_v(scan) < 0.03 * common_v and common_v > 2 * scan[0].noise_v:
        raise _no_bias(limits_v)


def _no_bias(limits_v: tuple[float, float]) -> CalibrationFailed:
    return CalibrationFailed(
        f"The light does not follow the bias between {limits_v[0]:g} and {limits_v[1]:g} V. Check "
        "the bias cable and bias.channel, and that the bias range is as long as one fringe."
    )


def require_whole_fringe(model: Model, limits_v: tuple[float, float], slack: float) -> None:
    low_v, high_v = limits_v
    share = (high_v - low_v) * abs(model.bias_rad_per_v) / math.pi
    if share < 0.005:
        raise _no_bias(limits_v)
    if share < 1 - slack:
        raise InputError(
            f"The bias range, {low_v:g} to {high_v:g} V, is shorter than one fringe, which takes "
            f"roughly {(high_v - low_v) / share:.2g} V, so some phi cannot be reached. Widen "
            "bias.min_v and bias.max_v if that is safe, or use a source with more range."
        )


def _first_fit(prober: Prober, scan: list[Burst], dark_v: float) -> LoopFit:
    """The loop as if it were open, which in faint light it nearly is."""
    timings = linear_models(scan, prober.lag_s)
    best = with_soft_parts(with_fringe(timings[0], scan, dark_v))
    keys = ("lag_s", "filter_s", "step_s", "order", "shape", "block", "block_per_s")
    starts = [replace(best, **{key: getattr(timing, key) for key in keys}) for timing in timings]
    # What looks like a first-order filter may be the AWG's edges, ahead of a quicker filter.
    slow = next(start for start in starts if start.order == 1)
    starts.append(replace(slow, edge_s=0.8 * slow.filter_s, filter_s=0.4 * slow.filter_s))
    held = ("leak", "softness")
    few = Fitter(scan[1::2], prober.check, held=held)
    fit = few.fit(starts[0])
    for start in starts[1:]:
        fit = min(fit, few.fit(start, to_beat=fit.cost), key=lambda fit: fit.cost)
    fitter = Fitter(scan, prober.check, held=held)
    fit = best_filter(fitter, fitter.fit(fit.model))
    require_model(prober, fitter, fit, doubtful=0.1)
    return fit


def require_model(
    prober: Prober, fitter: Fitter, fit: LoopFit, doubtful: float = _DOUBTFUL
) -> None:
    """Where a fit is poor, test for a saturated receiver. Where it is no fit at all, give up."""
    light = max(burst.light for burst in fitter.bursts)
    if fit.unexplained > doubtful and (cut := with_ceiling(fitter, fit)):
        raise CalibrationFailed(
            f"The receiver is saturated: at {prober.light.text(light)} the fringes are cut off "
            f"{cut.model.ceiling_v:.2g} V above dark. Attenuate the light and amplify after the "
            "receiver, or lower the limit on the light to stay below that."
        )
    if not fit.unexplained < HOPELESS:
        burst = steepest(fitter.bursts, prober.lag_s)
        raise NoModel(
            f"At {prober.light.text(light)}, the best model misses {fit.unexplained:.0%} of the "
            "response.",
            response_fit(burst, prober.lag_s, fit.model),
            *trace_fits(burst, fit.model),
        )


class _Rise:
    """Raises the light, each time by no more than the most feedback that the data allow."""

    def __init__(
        self, prober: Prober, scan: list[Burst], fit: LoopFit, darker: float, hint_s: float
    ) -> None:
        self._prober, self._scan, self._fit = prober, scan, fit
        self._darker, self._hint_s = darker, hint_s
        self._bursts: list[Burst] = []
        self._is_confirmed = False
        """Whether the same feedback has been found at two lights, as no stray echo would be."""

    def to_top(self, longest_delay_s: float) -> Survey:
        prober, light = self._prober, self._prober.light
        prober.begin("Raising the gain")
        model, setting = self._fit.model, light.setting
        prober.set_bias(model.bias_for(math.pi / 4, setting, prober.bias_v, prober.bias_limits_v))
        self._measure(model, self._hint_s)
        if self._fit.unexplained < 0.15:
            require_whole_fringe(self._fit.model, prober.bias_limits_v, slack=0.2)
        while prober.bursts < MAX_BURSTS - _BURSTS_KEPT_BACK and (step := self._next()):
            before = light.setting
            light.set(step[0])
            if light.setting == before:
                break
            model = self._fit.model
            self._measure(
                replace(model, heights_v=model.heights_v | {light.setting: step[1]}), self._hint_s
            )
        if not self._has_feedback():
            self._measure(self._fit.model, max(longest_delay_s, self._hint_s))
            if not self._has_feedback():
                raise self._no_feedback()
        return Survey(model=self._fit.model, scan=self._scan, top=light.setting)

    def _measure(self, model: Model, delay_s: float) -> None:
        """`delay_s` is the longest that is expected, beside what the pace covers anyway."""
        prober, before = self._prober, self._fit.model
        prober.lag_s, prober.lag_doubt_s = model.lag_s, 2 * (model.filter_s + model.edge_s)
        delay_s = model.delay_s if self._is_confirmed else max(delay_s, model.lag_s)
        searched = min(_SEARCH_LEVELS, prober.most_levels(self._scan[0].level_s))
        pace = pace_for(prober, model.filter_s, max(model.edge_s, 3 * delay_s / searched))
        levels = int(3 * delay_s / pace.level_s) + _SCAN_LEVELS
        burst = play_random(
            prober, model, pace, levels if self._is_confirmed else _SEARCH_LEVELS, 0.7, margin=0.4
        )
        self._bursts.append(burst)
        model = _rescaled(model, burst)
        if not self._is_confirmed:
            model = with_best_echo(model, burst, prober.check)
        earlier = self._bursts[-2:-1] if self._is_confirmed else []
        fitter = Fitter([*self._scan[::2], *earlier, burst], prober.check)
        fit = best_filter(fitter, fitter.fit(model))
        self._fit = fit = best_block(fitter, fit, (None, "amplifier"))
        model = fit.model
        if len(self._bursts) > 1 and model.beta(burst.light) > _LEAST_BETA:
            grown = model.heights_v[burst.light] / model.heights_v[self._bursts[-2].light]
            change = model.feedback_rad_per_v - before.feedback_rad_per_v
            self._is_confirmed |= (
                grown > 1.5
                and abs(change) < 0.25 * abs(model.feedback_rad_per_v)
                and abs(model.trip_s - before.trip_s) < model.filter_s + burst.level_s
            )
        require_model(prober, fitter, fit)
        prober.show(trace_fits(burst, model)[0])
        prober.show(response_fit(burst, model.lag_s, model))

    def _next(self) -> tuple[float, float] | None:
        """The next setting and the height that it should give; None at the top."""
        light, fit = self._prober.light, self._fit
        setting, heights_v = light.setting, fit.model.heights_v
        height_v = heights_v[setting]
        doubt = 4 * fit.covariance()({"feedback_rad_per_v": height_v}) + fit.unexplained / 2
        growth = min(TOP_BETA / (fit.model.beta(setting) + doubt), _MOST_GROWTH)
        # Light is linear in the setting, and begins this far below.
        above, most = setting, light.most
        if not light.is_attenuated:
            others = heights_v.keys() - {setting}
            if others:
                other = min(others, key=lambda x: abs(x - setting))
                slope = (height_v - heights_v[other]) / (setting - other)
                above = height_v / max(slope, height_v / setting)
                # The light so far may be the glow below threshold, so the current never leaps.
                most = min(most, (2.5 if self._is_confirmed else 1.6) * setting)
            else:
                # A small first step, as the threshold may lie just below.
                above = min(setting - self._darker, 0.3 * setting) / 2
                most = min(most, setting + above * 0.6)
        wanted = min(setting + (growth - 1) * above, most)
        growth = 1 + (wanted - setting) / above
        is_there = 0.88 < growth < 1.12 or (growth < 1 and fit.model.beta(setting) < TOP_BETA)
        return None if is_there else (wanted, growth * height_v)

    def _has_feedback(self) -> bool:
        fit, setting = self._fit, self._prober.light.setting
        error = fit.covariance()({"feedback_rad_per_v": fit.model.heights_v[setting]})
        least = max(_LEAST_BETA, 7 * error, fit.unexplained / 2)
        return self._is_confirmed or fit.model.beta(setting) > least

    def _no_feedback(self) -> Exception:
        prober, fit, burst = self._prober, self._fit, self._bursts[-1]
        reach_s = 0.85 * len(burst.volts) * burst.dt_s
        at = prober.light.text(burst.light)
        if fit.unexplained > 0.1:
            return NoModel(
                f"At {at}, the best model misses {fit.unexplained:.0%} of the response and finds "
                "no delay.",
                response_fit(burst, prober.lag_s, fit.model),
                *trace_fits(burst, fit.model),
            )
        return CalibrationFailed(
            f"No feedback is seen, as in an open loop: the light follows the drive and the bias, "
            f"but at {at} no echo within {reach_s:.2g} s shows a gain of {_LEAST_BETA:g} or more. "
            "Check that the receiver reaches the modulator. If the delay is longer, give a hint."
        )


def _rescaled(model: Model, burst: Burst) -> Model:
    """The height that the last light led one to expect may be far off."""
    ratio = math.sqrt(max(burst.volts.var() - burst.noise_v**2, 0) / model.predicted_v(burst).var())
    if 0.8 < ratio < 1.25 or not ratio:
        return model
    height_v = model.heights_v[burst.light] * ratio
    return replace(model, heights_v=model.heights_v | {burst.light: height_v})
