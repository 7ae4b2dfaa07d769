"""Limits, ramps and safe states of the laser and the bias, whatever their driver."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc_drivers import BiasSource, InstrumentError, Laser

_RAMP_STEP_S = 0.05


@dataclass(kw_only=True)
class Output:
    """A ramped, limited output that remembers how it was found."""

    name: str
    unit: str
    limit_keys: str
    limits: tuple[float, float]
    ramp_per_s: float
    device: Laser | BiasSource
    write: Callable[[float], None]
    read: Callable[[], float | None]
    prepare: Callable[[], None] = lambda: None
    """Runs before the output is switched on, and raises if it must not be."""

    value: float | None = field(default=None, init=False)
    """The last value that labrc set; None while it has set none or has switched off."""
    _switched_on: bool = field(default=False, init=False)
    _found_at: float | None = field(default=None, init=False)

    @property
    def rest(self) -> float:
        """The allowed value nearest to zero."""
        return self._within_limits(0.0)

    def set(self, value: float, progress: Progress) -> None:
        """Switch on if need be, and ramp to `value`."""
        if not self.limits[0] <= value <= self.limits[1]:
            raise InputError(
                f"A {self.name} of {value:g} {self.unit} is beyond {self._limits_text}. "
                "Choose a value within them."
            )
        is_on = self.device.read_output()
        if is_on is None:
            self.write(value)
        elif is_on:
            present = self.present()
            if not self._switched_on and self._found_at is None:
                self._found_at = present
            self._ramp(present, value, progress)
        elif self.value is not None:
            raise self.gone_off()
        else:
            self.prepare()
            self.write(self.rest)
            # Noted first: the command may take effect even if its reply is lost.
            self._switched_on = True
            self.device.set_output(True)
            self._ramp(self.rest, value, progress)
        self.value = value

    def gone_off(self) -> InstrumentError:
        """The fault of an output that should be on. Only a later `set` may switch it on again."""
        self.value = None
        return InstrumentError(
            f"The {self.name} output ({self.device.identity}) has gone off by itself or by "
            "hand. Check its interlock and protection, then start again."
        )

    def switch_off(self, *, ramp: bool = True) -> None:
        """Raises only if the output may still be on: a ramp that fails is cut short."""
        last, self.value, self._found_at = self.value, None, None
        try:
            with suppress(InstrumentError):
                if ramp and self.device.read_output():
                    held = self.read()
                    # From beyond the limits, the first step is to within them.
                    start = self._within_limits((last or 0.0) if held is None else held)
                    self._ramp(start, self.rest, Progress())
        finally:
            self.device.set_output(False)
        self._switched_on = False

    def leave_as_found(self) -> None:
        if self._switched_on:
            self.switch_off()
        elif self._found_at is not None:
            try:
                self._ramp(self.present(), self._found_at, Progress())
            except InstrumentError as error:
                error.args = (
                    f"It was found on at {self._found_at:g} {self.unit}, and could not be "
                    f"returned to that. {error}",
                )
                raise
            self._found_at = None

    def _within_limits(self, value: float) -> float:
        return min(max(value, self.limits[0]), self.limits[1])

    @property
    def _limits_text(self) -> str:
        low, high = self.limits
        return f"the limits of {low:g} to {high:g} {self.unit} ({self.limit_keys})"

    def present(self) -> float:
        """The value of an output that is on. One beyond the limits is a fault."""
        present = self.read()
        if present is None:
            return self.rest if self.value is None else self.value
        low, high = self.limits
        rounding = 1e-3 * (high - low)
        if not low - rounding <= present <= high + rounding:
            raise InstrumentError(
                f"The {self.name} ({self.device.identity}) is on at {present:g} {self.unit}, "
                f"beyond {self._limits_text}. Bring it within them by hand, or switch it off."
            )
        return self._within_limits(present)

    def _ramp(self, start: float, end: float, progress: Progress) -> None:
        if start == end:
            return
        duration_s = abs(end - start) / self.ramp_per_s
        steps = max(1, math.ceil(duration_s / _RAMP_STEP_S))
        for done in range(steps):
            progress.step(f"Ramping the {self.name}", done, steps)
            progress.wait(duration_s / steps)
            self.write(float(end + (start - end) * (steps - done - 1) / steps))


def laser_output(laser: Laser, bench: Bench) -> Output:
    def prepare() -> None:
        laser.check_ready()
        laser.set_current_a(0.0)
        laser.set_limit_a(bench.max_current_a)

    return Output(
        name="laser current",
        unit="A",
        limit_keys="laser.max_current_a",
        limits=(0.0, bench.max_current_a),
        ramp_per_s=bench.laser.ramp_a_per_s or (math.inf if bench.is_simulated else 0.05),
        device=laser,
        write=laser.set_current_a,
        read=laser.read_current_a,
        prepare=prepare,
    )


def bias_output(bias: BiasSource, bench: Bench) -> Output:
    (min_v, max_v), (lowest_v, highest_v) = bench.bias_limits_v, bias.range_v()
    if max(min_v, lowest_v) >= min(max_v, highest_v):
        raise InputError(
            f"The bias source gives {lowest_v:g} to {highest_v:g} V, none of it within bias.min_v "
            f"and bias.max_v ({min_v:g} to {max_v:g} V). Correct them, or bias.channel."
        )
    return Output(
        name="bias",
        unit="V",
        limit_keys="bias.min_v, bias.max_v and the source's range",
        limits=(max(min_v, lowest_v), min(max_v, highest_v)),
        ramp_per_s=bench.bias.ramp_v_per_s or (math.inf if bench.is_simulated else 2.0),
        device=bias,
        write=bias.set_bias_v,
        read=bias.read_bias_v,
    )
