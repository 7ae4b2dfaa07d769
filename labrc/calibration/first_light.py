"""From darkness to a faint light that follows the drive, naming what is wrong on the way."""

import math
from dataclasses import dataclass

import numpy as np

from labrc.calibration.probing import Burst, Prober
from labrc.calibration.result import Array, CalibrationFailed, NoModel, points_only
from labrc.support.seeds import random_stream

# Uneven, so that no two values of V-pi give the same phases at all of them.
BIAS_FRACTIONS = (0.031, 0.097, 0.214, 0.293, 0.457, 0.562, 0.701, 0.853, 0.968)
QUIET_LEVELS = 16
_LEVELS = 72
# Enough to catch the spike that each edge leaves behind the quickest DC block.
_SAMPLES_PER_LEVEL = 240
_RUNGS_PER_BIAS = 3
_FAINTEST_V = 2e-3
# In units of the faintest light that counts: too bright to start from, and bright enough.
_BRIGHT, _AMPLE = 50, 4
_HALVINGS, _HALVINGS_IF_RESTLESS = 3, 9
_SLOWER = 30
_OSCILLATION_V = 0.03


@dataclass(frozen=True, kw_only=True, eq=False)
class Glimpse:
    """The response to a quiet stretch, and then to slow levels of every size."""

    burst: Burst
    swing_v: float
    """The farthest that the scope went from dark."""
    level_v: float
    """Its mean above dark in the quiet stretch."""
    quiet_v: float
    driven_v: float
    """The RMS in each stretch, about the quiet one's mean."""

    @property
    def is_restless(self) -> bool:
        """Whether it moves by itself, beyond the noise of the scope and of a laser."""
        floor_v = max(3 * self.burst.noise_v, 0.03 * abs(self.level_v), 0.2 * self.driven_v)
        return self.quiet_v > floor_v

    @property
    def is_driven(self) -> bool:
        floor_v = max(0.003 * abs(self.level_v), self.burst.step_v / 2)
        return self.driven_v > math.hypot(1.15 * self.quiet_v, floor_v)


@dataclass(frozen=True, kw_only=True, eq=False)
class FirstLight:
    glimpse: Glimpse
    darker: float
    """The highest setting that gave less light."""


def of_every_size(levels_v: Array, peak_v: float) -> Array:
    """Uniform levels, crowded towards 0: V-pi may be far below the drive's limit, or above it."""
    return levels_v**3 / peak_v**2


