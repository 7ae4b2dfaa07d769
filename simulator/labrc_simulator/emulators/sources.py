"""Thorlabs laser controllers, and the three bias sources."""

import re
import threading
import time
from typing import ClassVar

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Instrument, Setting
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
NOT_MEASURED = 9.91e37


class Ldc4000(Instrument):
    """A current source with no TEC. Set `interlock_open` or `key_locked` to trip it."""

    identity = "THORLABS,LDC4005,EMULATED4,1.8.0/2.0.3/1.6.0"
    number_format = "{:.6E}"
    top_current_a: ClassVar[float] = 5.0

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._interlock_open = False
        self._lights_at_s = 0.0
        self.key_locked = False
        wiring.before_burst = self.changed
        self.output = self.setting("OUTPut|OUTPut1[:STATe]", False, self._switch, "{:d}".format)
        self.delay = self.number("OUTPut|OUTPut1:DELay", 0.05, (0, 60))
        source = "SOURce|SOURce1"
        self.limit = self.number(
            f"{source}:CURRent:LIMit[:AMPLitude]", 0.5, (0, self.top_current_a)
        )
        self.setpoint = self.number(f"{source}:CURRent{LEVEL}", 0.0, lambda n: (0, self.limit[1]))
        self.on(
            f"{source}:CURRent:LIMit:TRIPped",
            ask=lambda call: str(int(self.output_on and self.setpoint[1] >= self.limit[1])),
        )
        self.mode = self.setting(f"{source}:FUNCtion:MODE", "CURR", self._parse_mode)
        self.choice(f"{source}:FUNCtion[:SHAPe]", "DC", "PULSe")
        self.on("MEASure[:SCALar]:CURRent|CURRent1[:DC]", ask=self._measure_current)
        self.on("SENSe3[:CURRent][:DC]:DATA", ask=self._measure_current)
        self.on(
            "MEASure[:SCALar]:VOLTage|VOLTage1[:DC]",
            ask=lambda call: self.show(0.9 + 5 * self.current_a if self.current_a else 0.0),
        )
        protection = "OUTPut|OUTPut1:PROTection:{}:TRIPped".format
        self.on(protection("INTLock"), ask=lambda call: str(int(self.interlock_open)))
        self.on(protection("KEYLock"), ask=lambda call: str(int(self.key_locked)))
        self.on(protection("OTEMperature|VOLTage|EXTernal"), ask=lambda call: "0")

    @property
    def output_on(self) -> bool:
        return self.output[1]

    @property
    def current_a(self) -> float:
        flowing = self.output_on and time.monotonic() >= self._lights_at_s
        return min(self.setpoint[1], self.limit[1]) if flowing else 0.0

    @property
    def interlock_open(self) -> bool:
        return self._interlock_open

    @interlock_open.setter
    def interlock_open(self, is_open: bool) -> None:
        self._interlock_open = is_open
        self.changed()

    def changed(self) -> None:
        with self.wiring.turn:
            if self.interlock_open or self.key_locked:
                self.output[1] = False
            self.wiring.rig.current_a = self.current_a

    def _switch(self, call: Call) -> bool:
        on = scpi.switch(call.arg())
        if on and self.interlock_open:
            raise ScpiError(22, "Interlock circuit is open")
        if on and self.key_locked:
            raise ScpiError(23, "Key switch is in locked position")
        if on and not self.output_on:
            self._lights_at_s = time.monotonic() + self.delay[1]
            # The margin is for clocks that tick coarsely.
            timer = threading.Timer(self.delay[1] + 0.02, self.changed)
            timer.daemon = True
            timer.start()
        return on

    def _parse_mode(self, call: Call) -> str:
        mode = self.choose(call.arg(), "CURRent", "POWer")
        if self.output_on and mode != self.mode[1]:
            raise ScpiError(20, "Not permitted with LD output on")
        return mode

    def _measure_current(self, call: Call) -> str:
        return self.show(self.current_a)


class Itc4000(Ldc4000):
    """With a TEC, which is on at the start. `temperature_error` is how far it is off, in kelvin."""

    identity = "THORLABS,ITC4001,EMULATED5,1.8.0/2.0.3/1.6.0"
    top_current_a = 1.0

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.tec_on = True
        self.temperature_error = 0.0
        self.on(
            "OUTPut2[:STATe]",
            lambda call: setattr(self, "tec_on", scpi.switch(call.arg())),
            lambda call: str(int(self.tec_on)),
        )
        self.temperature = self.number("SOURce2:TEMPerature[:SPOint]", 25.0, (-55, 150))
        self.number("SOURce2:TEMPerature:LIMit:LOW|LOWer", -55.0, (-55, 150))
        self.number("SOURce2:TEMPerature:LIMit:HIGH|UPPer", 150.0, (-55, 150))
        self.on("MEASure[:SCALar]:TEMPerature", ask=self._measure_temperature)
        self.on("SENSe2[:TEMPerature]:DATA", ask=self._measure_temperature)
        self.on("OUTPut|OUTPut1:PROTection:INTernal:TRIPped", ask=lambda call: "0")

    def reset(self) -> None:
        super().reset()
        self.tec_on = False

    def _measure_temperature(self, call: Call) -> str:
        return self.show(self.temperature[1] + self.temperature_error if self.tec_on else 22.0)


