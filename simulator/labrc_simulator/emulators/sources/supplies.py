"""What bias sources share, and the Keysight E36312A and Rigol DP832."""

import re
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.output import LEVEL, Output
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

# Stands for the rise of an output whose sense leads are not connected.
OPEN_SENSE_GAIN = 1.05


class Supply(Output):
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

    def aim_v(self, channel: int) -> float:
        """What the output is driven towards, which need not be the setpoint."""
        return self.voltage[channel]

    def terminal_v(self, channel: int) -> float:
        most_v = self.current_limit[channel] * self.load_ohm
        return max(-most_v, min(self.aim_v(channel), most_v)) if self.output[channel] else 0.0

    def changed(self) -> None:
        self.wiring.rig.bias_v = self.terminal_v(self.wired_channel)
        if self.output[self.wired_channel]:
            self.note(self.wiring.rig.bias_v)


class BenchSupply(Supply):
    """Three unipolar channels. A command names one, or means the selected one."""

    channels = 3
    top_v: ClassVar[tuple[float, float, float]]
    top_a: ClassVar[tuple[float, float, float]]
    channel_argument: ClassVar[str]
    tracking_pair: ClassVar[tuple[int, int]]

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.selected = self.stored(1)
        self._addressed = 1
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
                break
        self._addressed = call.n

    def is_tracking(self) -> bool:
        raise NotImplementedError

    def changed(self) -> None:
        if self._addressed in self.tracking_pair and self.is_tracking():
            self.voltage.update(dict.fromkeys(self.tracking_pair, self.voltage[self._addressed]))
        # The protection acts only once the voltage is there.
        super().changed()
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
    tracking_pair = (2, 3)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.trip_on.default = True
        self.voltage_mode = self.choice("[SOURce:]VOLTage:MODE", "FIXed", "STEP", "LIST")
        self.choice("[SOURce:]CURRent:MODE", "FIXed", "STEP", "LIST")
        self.list_v = self.number("[SOURce:]LIST:VOLTage[:LEVel]", 0.0, (0, 25))
        self.sensing = self.choice("[SOURce:]VOLTage:SENSe[:SOURce]", "INTernal", "EXTernal")
        self.rise_delay = self.number("OUTPut[:STATe]:DELay:RISE", 0.0, (0, 3600))
        self.fall_delay = self.number("OUTPut[:STATe]:DELay:FALL", 0.0, (0, 3600))
        self.on("OUTPut[:STATe]", self._switch, lambda call: f"{self.output[call.n]:d}")
        self.tracking, self.pairing = self.stored(False), self.stored("OFF")
        self.on(
            "OUTPut:TRACk[:STATe]",
            lambda call: self.tracking.update({1: scpi.switch(call.arg())}),
            lambda call: f"{self.tracking[1]:d}",
        )
        self.on("OUTPut:PAIR", self._pair, lambda call: self.pairing[1])
        self.coupled = self.stored(())
        self.on(
            "OUTPut[:STATe]:COUPle:CHANnel",
            self._couple,
            lambda call: ",".join(f"CH{n}" for n in self.coupled[1]) or "NONE",
        )
        self.on("[SOURce:]VOLTage:PROTection:TRIPped", ask=lambda c: f"{self.tripped[c.n]:d}")
        self.on("[SOURce:]VOLTage:PROTection:CLEar", lambda c: self.tripped.pop(c.n, None))

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        for n, top_v in enumerate(self.top_v, 1):
            yield f"VOLT {rng.uniform(0, top_v):.2f},(@{n});:CURR 1,(@{n})"
            yield f"LIST:VOLT {top_v - 1},(@{n});:VOLT:MODE LIST,(@{n})"
            yield f"VOLT:SENS EXT,(@{n})"
            yield f"VOLT:PROT {rng.uniform(0.5, 3):.2f},(@{n})"
            yield f"OUTP:DEL:{rng.choice(['RISE', 'FALL'])} 60,(@{n})"
        yield from ("OUTP:TRAC ON", "OUTP:PAIR SER", "OUTP:COUP:CHAN ALL")

    def is_tracking(self) -> bool:
        return self.tracking[1]

    def aim_v(self, channel: int) -> float:
        # No time passes here: a delay never ends, and a list is always at its first step.
        if self.rise_delay[channel]:
            return 0.0
        listed = self.voltage_mode[channel] == "LIST"
        volts = self.list_v[channel] if listed else self.voltage[channel]
        return volts * (OPEN_SENSE_GAIN if self.sensing[channel] == "EXT" else 1)

    def _switch(self, call: Call) -> None:
        on = scpi.switch(call.arg())
        for n in self.coupled[1] if call.n in self.coupled[1] else [call.n]:
            if not (self.tripped[n] if on else self.fall_delay[n]):
                self.output[n] = on
        if self.pairing[1] != "OFF" and call.n in self.tracking_pair:
            self.output.update(dict.fromkeys(self.tracking_pair, self.output[call.n]))

    def _pair(self, call: Call) -> None:
        self.pairing[1] = self.choose(call.arg(), "OFF", "SERies", "PARallel")
        self.output.update(dict.fromkeys(self.tracking_pair, False))

    def _couple(self, call: Call) -> None:
        named = [self.choose(word, "ALL", "NONE", "CH1", "CH2", "CH3") for word in call.args]
        self.coupled[1] = tuple(n for n in (1, 2, 3) if "ALL" in named or f"CH{n}" in named)
        self.output.clear()


class Dp832(BenchSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,DP8CEMULATED1,00.01.14"
    number_format = "{:.3f}"
    error_format = '{:d},"{}"'
    switch_words = ("OFF", "ON")
    relative_headers = False
    top_v = (32.0, 32.0, 5.3)
    top_a = (3.2, 3.2, 3.2)
    channel_argument = r"CH(\d+)"
    tracking_pair = (1, 2)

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
        self.tracking = self.switch("OUTPut:TRACk")
        self.timer = self.switch("TIMEr[:STATe]")
        self.timer_v = self.stored(1.0)
        self.on(
            "TIMEr:PARAmeter",
            lambda c: self.timer_v.update({c.n: self.within(c.arg(1), 0, self.top_v[c.n - 1])}),
        )
        self.delayer = self.switch("DELAY[:STATe]")

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        for n, top_v in enumerate(self.top_v, 1):
            yield f":SOUR{n}:VOLT {rng.uniform(0, top_v):.2f};:SOUR{n}:CURR 3"
            yield f":INST:NSEL {n};:TIME:PARA 0,{top_v - 1},1,5;:TIME ON"
            yield f":OUTP:OVP:VAL CH{n},{rng.uniform(0.5, 3):.2f};:OUTP:OVP CH{n},ON"
            yield f":INST:NSEL {n};:DELAY ON"
        yield f":OUTP:TRAC CH{rng.integers(1, 3)},ON"

    def is_tracking(self) -> bool:
        return any(self.tracking[n] for n in self.tracking_pair)

    def aim_v(self, channel: int) -> float:
        # No time passes here: both tables stay at their first step, where the delayer's is off.
        if self.delayer[channel]:
            return 0.0
        return self.timer_v[channel] if self.timer[channel] else self.voltage[channel]