class Lookout:
    """Measures the dark, and then takes glimpses."""

    def __init__(self, prober: Prober, level_s: float) -> None:
        self._prober, self._level_s = prober, prober.usable_level_s(level_s)
        peak_v = prober.max_drive_v
        uniform_v = random_stream(0, "calibration").uniform(-peak_v, peak_v, _LEVELS)
        self._levels_v = of_every_size(uniform_v, peak_v)
        self._levels_v[:QUIET_LEVELS] = self._levels_v[-1] = 0.0
        self._first: FirstLight | None = None
        self._swings: dict[float, float] = {}
        prober.begin("Measuring the dark")
        prober.light.darken()
        prober.set_bias(prober.bias_at(BIAS_FRACTIONS[4]))
        dark = prober.play(self._levels_v, self._level_s, _SAMPLES_PER_LEVEL, min_fill=0.1)
        quiet_v = _quiet_part(dark)
        self.dark, self.offset_v = dark, float(quiet_v.mean())
        prober.noise_v = math.sqrt(max(0.0, quiet_v.var() - dark.step_v**2 / 12))
        _require_calm(quiet_v)

    def _glimpse(self) -> Glimpse:
        prober = self._prober
        burst = prober.play(self._levels_v, self._level_s, _SAMPLES_PER_LEVEL)
        quiet_v = _quiet_part(burst)
        glimpse = Glimpse(
            burst=burst,
            swing_v=float(np.abs(burst.volts - self.offset_v).max()),
            level_v=float(quiet_v.mean() - self.offset_v),
            quiet_v=float(quiet_v.std()),
            driven_v=math.sqrt(np.mean((burst.volts[len(quiet_v) :] - quiet_v.mean()) ** 2)),
        )
        if burst.light:
            self._swings[prober.light.on_axis(burst.light)] = glimpse.swing_v
            x, y = list(self._swings), list(self._swings.values())
            label = prober.light.axis_label
            prober.show(points_only("light", prober.stage, label, "Scope's swing (V)", x, y))
        return glimpse

    def find_light(self) -> FirstLight:
        prober = self._prober
        prober.begin("Looking for light")
        dark_swing_v = float(np.abs(self.dark.volts - self.offset_v).max())
        span_v = max(0.2, 500 * prober.noise_v, 3 * dark_swing_v)
        prober.expect(self.offset_v - span_v / 2, self.offset_v + span_v / 2, margin=0)
        # A scope's own offset differs a little from range to range, and must not pass for light.
        unlit = self._glimpse()
        faintest_v = max(_FAINTEST_V, 2.5 * unlit.swing_v)
        darker = 0.0
        for rung, setting in enumerate(prober.light.ladder()):
            # At a null, a loop with no drive is dark at any current.
            if rung % _RUNGS_PER_BIAS == _RUNGS_PER_BIAS - 1:
                prober.set_bias(prober.bias_at(BIAS_FRACTIONS[4 + rung // _RUNGS_PER_BIAS % 3]))
            prober.light.set(setting)
            glimpse = self._glimpse()
            if glimpse.swing_v > faintest_v:
                break
            darker = prober.light.setting
        else:
            glimpse, darker = self._last_look(unlit), 0.0
        found = self._dimmed(glimpse, darker, faintest_v)
        if found.glimpse.is_restless:
            raise self._restless_fault(found)
        if not found.glimpse.is_driven:
            found = FirstLight(glimpse=self._find_drive(found.glimpse), darker=found.darker)
        self._first = found
        return found

    def require_headroom(self) -> None:
        """For a loop that no model fits: twice the light must give a larger signal."""
        prober, light = self._prober, self._prober.light
        if self._first is None:
            return
        prober.begin("Testing the receiver")
        prober.lag_s = prober.lag_doubt_s = 0.0
        darker = 0.0 if light.is_attenuated else self._first.darker
        above = max((light.setting - darker) / 2, self._first.glimpse.burst.light - darker)
        above, swings_v = min(above, (light.most - darker) / 2), []
        for setting in (darker + above, darker + 2 * above):
            light.set(setting)
            swings_v.append(self._glimpse().swing_v)
        if swings_v[1] < 1.25 * swings_v[0]:
            raise CalibrationFailed(
                f"The receiver is saturated, or the light does not follow its setting: the signal "
                f"reaches {swings_v[0]:.2g} V at {light.text(darker + above)}, and only "
                f"{swings_v[1]:.2g} V at {light.text(light.setting)}. Attenuate the light, and "
                "amplify after the receiver."
            )

    def _last_look(self, unlit: Glimpse) -> Glimpse:
        """At the most light: other biases, a slower drive, and anything above the noise."""
        prober, seen_v = self._prober, 0.0
        needed_v = 1.4 * unlit.swing_v + max(unlit.burst.step_v, _FAINTEST_V / 4)
        for turn, fraction in enumerate(BIAS_FRACTIONS[:4]):
            self._level_s *= _SLOWER if turn == 3 else 1
            prober.set_bias(prober.bias_at(fraction))
            glimpse = self._glimpse()
            if glimpse.swing_v > needed_v:
                return glimpse
            seen_v = max(seen_v, glimpse.swing_v)
        if unlit.is_driven and unlit.swing_v > _OSCILLATION_V:
            raise NoModel("The scope follows the drive, but no more with the laser on than at 0 A.")
        raise CalibrationFailed(
            f"No light is seen: up to {prober.light.limit_text}, the scope's reading moved by "
            f"{seen_v:.2g} V, and {needed_v:.2g} V is needed to stand out from its noise of "
            f"{prober.noise_v:.2g} V. Check the fibres, the receiver's power and its cable to the "
            "scope, and that the current is above the laser's threshold. An AC-coupled receiver "
            "hides steady light, so with one check the AWG's cable too."
        )

    def _dimmed(self, glimpse: Glimpse, darker: float, faintest_v: float) -> FirstLight:
        """Faint light means little feedback, whatever the receiver's gain."""
        light = self._prober.light
        for done in range(_HALVINGS_IF_RESTLESS):
            is_bright = glimpse.swing_v > _BRIGHT * faintest_v and done < _HALVINGS
            if not (is_bright or glimpse.is_restless):
                break
            light.set((darker + glimpse.burst.light) / 2)
            if not darker < light.setting < glimpse.burst.light:
                break
            halfway = self._glimpse()
            if halfway.swing_v > faintest_v * (1 if glimpse.is_restless else _AMPLE):
                glimpse = halfway
            else:
                darker = light.setting
        light.set(glimpse.burst.light)
        return FirstLight(glimpse=glimpse, darker=darker)

    def _restless_fault(self, found: FirstLight) -> CalibrationFailed:
        prober, glimpse = self._prober, found.glimpse
        at = prober.light.text(glimpse.burst.light)
        is_just_above = found.darker > 0.9 * glimpse.burst.light
        if is_just_above and abs(glimpse.level_v) < glimpse.quiet_v > glimpse.driven_v / 1.3:
            return _no_drive(
                f"at {at} the signal moves by itself, so there is light, but at "
                f"{prober.light.text(found.darker)} the scope shows nothing of a drive of "
                f"±{prober.max_drive_v:.2g} V"
            )
        return CalibrationFailed(
            f"The loop oscillates: with no drive, its signal moves by {glimpse.quiet_v:.2g} V RMS "
            f"at {at}, the least light at which any is seen. Lower the loop's gain with a fixed "
            "attenuator, optical or electrical."
        )

    def _find_drive(self, first: Glimpse) -> Glimpse:
        """Steady light has been seen, but no drive. Try other biases and a slower drive."""
        prober, levels_v = self._prober, [first.level_v]
        for turn, fraction in enumerate(BIAS_FRACTIONS[:5]):
            self._level_s *= _SLOWER if turn == 4 else 1
            prober.set_bias(prober.bias_at(fraction))
            glimpse = self._glimpse()
            if glimpse.is_driven and not glimpse.is_restless:
                return glimpse
            levels_v.append(glimpse.level_v)
        peak_v = max(map(abs, levels_v))
        if np.ptp(levels_v) < 0.05 * peak_v:
            raise CalibrationFailed(
                "The receiver is saturated, or the light passes by the modulator: the signal "
                f"stays {peak_v:.3g} V from dark whatever the drive and the bias. Attenuate the "
                "light, and check the fibres."
            )
        raise _no_drive(
            f"the light follows the bias, but not a drive of ±{prober.max_drive_v:.2g} V"
        )


def _quiet_part(burst: Burst) -> Array:
    return burst.volts[: int(0.95 * QUIET_LEVELS * burst.level_s / burst.dt_s)]


def _no_drive(seen: str) -> CalibrationFailed:
    return CalibrationFailed(
        f"The drive does not reach the modulator: {seen}. Check for an unplugged drive cable "
        "between the AWG and the modulator, any amplifier in it, and awg.channel."
    )


def _require_calm(dark_v: Array) -> None:
    """An oscillation keeps within bounds, where noise has long tails: a kurtosis of 3."""
    centred_v = dark_v - dark_v.mean()
    if dark_v.std() > _OSCILLATION_V and np.mean(centred_v**4) < 2.4 * dark_v.var() ** 2:
        raise CalibrationFailed(
            "The loop oscillates, or picks up a signal: with the laser at 0 A and no drive, the "
            f"scope shows {dark_v.std():.2g} V RMS that is not noise. Check that this laser is "
            "the loop's only light, and that no amplifier oscillates by itself."
        )