class Cld1015(Itc4000):
    identity = "Thorlabs,CLD1015,EMULATED6,2.3.0"
    top_current_a = 1.5


class Supply(Instrument):
    """`wired_channel` biases the modulator, which draws current as `load_ohm`."""

    output: Setting
    voltage: Setting
    current_limit: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.load_ohm = 1e6

    @property
    def output_on(self) -> bool:
        return any(self.output.values())

    def terminal_v(self, channel: int) -> float:
        most_v = self.current_limit[channel] * self.load_ohm
        return max(-most_v, min(self.voltage[channel], most_v)) if self.output[channel] else 0.0

    def changed(self) -> None:
        self.wiring.rig.bias_v = self.terminal_v(self.wired_channel)


class Keithley2400(Supply):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,EMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"
    number_format = "{:+.6E}"
    error_format = '{:d},"{}"'
    ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        source, sense = "SOURce|SOURce1", "[SENSe|SENSe1:]"
        self.output = self.switch("OUTPut|OUTPut1[:STATe]")
        self.choice("OUTPut:SMODe", "NORMal", "HIMPedance", "ZERO", "GUARd")
        self.function = self.choice(f"{source}:FUNCtion[:MODE]", "VOLTage", "CURRent")
        self.auto_range = self.switch(f"{source}:VOLTage:RANGe:AUTO", True)
        self.range = self.setting(f"{source}:VOLTage:RANGe", 21.0, self._parse_range, self.show)
        self.voltage = self.number(f"{source}:VOLTage{LEVEL}", 0.0, self._voltage_limits)
        self.protection = self.setting(
            f"{source}:VOLTage:PROTection[:LEVel]", 210.0, self._parse_protection, self.show
        )
        self.choice(f"{source}:VOLTage:MODE", "FIXed", "LIST", "SWEep")
        self.current = self.number(f"{source}:CURRent{LEVEL}", 0.0, (-1.05, 1.05))
        self.current_limit = self.number(
            f"{sense}CURRent[:DC]:PROTection[:LEVel]", 105e-6, (1e-9, 1.05)
        )
        self.voltage_limit = self.number(f"{sense}VOLTage[:DC]:PROTection[:LEVel]", 21.0, (0, 210))
        self.on(
            f"{sense}CURRent[:DC]:PROTection:TRIPped",
            ask=lambda call: str(int(self.output_on and self.terminal_v(1) != self.voltage[1])),
        )
        for quantity in ("VOLTage", "CURRent"):
            self.number(f"{sense}{quantity}[:DC]:NPLCycles", 1.0, (0.01, 10))
            self.number(f"{sense}{quantity}[:DC]:RANGe[:UPPer]", 21.0, (-210, 210))
            self.switch(f"{sense}{quantity}[:DC]:RANGe:AUTO", True)
        self.sensed = self.setting(
            f"{sense}FUNCtion[:ON]",
            ("CURR",),
            self._parse_sensed,
            lambda names: ",".join(f'"{name}:DC"' for name in names),
        )
        self.elements = self.setting(
            "FORMat:ELEMents[:SENSe]",
            tuple(map(scpi.short_form, self.ELEMENTS)),
            lambda call: tuple(self.choose(word, *self.ELEMENTS) for word in call.args),
            ",".join,
        )
        self.number("TRIGger:COUNt", 1, (1, 2500), round)
        self.choice("ROUTe:TERMinals", "FRONt", "REAR")
        self.on("STATus:PRESet", lambda call: None)
        self.on("ABORt", lambda call: None)
        self.on("READ", ask=self._read)
        self.on("MEASure[:VOLTage|CURRent][:DC]", ask=self._measure)

    def terminal_v(self, channel: int) -> float:
        if self.function[1] == "VOLT":
            volts, most_v = super().terminal_v(channel), self.protection[1]
        else:
            volts, most_v = self.current[1] * self.load_ohm * self.output_on, self.voltage_limit[1]
        return max(-most_v, min(volts, most_v))

    def changed(self) -> None:
        if self.auto_range[1]:
            self.range[1] = self._range_for(self.voltage[1])
        self.voltage[1] = max(-self.range[1], min(self.voltage[1], self.range[1]))
        super().changed()

    @staticmethod
    def _range_for(volts: float) -> float:
        return next(top_v for top_v in (0.21, 2.1, 21.0, 210.0) if abs(volts) <= top_v)

    def _parse_range(self, call: Call) -> float:
        top_v = self._range_for(self.within(call.arg(), -210, 210))
        self.auto_range[1] = False
        return top_v

    def _voltage_limits(self, _: int) -> tuple[float, float]:
        top_v = 210.0 if self.auto_range[1] else self.range[1]
        return -top_v, top_v

    def _parse_protection(self, call: Call) -> float:
        volts = 210 if call.arg().upper() == "NONE" else abs(self.within(call.arg(), -210, 210))
        return 210.0 if volts > 160 else scpi.at_most([20, 40, 60, 80, 100, 120, 160], volts)

    def _parse_sensed(self, call: Call) -> tuple[str, ...]:
        named = [self.choose(word.split(":")[0], *self.ELEMENTS[:3]) for word in call.args]
        return tuple(name for name in ("VOLT", "CURR", "RES") if name in (*self.sensed[1], *named))

    def _measure(self, call: Call) -> str:
        self.output[1] = True
        return self._read(call)

    def _read(self, call: Call) -> str:
        if not self.output_on:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        volts = self.terminal_v(1)
        values = {
            "VOLT": volts if "VOLT" in self.sensed[1] else self.voltage[1],
            "CURR": volts / self.load_ohm,
            "RES": NOT_MEASURED,
            "TIME": time.monotonic(),
            "STAT": 0.0,
        }
        return ",".join(self.show(v) for name, v in values.items() if name in self.elements[1])


