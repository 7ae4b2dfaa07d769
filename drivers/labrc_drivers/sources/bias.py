"""What bias sources share: limits, the state table, and a measurement after each step."""

import importlib
import math
from abc import ABC, abstractmethod
from typing import ClassVar

from labrc_drivers.driver import Driver, retried, spell
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.state import Row


class ScpiBias(Driver, ABC):
    role = "bias"
    ranges_v: ClassVar[dict[str, tuple[tuple[float, float], ...]]]
    """Each channel's lowest and highest voltage, by the start of the model's name."""
    resolution_v: ClassVar[float]
    # Each command takes {channel}, and a setting also {value}.
    set_voltage: ClassVar[str]
    ask_voltage: ClassVar[str]
    set_limit: ClassVar[str] = ""
    ask_limit: ClassVar[str] = ""
    set_state: ClassVar[str]
    ask_state: ClassVar[str]
    halt: ClassVar[tuple[str, ...]] = ()
    """Ends what could hold the output on, or switch it on again."""

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        channels = next((v for k, v in self.ranges_v.items() if self.model.startswith(k)), None)
        if channels is None:
            raise link.error(
                f"the driver knows the ranges of {', '.join(self.ranges_v)}, not of "
                f'{self.model}. Check the address, or set resource = "manual".'
            )
        self.require_channel(options.channel, len(channels))
        if not 0 < options.current_limit_a < math.inf:
            raise link.error(f"current_limit_a is {options.current_limit_a}. Make it positive.")
        self._range_v = channels[options.channel - 1]
        self._all_owned = False

    def _level_rows(self) -> list[Row]:
        """The settings that could take a step elsewhere. They are read before every step."""
        return []

    def _other_rows(self) -> list[Row]:
        if not self.set_limit:
            return []
        limit_a = self.options.current_limit_a
        return [
            Row(
                "the current limit",
                "",
                limit_a,
                "Check current_limit_a against this model's range.",
                command=self.set_limit,
                query=self.ask_limit,
                tolerance=0.05 * limit_a,
                # A modulator draws next to nothing, so this may change while it is on.
                while_live=True,
            )
        ]

    def _protection_rows(self, peak_v: float) -> list[Row]:
        """The instrument's own protection, as close above `peak_v` as it goes."""
        return []

    def _prepare(self, bias_v: float) -> None:
        """What must be so before this voltage is set, such as a range."""
        return

    @abstractmethod
    def _measure_v(self) -> float:
        """The voltage at the terminals. Called only while the output is on."""

    def range_v(self) -> tuple[float, float]:
        return self._range_v

    def state_rows(self) -> list[Row]:
        return [*self._level_rows(), *self._other_rows()]

    @retried
    def set_bias_v(self, bias_v: float) -> None:
        self._require_allowed(bias_v, "was asked", slack_v=1e-9)
        # On a serial line, the whole table at every step would make a ramp take minutes.
        self.own_state(self._level_rows() if self._all_owned else None)
        # A protection would trip on an output found beyond the limits: that one comes down first.
        if not self._all_owned and abs(self.read_bias_v()) <= (self._peak_v or math.inf):
            self._protect()
        self._set_level(bias_v)
        if self.read_output():
            self._wait_for_voltage(bias_v)
        if not self._all_owned:
            self._protect()

    @retried
    def read_bias_v(self) -> float:
        return self.ask_number(self._fill(self.ask_voltage))

    @retried
    def set_output(self, on: bool) -> None:
        if not on:
            self._all_owned = False
            self._switch(False)
            return
        bias_v = self.read_bias_v()
        self._require_allowed(bias_v, "is set, so it was not switched on", self.resolution_v)
        self.own_state()
        self._set_level(bias_v)
        self._protect()
        self._switch(True)
        self._wait_for_voltage(bias_v)

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(self._fill(self.ask_state))

    def _switch(self, on: bool) -> None:
        command = self._fill(self.set_state, "ON" if on else "OFF")
        if on:
            self.send(command)
        else:
            for step in (command, *map(self._fill, self.halt), command):
                self.link.write(step)
        self.confirm(command, on, self.link.query(self._fill(self.ask_state)))

    @property
    def _limits_v(self) -> tuple[float, float]:
        """The bench's limits, within this channel's range."""
        (low_v, high_v), min_v, max_v = self._range_v, self.options.min_v, self.options.max_v
        return (
            low_v if min_v is None else max(low_v, min_v),
            high_v if max_v is None else min(high_v, max_v),
        )

    @property
    def _peak_v(self) -> float | None:
        """The largest size of voltage that the bench allows; None if it states no limit."""
        stated = (self.options.min_v, self.options.max_v) != (None, None)
        return max(map(abs, self._limits_v)) if stated else None

    def _require_allowed(self, bias_v: float, how: str, slack_v: float) -> None:
        low_v, high_v = self._range_v
        if not low_v <= bias_v <= high_v:
            raise self.link.error(
                f"{bias_v:.6g} V {how}, and channel {self.options.channel} gives {low_v:g} to "
                f"{high_v:g} V. Keep the bench's min_v and max_v within that."
            )
        low_v, high_v = self._limits_v
        if not low_v - slack_v <= bias_v <= high_v + slack_v:
            raise self.link.error(
                f"{bias_v:.6g} V {how}: min_v and max_v allow {low_v:g} to {high_v:g} V. "
                "Set a voltage within them."
            )

    def _protect(self) -> None:
        if self._peak_v is not None:
            self.own_state(self._protection_rows(self._peak_v))
        self._all_owned = True

    def _fill(self, template: str, value: str = "") -> str:
        return template.format(channel=self.options.channel, value=value)

    def _set_level(self, bias_v: float) -> None:
        self._prepare(bias_v)
        command = self._fill(self.set_voltage, spell(float(bias_v)))
        self.send(command)
        reply = self.link.query(self._fill(self.ask_voltage))
        self.confirm(command, float(bias_v), reply, tolerance=self._step_v(bias_v))

    def _step_v(self, bias_v: float) -> float:
        """How far the instrument may round a setpoint."""
        return self.resolution_v

    def _wait_for_voltage(self, bias_v: float) -> None:
        self.settle(
            self._measure_v,
            bias_v,
            0.03 + 0.005 * abs(bias_v) + self._step_v(bias_v),
            f"the voltage measured after a step to {bias_v:.6g} V",
            "Check whether the load draws more than current_limit_a, "
            f"{self.options.current_limit_a:g} A, as a short does, and whether a protection of "
            "the source has acted.",
        )


def __getattr__(name: str) -> type[ScpiBias]:
    """The families that were released from this module, and whose modules now import it."""
    home = {"Dp800": "supplies", "E36300": "supplies", "Keithley2400": "keithley"}.get(name)
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__package__}.{home}"), name)
