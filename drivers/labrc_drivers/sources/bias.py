"""Bias sources: Keithley 2400, Keysight E36300 and Rigol DP800."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from labrc_drivers.driver import Driver, retried, spell
from labrc_drivers.link import Link
from labrc_drivers.options import Options


class ScpiBias(Driver, ABC):
    role = "bias"
    ranges_v: ClassVar[dict[str, tuple[tuple[float, float], ...]]]
    """Each channel's lowest and highest voltage, by the start of the model's name."""
    resolution_v: ClassVar[float]
    # Each command takes {channel}, and a setting also {value}.
    set_voltage: ClassVar[str]
    ask_voltage: ClassVar[str]
    set_limit: ClassVar[str]
    ask_limit: ClassVar[str]
    set_state: ClassVar[str]
    ask_state: ClassVar[str]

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
        self._limited = False

    @abstractmethod
    def _measure_v(self) -> float:
        """The voltage at the terminals. Called only while the output is on."""

    def range_v(self) -> tuple[float, float]:
        return self._range_v

    @retried
    def set_bias_v(self, bias_v: float) -> None:
        low_v, high_v = self._range_v
        if not low_v <= bias_v <= high_v:
            raise self.link.error(
                f"{bias_v:.6g} V was asked, and channel {self.options.channel} gives {low_v:g} to "
                f"{high_v:g} V. Keep the bench's min_v and max_v within that."
            )
        self._prepare(bias_v)
        if not self._limited:
            self._limit_current()
        self._set(self.set_voltage, self.ask_voltage, float(bias_v), self.resolution_v)
        if self.read_output():
            self._wait_for_voltage(bias_v)

    @retried
    def read_bias_v(self) -> float:
        return self.ask_number(self._fill(self.ask_voltage))

    @retried
    def set_output(self, on: bool) -> None:
        if on:
            bias_v = self.read_bias_v()
            self._prepare(bias_v)
            self._limit_current()
        command = self._fill(self.set_state, "ON" if on else "OFF")
        self.send(command)
        self.confirm(command, bool(on), self.link.query(self._fill(self.ask_state)))
        if on:
            self._wait_for_voltage(bias_v)

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(self._fill(self.ask_state))

    def _prepare(self, bias_v: float) -> None:
        """Make the instrument a source of this voltage. A power supply is one already."""
        return

    def _fill(self, template: str, value: str = "") -> str:
        return template.format(channel=self.options.channel, value=value)

    def _set(self, template: str, query: str, value: float, tolerance: float) -> None:
        command = self._fill(template, spell(value))
        self.send(command)
        self.confirm(command, value, self.link.query(self._fill(query)), tolerance=tolerance)

    def _limit_current(self) -> None:
        limit_a = self.options.current_limit_a
        self._set(self.set_limit, self.ask_limit, limit_a, 0.05 * limit_a)
        self._limited = True

    def _wait_for_voltage(self, bias_v: float) -> None:
        self.settle(
            self._measure_v,
            bias_v,
            0.03 + 0.005 * abs(bias_v),
            f"the voltage measured after '{self._fill(self.set_voltage, spell(bias_v))}'",
            f"The load may draw more than current_limit_a, {self.options.current_limit_a:g} A: "
            "check it for a short.",
        )


class Keithley2400(ScpiBias):
    identities = r"^KEITHLEY[^,]*,\s*MODEL 240[01]"
    joins_queries = True
    ranges_v: ClassVar = {"2400": ((-210.0, 210.0),), "2401": ((-21.0, 21.0),)}
    resolution_v = 3e-3
    set_voltage, ask_voltage = ":SOUR:VOLT:LEV {value}", ":SOUR:VOLT:LEV?"
    set_limit, ask_limit = ":SENS:CURR:PROT {value}", ":SENS:CURR:PROT?"
    set_state, ask_state = ":OUTP {value}", ":OUTP?"

    def read_bias_v(self) -> float:
        self._sources_voltage()
        return super().read_bias_v()

    @retried
    def _sources_voltage(self) -> bool:
        if self.link.query(":SOUR:FUNC?").startswith("VOLT"):
            return True
        if self.read_output():
            raise self.link.error(
                "it is on as a current source (':SOUR:FUNC?'). Switch its output off first."
            )
        return False

    def _prepare(self, bias_v: float) -> None:
        if not self._sources_voltage():
            self.apply({":SOUR:FUNC": "VOLT"})
        # A change of range glitches the output, so it is wide from the start and never narrowed.
        range_v = 20 if abs(bias_v) <= 21 else 200
        if self.ask_number(":SOUR:VOLT:RANG?") < range_v:
            self.apply({":SOUR:VOLT:RANG": range_v}, tolerance=0.06 * range_v)

    def _measure_v(self) -> float:
        # With the output off, :READ? would never answer. Unless it is told to sense the
        # voltage, it repeats the setpoint.
        self.link.write(':SENS:FUNC "VOLT"')
        self.link.write(":FORM:ELEM VOLT,CURR")
        return self.to_number(":READ?", self.link.query(":READ?").split(",")[0])


class E36300(ScpiBias):
    identities = r"^(Keysight|Agilent)[^,]*,\s*E3631[123]A"
    ranges_v: ClassVar = {
        "E36311A": ((0.0, 6.0), (0.0, 25.0), (-25.0, 0.0)),
        "E36312A": ((0.0, 6.0), (0.0, 25.0), (0.0, 25.0)),
        "E36313A": ((0.0, 6.0), (0.0, 25.0), (0.0, 25.0)),
    }
    resolution_v = 1e-3
    set_voltage, ask_voltage = "VOLT {value},(@{channel})", "VOLT? (@{channel})"
    set_limit, ask_limit = "CURR {value},(@{channel})", "CURR? (@{channel})"
    set_state, ask_state = "OUTP {value},(@{channel})", "OUTP? (@{channel})"

    def _measure_v(self) -> float:
        return self.ask_number(self._fill("MEAS:VOLT? (@{channel})"))


class Dp800(ScpiBias):
    identities = r"^RIGOL[^,]*,\s*DP8(21|31|32)"
    ranges_v: ClassVar = {
        "DP821": ((0.0, 60.0), (0.0, 8.0)),
        "DP831": ((0.0, 8.0), (0.0, 30.0), (-30.0, 0.0)),
        "DP832": ((0.0, 30.0), (0.0, 30.0), (0.0, 5.0)),
    }
    resolution_v = 5.1e-3
    set_voltage, ask_voltage = ":SOUR{channel}:VOLT {value}", ":SOUR{channel}:VOLT?"
    set_limit, ask_limit = ":SOUR{channel}:CURR {value}", ":SOUR{channel}:CURR?"
    set_state, ask_state = ":OUTP CH{channel},{value}", ":OUTP? CH{channel}"

    def _measure_v(self) -> float:
        return self.ask_number(self._fill(":MEAS:VOLT? CH{channel}"))