class BenchSupply(Supply):
    """Three unipolar channels. A command names one, or means the selected one."""

    channels = 3
    top_v: ClassVar[tuple[float, float, float]]
    top_a: ClassVar[tuple[float, float, float]]
    channel_argument: ClassVar[str]

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.selected = self.stored(1)
        self.on(
            "INSTrument:NSELect",
            lambda call: self.selected.update({1: round(self.within(call.arg(), 1, 3))}),
            lambda call: str(self.selected[1]),
        )
        self.output = self.switch("OUTPut[:STATe]")
        self.voltage = self.number(
            f"[SOURce#:]VOLTage{LEVEL}", 0.0, lambda n: (0, self.top_v[n - 1]), _to_thousandths
        )
        self.current_limit = self.number(
            f"[SOURce#:]CURRent{LEVEL}", 1.0, lambda n: (0, self.top_a[n - 1]), _to_thousandths
        )
        self.on("MEASure[:SCALar][:VOLTage][:DC]", ask=lambda c: self.show(self.terminal_v(c.n)))
        self.on(
            "MEASure[:SCALar]:CURRent[:DC]",
            ask=lambda call: self.show(self.terminal_v(call.n) / self.load_ohm),
        )
        self.trip_v = self.number("[SOURce#:]VOLTage:PROTection[:LEVel]", 33.0, (0.01, 33))
        self.trip_on = self.switch("[SOURce#:]VOLTage:PROTection:STATe")
        self.tripped = self.stored(False)

    def default_channel(self) -> int:
        return self.selected[1]

    def before(self, call: Call) -> None:
        for word in call.args:
            if match := re.fullmatch(self.channel_argument, word.upper()):
                call.n = round(self.within(match[1], 1, self.channels))
                call.args.remove(word)
                return

    def changed(self) -> None:
        for n in range(1, self.channels + 1):
            if self.trip_on[n] and self.terminal_v(n) > self.trip_v[n]:
                self.output[n], self.tripped[n] = False, True
        super().changed()


def _to_thousandths(value: float) -> float:
    return round(value, 3)


class E36312(BenchSupply):
    identity = "Keysight Technologies,E36312A,EMULATED07,2.1.0-1.0.4-1.12"
    number_format = "{:+.8E}"
    top_v = (6.18, 25.75, 25.75)
    top_a = (5.15, 1.03, 1.03)
    channel_argument = r"\(@(\d+)\)"

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.trip_on.default = True


class Dp832(BenchSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,DP8CEMULATED1,00.01.14"
    number_format = "{:.3f}"
    error_format = '{:d},"{}"'
    switch_words = ("OFF", "ON")
    relative_headers = False
    top_v = (32.0, 32.0, 5.3)
    top_a = (3.2, 3.2, 3.2)
    channel_argument = r"CH(\d+)"

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.on("*OPT", ask=lambda call: "DP8-ACCURACY,0,0,DP8-LAN,0,0")
        self.on(
            "OUTPut:MODE",
            ask=lambda c: "CC" if 0 < self.terminal_v(c.n) < self.voltage[c.n] else "CV",
        )
        self.on(
            "MEASure:POWEr|POWer[:DC]",
            ask=lambda call: self.show(self.terminal_v(call.n) ** 2 / self.load_ohm),
        )
        self.on(
            "OUTPut:OVP:VALue",
            lambda call: self.trip_v.update({call.n: self.within(call.arg(), 0.01, 33)}),
            lambda call: self.show(self.trip_v[call.n]),
        )
        self.on(
            "OUTPut:OVP[:STATe]",
            lambda call: self.trip_on.update({call.n: scpi.switch(call.arg())}),
            lambda call: self.switch_words[self.trip_on[call.n]],
        )
        self.on("OUTPut:OVP:QUES|ALAR", ask=lambda call: "YES" if self.tripped[call.n] else "NO")
        self.number("[SOURce#:]CURRent:PROTection[:LEVel]", 3.3, (0.001, 3.3))
        self.switch("[SOURce#:]CURRent:PROTection:STATe")
