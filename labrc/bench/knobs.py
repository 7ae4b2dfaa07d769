"""Limits, ramps, read-back and the safe value of all that is set slowly, whatever its driver."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from labrc.bench.switch import Switch
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.ports import KINDS, SIMULATED, KnobSpec
from labrc_drivers import InstrumentError

_RAMP_STEP_S = 0.05
# The methods by which each kind's role sets its value, reads it and states its range.
_METHODS = {
    "current": ("set_current_a", "read_current_a", None),
    "voltage": ("set_bias_v", "read_bias_v", "range_v"),
    "attenuation": ("set_attenuation_db", "read_attenuation_db", "range_db"),
    "parameter": ("set_value", "read_value", None),
}


class Knob:
    """A ramped, limited output that remembers how it was found."""

    def __init__(self, spec: KnobSpec, device: Any) -> None:
        write, read, reach = _METHODS[spec.kind]
        self.spec = _within_reach(spec, *getattr(device, reach)()) if reach else spec
        self.kind, self.device = KINDS[spec.kind], device
        self.switch = Switch(spec.switch_title, device)
        self.write: Callable[[float], None] = getattr(device, write)
        self.read: Callable[[], float | None] = getattr(device, read)
        self.value: float | None = None
        """The last value that labrc set; None while it has set none or has let go."""
        usual = math.inf if spec.port.resource == SIMULATED else self.kind.ramp_per_s
        self._ramp_per_s = spec.ramp_per_s or usual
        self._switched_on = False
        self._found_at: float | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return self.spec.limits

    @property
    def rest(self) -> float:
        """The safe value: as stated, or else the most attenuation or the nearest to zero."""
        usual = math.inf if self.spec.kind == "attenuation" else 0.0
        return self._within_limits(usual if self.spec.safe is None else self.spec.safe)

    def set(self, value: float, progress: Progress) -> None:
        """Switch on if need be, and ramp to `value`."""
        self.spec.require_within(value)
        is_on = self.switch.is_on()
        if is_on is None:
            self._protect(is_on=True)
            with self.switch.turn():
                self.write(value)
        elif is_on:
            self._ramp(self._adopt(progress), value, progress)
        else:
            with self.switch.turn():
                if self.value is not None:
                    raise self.gone_off()
                self._protect(is_on=False)
                self.write(self.rest)
                # Noted first: the command may take effect even if its reply is lost.
                self._switched_on = True
                self.switch.on(self.rest)
            self._ramp(self.rest, value, progress)
        with self.switch.turn():
            self.value = value

    def check(self) -> None:
        """Raise unless it may be used as it stands. This changes nothing."""
        with self.switch.turn(only_reads=True):
            if self.spec.kind == "current":
                self.device.check_ready()
            if hasattr(self.device, "check_state"):
                self.device.check_state()

    def read_back(self) -> tuple[bool | None, float | None]:
        """Whether it is on, and its setpoint, from the instrument."""
        with self.switch.turn(only_reads=True):
            value = self.read()
            self.switch.reading = replace(self.switch.reading, value=value)
            return self.switch.is_on(), value

    def present(self) -> float:
        """The value of an output that is on. One beyond the limits is a fault."""
        with self.switch.turn(only_reads=True):
            present = self.read()
        if present is None:
            return self.rest if self.value is None else self.value
        low, high = self.limits
        rounding = 1e-3 * (high - low)
        if self.kind.stays_as_found and not low - rounding <= present <= high + rounding:
            raise InstrumentError(
                f"The {self.spec.title} ({self.device.identity}) is on at "
                f"{self.spec.amount(present)}, beyond {self.spec.limits_text}. "
                "Bring it within them by hand, or switch it off."
            )
        return self._within_limits(present) if self.kind.stays_as_found else present

    def gone_off(self) -> InstrumentError:
        """The fault of an output that should be on. Only a later `set` may switch it on again."""
        with self.switch.turn():
            self.value = None
        return InstrumentError(
            f"The {self.spec.title} output ({self.device.identity}) has gone off by itself or by "
            "hand. Check its interlock and protection, then start again."
        )

    def switch_off(self, *, ramp: bool = True) -> None:
        """Raises only if the output may still be on: a ramp that fails is cut short."""
        last, self.value, self._found_at = self.value, None, None
        # If this is cut short, the next stop must finish it.
        self._switched_on = True
        try:
            with suppress(InstrumentError):
                # A shutter is quicker than the filter behind it.
                if ramp and self.spec.kind != "attenuation" and self.switch.is_on():
                    with self.switch.turn():
                        held = self.read()
                    # From beyond the limits, the first step is to within them.
                    start = self._within_limits((last or 0.0) if held is None else held)
                    self._ramp(start, self.rest, Progress())
        finally:
            self.switch.off()
        self._switched_on = False

    def leave_as_found(self, *, ramp: bool = True) -> None:
        if self._switched_on:
            self.switch_off(ramp=ramp)
        elif (found_at := self._found_at) is not None:
            try:
                if self.switch.is_on():
                    self._ramp(self.present(), found_at, Progress())
            except InstrumentError as error:
                error.args = (
                    f"It was found on at {self.spec.amount(found_at)}, and could not be "
                    f"returned to that. {error}",
                )
                raise
            self.value = self._found_at = None

    def shut(self, *, everything: bool, hurry: bool) -> None:
        """Its part in a stop: off if `everything` goes off, and otherwise as it was found."""
        ramp = not (hurry and self.kind.is_light)
        with self.switch.kept(off_at_once=not ramp and (everything or self._switched_on)):
            if everything:
                self.switch_off(ramp=ramp)
            else:
                self.leave_as_found(ramp=ramp)

    def _adopt(self, progress: Progress) -> float:
        """The value of an output that is on, once it has passed what switching on would check."""
        present = self.present()
        self._protect(is_on=True)
        with self.switch.turn():
            self._switched_on |= not self.kind.stays_as_found
            if not self._switched_on and self._found_at is None:
                self._found_at = present
            if (start := self._within_limits(present)) != present:
                self.write(start)
            self.switch.note("on", start)
        if start != present:
            progress.warn(
                f"The {self.spec.title} was found at {self.spec.amount(present)}, beyond "
                f"{self.spec.limits_text}, so it went to {self.spec.amount(start)} in one step."
            )
        return start

    def _protect(self, *, is_on: bool) -> None:
        with self.switch.turn():
            self.check()
            if self.spec.kind == "current":
                if not is_on:
                    self.write(0.0)
                self.device.set_limit_a(self.limits[1])

    def _within_limits(self, value: float) -> float:
        return min(max(value, self.limits[0]), self.limits[1])

    def _ramp(self, start: float, end: float, progress: Progress) -> None:
        if start == end:
            return
        duration_s = abs(end - start) / self._ramp_per_s
        steps = max(1, math.ceil(duration_s / _RAMP_STEP_S))
        for done in range(steps):
            progress.step(f"Ramping the {self.spec.title}", done, steps)
            progress.wait(duration_s / steps)
            value = float(end + (start - end) * (steps - done - 1) / steps)
            with self.switch.turn():
                self.write(value)
                self.switch.note("on", value)


def _within_reach(spec: KnobSpec, lowest: float, highest: float) -> KnobSpec:
    low, high = max(spec.limits[0], lowest), min(spec.limits[1], highest)
    if low >= high:
        raise InputError(
            f"The {spec.title}'s instrument gives {lowest:g} to {spec.amount(highest)}, none of it "
            f"within {spec.limits_text}. Correct them, or {spec.name}.channel."
        )
    if (low, high) == spec.limits:
        return spec
    return replace(
        spec, limits=(low, high), limit_keys=f"{spec.limit_keys}, and the instrument's range"
    )
