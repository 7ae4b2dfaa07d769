"""From darkness to a loop gain just short of oscillation, naming what is wrong on the way."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labrc.calibration.fringes import Fringe, Staircase, fit_fringe, search_fringe
from labrc.calibration.probing import Burst, Prober
from labrc.calibration.result import CalibrationFailed
from labrc.errors import InputError

# Below a gain of 1 the loop cannot oscillate, whatever its bias and drive.
_TOP_BETA = 0.75
# Uneven, so that no two values of V-pi give the same phases at all of them.
_BIAS_FRACTIONS = (0.031, 0.097, 0.214, 0.293, 0.457, 0.562, 0.701, 0.853, 0.968)
_LEVELS = 96
_LEAD_LEVELS = 8
_SAMPLES_PER_LEVEL = 48
_MAX_RISES = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    offset_v: float
    noise_v: float
    fringe: Fringe
    ladder: list[Staircase]
    """The search for light."""
    scan: list[Staircase]
    """Across the bias range, at the first current that gave light."""
    rise: list[Staircase]
    """At one bias, up to the top current, which the laser is left at."""


class _Stairs:
    """Plays the drive's whole range up and down again, so that the loop's lag cancels."""

    def __init__(self, prober: Prober, level_s: float) -> None:
        self._prober, self._level_s = prober, level_s
        self._drive_v = up = np.linspace(-prober.max_drive_v, prober.max_drive_v, _LEVELS)
        self._levels_v = np.concatenate([[0], np.full(_LEAD_LEVELS - 1, up[0]), up, up[::-1], [0]])
        prober.stage = "Measuring the dark"
        prober.set_current(0.0)
        dark = self._play(min_fill=0.1)
        self.offset_v = float(dark.volts.mean())
        self.noise_v = math.sqrt(max(0.0, dark.volts.var() - dark.step_v**2 / 12))

    def _play(self, min_fill: float = 0.0) -> Burst:
        return self._prober.play(
            self._levels_v, self._level_s, _SAMPLES_PER_LEVEL, min_fill=min_fill
        )

    def expect(self, peak_v: float, margin: float) -> None:
        self._prober.expect(self.offset_v, self.offset_v + peak_v, margin)

    def measure(self) -> Staircase:
        burst = self._play()
        level, within = np.divmod(burst.times_s / burst.level_s - _LEAD_LEVELS, 1)
        settled = (level >= 0) & (level < 2 * _LEVELS) & (within >= 0.4) & (within < 0.95)
        step = np.minimum(level, 2 * _LEVELS - 1 - level)[settled].astype(int)
        return Staircase(
            current_a=burst.current_a,
            bias_v=burst.bias_v,
            drive_v=self._drive_v,
            light_v=np.bincount(step, burst.volts[settled]) / np.bincount(step) - self.offset_v,
        )


def survey(prober: Prober, level_s: float) -> Survey:
    """`level_s` is long enough for the loop to settle."""
    stairs = _Stairs(prober, level_s)
    ladder = _find_light(prober, stairs)
    scan = _scan_bias(prober, stairs, ladder[-1])
    _require_modulation(scan, stairs.noise_v)
    fringe = _checked_fit(search_fringe(scan), scan, stairs.noise_v)
    _require_whole_fringe(fringe, prober.bias_limits_v, slack=0.1)

    prober.stage = "Raising the gain"
    # Near the top of a fringe, where even a small drive shows how far the fringe leans.
    prober.set_bias(fringe.bias_for(1.0, prober.bias_v, prober.bias_limits_v))
    height_v = fringe.height_v(prober.current_a)
    # A small first step, as the threshold may lie just below.
    can_rise = prober.current_a * 1.03 < prober.max_current_a
    current_a = prober.current_a * (1.03 if can_rise else 0.99)
    rise: list[Staircase] = []
    for _ in range(_MAX_RISES):
        prober.set_current(current_a)
        stairs.expect(height_v, margin=0.2 if rise else 1.5)
        rise.append(stairs.measure())
        if len(rise) == 1:
            fringe = _with_rough_threshold(fringe, scan[0].current_a, rise[0])
        fringe = _checked_fit(fringe, scan + rise, stairs.noise_v)
        most_beta = abs(fringe.height_v(prober.current_a)) * (
            abs(fringe.feedback_rad_per_v) + 4 * fringe.feedback_error
        )
        above_a = prober.current_a - fringe.threshold_a
        # The light so far may be the glow below threshold, so the current never leaps.
        most_a = min(1.6 * prober.current_a, prober.max_current_a)
        wanted_a = min(above_a * min(4, _TOP_BETA / most_beta), most_a - fringe.threshold_a)
        if 0.9 < wanted_a / above_a < 1.15:
            break
        current_a = fringe.threshold_a + wanted_a
        height_v = fringe.height_v(current_a)
    _require_whole_fringe(fringe, prober.bias_limits_v, slack=0.01)
    _require_polarity(fringe)
    return Survey(
        offset_v=stairs.offset_v,
        noise_v=stairs.noise_v,
        fringe=fringe,
        ladder=ladder,
        scan=scan,
        rise=rise,
    )


def _find_light(prober: Prober, stairs: _Stairs) -> list[Staircase]:
    """Raise the current in steps that are small beside the threshold, whatever that is."""
    prober.stage = "Looking for light"
    limit_a = prober.max_current_a
    span_v = max(0.1, 500 * stairs.noise_v)
    prober.expect(stairs.offset_v - span_v / 2, stairs.offset_v + span_v / 2, margin=0)
    # Five times the noise, and over two steps of an 8-bit ADC.
    lit_v = span_v / 100
    # A scope's own offset differs a little from range to range, and must not pass for light.
    dark_v = stairs.measure().light_v.mean()
    ladder: list[Staircase] = []
    current_a = 0.0
    while current_a < limit_a:
        current_a += min(max(0.3 * current_a, limit_a / 100), limit_a / 12)
        # Two biases in turn: at a null, a loop with no drive is dark at any current.
        prober.set_bias(prober.bias_at(_BIAS_FRACTIONS[len(ladder) % 2]))
        prober.set_current(current_a)
        ladder.append(stairs.measure())
        if np.abs(ladder[-1].light_v - dark_v).max() > lit_v:
            return ladder
    seen_v = max(np.abs(rung.light_v - dark_v).max() for rung in ladder)
    raise CalibrationFailed(
        f"No light: up to laser.max_current_a = {limit_a:g} A, the scope's reading moved by "
        f"{seen_v:.2g} V, and {lit_v:.2g} V is needed to stand out from its noise of "
        f"{stairs.noise_v:.2g} V. Check the fibres, the receiver's power and its cable to the "
        "scope, and that the limit is above the laser's threshold."
    )


def _scan_bias(prober: Prober, stairs: _Stairs, first: Staircase) -> list[Staircase]:
    prober.stage = "Scanning the bias"
    scan = [first]
    stairs.expect(first.peak_v, margin=0.5)
    for bias_v in map(prober.bias_at, _BIAS_FRACTIONS):
        if abs(bias_v - first.bias_v) > 0.01 * np.ptp(prober.bias_limits_v):
            prober.set_bias(bias_v)
            scan.append(stairs.measure())
    return scan


def _with_rough_threshold(fringe: Fringe, first_a: float, second: Staircase) -> Fringe:
    """Start the threshold from how the peak grew between two currents."""
    height_v = fringe.height_v(first_a)
    angle = fringe.feedback_rad_per_v * second.light_v + fringe.drive_rad_per_v * second.drive_v
    shape = np.sin(angle + fringe.bias_rad_per_v * second.bias_v + fringe.phase_rad) ** 2
    growth = (shape @ second.light_v / (shape @ shape) / height_v - 1) / (
        second.current_a - first_a
    )
    above_a = 1 / max(growth, 1 / first_a)
    return replace(fringe, slope_v_per_a=height_v / above_a, threshold_a=first_a - above_a)


def _require_modulation(scan: list[Staircase], noise_v: float) -> None:
    peak_v = max(abs(stairs.peak_v) for stairs in scan)
    # Each level is the mean of some fifty samples.
    if max(stairs.light_v.std() for stairs in scan) > max(0.005 * peak_v, noise_v / 3):
        return
    if np.ptp([stairs.light_v.mean() for stairs in scan]) < 0.05 * peak_v:
        raise CalibrationFailed(
            f"The receiver is saturated, or the light passes by the modulator: the signal stays "
            f"at {peak_v:.3g} V whatever the drive and the bias. Attenuate the light, and check "
            "the fibres."
        )
    raise CalibrationFailed(
        f"The drive cable is unplugged: the light follows the bias, but not a drive of "
        f"±{scan[0].drive_v[-1]:g} V. Check the cable from the AWG to the modulator, any "
        "amplifier in it, and awg.channel."
    )


def _checked_fit(start: Fringe, staircases: list[Staircase], noise_v: float) -> Fringe:
    fringe = fit_fringe(start, staircases)
    top = max(staircases, key=lambda stairs: abs(stairs.peak_v))
    peak_v = abs(top.peak_v)
    if fringe.misfit_v > max(1e-3 * peak_v, noise_v / 4):
        flat = fit_fringe(replace(fringe, ceiling_v=0.98 * peak_v), staircases)
        cut = flat.ceiling_v < 0.99 * abs(flat.height_v(top.current_a))
        if cut and flat.misfit_v < 0.6 * fringe.misfit_v:
            raise CalibrationFailed(
                f"The receiver is saturated: at {top.current_a * 1e3:.4g} mA the fringes are cut "
                f"off {flat.ceiling_v:.3g} V from dark. Attenuate the light and amplify after "
                "the receiver, or lower laser.max_current_a to stay below that."
            )
    if not fringe.misfit_v < 0.1 * peak_v:
        raise CalibrationFailed(
            f"The fit of the fringes failed: it misses by {fringe.misfit_v / peak_v:.0%} of the "
            f"signal at {top.current_a * 1e3:.4g} mA. If the delay is over 200 us, give a hint "
            "for it. Else look for a saturated receiver, an amplifier that blocks DC, or limits "
            "far wider than the modulator needs (laser.max_current_a, awg.max_vpp, bias)."
        )
    return fringe


def _require_whole_fringe(fringe: Fringe, limits_v: tuple[float, float], slack: float) -> None:
    low_v, high_v = limits_v
    share = (high_v - low_v) * abs(fringe.bias_rad_per_v) / math.pi
    if share < 0.005:
        raise CalibrationFailed(
            f"The light does not follow the bias between {low_v:g} and {high_v:g} V. Check the "
            "bias cable and bias.channel, and that the bias range is as long as one fringe."
        )
    if share < 1 - slack:
        raise InputError(
            f"The bias range, {low_v:g} to {high_v:g} V, is shorter than one fringe, which takes "
            f"about {(high_v - low_v) / share:.3g} V, so some phi cannot be reached. Widen "
            "bias.min_v and bias.max_v if that is safe, or use a source with more range."
        )


def _require_polarity(fringe: Fringe) -> None:
    """The loop equation adds feedback, drive and bias; the fit took the drive as positive."""
    if abs(fringe.feedback_rad_per_v) < 6 * fringe.feedback_error:
        raise CalibrationFailed(
            "No feedback is seen, so the loop's gain cannot be pinned down. Check that the "
            "receiver reaches the modulator, and that laser.max_current_a is well above the "
            "laser's threshold."
        )
    feedback = fringe.feedback_rad_per_v * fringe.slope_v_per_a
    cures = []
    if feedback < 0:
        cures.append("The drive turns the modulator against the feedback: invert the AWG's signal.")
    if feedback * fringe.bias_rad_per_v < 0:
        cures.append("The bias turns the modulator against the feedback: swap the bias leads.")
    if cures:
        raise CalibrationFailed(" ".join(cures))
