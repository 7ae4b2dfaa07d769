"""Tektronix AFG3000 and AFG31000."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.awgs.generator import ScpiGenerator, values
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

NOISE_SHARE = 0.1
# Stands for a clock whose external reference is not connected.
UNLOCKED_CLOCK_RATIO = 0.98


class Afg3000(ScpiGenerator):
    identity = "TEKTRONIX,AFG3152C,EMULATED,SCPI:99.0 FV:3.2.3"
    transport = "vxi11"
    number_format = "{:.11E}"
    error_format = '{:d},"{}"'
    least_vpp = 0.02
    modulations = ("AM", "FM", "PM", "FSKey", "PWM")
    full_turn = 2 * np.pi
    memories: ClassVar[dict[str, str]] = {"EMEMory": "EMEM", "EMEMory1": "EMEM"}
    TOP_CODE = 16382
    MOST_POINTS = 131_072

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "OUTPut#:IMPedance")
        self.cycles.default = 5.0
        self.waveforms = {name: np.zeros(1000) for name in self.memories.values()}
        self.function = self.setting("[SOURce#:]FUNCtion[:SHAPe]", "SIN", self._shape)
        self.on("DATA|TRACe:DEFine", self._define)
        self.on("DATA|TRACe[:DATA]", self._store)
        self.on("DATA|TRACe:POINts", ask=lambda call: str(len(self.waveforms[self._memory(call)])))
        self.source = self.choice("TRIGger[:SEQuence]:SOURce", "TIMer", "EXTernal")
        self.choice("OUTPut:TRIGger:MODE", "TRIGger", "SYNC")
        self.on("*TRG", self._fire)
        self.on("TRIGger[:SEQuence][:IMMediate]", self._fire)
        self.phase = self.number("[SOURce#:]PHASe[:ADJust]", 0.0, (-np.pi, np.pi))
        self.delay = self.number("[SOURce#:]BURSt:TDELay", 0.0, (0, 85))
        self.feed = self.setting("[SOURce#:]COMBine:FEED", "", self._parse_feed, '"{}"'.format)
        self.same_levels = self.switch("[SOURce#:]VOLTage:CONCurrent[:STATe]")
        self.same_frequency = self.switch("[SOURce#:]FREQuency:CONCurrent[:STATe]")
        self.reference = self.choice("[SOURce:]ROSCillator:SOURce", "INTernal", "EXTernal")

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        for n in (1, 2):
            source = f":SOUR{n}"
            yield f"OUTP{n}:IMP {rng.choice(['INF', '75'])}"
            yield f"{source}:VOLT {rng.uniform(0.5, 8):.2f};{source}:VOLT:OFFS 0.4"
            yield f"{source}:FUNC {rng.choice(['SQU', 'PRN', 'DC'])}"
            yield f"{source}:{rng.choice(self.modulations)}:STAT ON"
            yield f"{source}:FREQ:MODE SWE"
            yield f"{source}:BURS:MODE GAT"
            yield f"{source}:BURS:TDEL {rng.choice([1e-3, 2])}"
            yield f"{source}:PHAS {rng.uniform(-3, 3):.2f}"
            yield f'{source}:COMB:FEED "NOIS"'
            yield f"{source}:VOLT:UNIT VRMS"
            yield f"{source}:VOLT 0.1;VOLT:OFFS 0;LIM:HIGH 0.06;LOW -0.06"
            yield f"OUTP{n}:POL INV"
        yield from ("SOUR2:VOLT:CONC ON", "SOUR2:FREQ:CONC ON", "ROSC:SOUR EXT")

    def coupled(self) -> Iterable[Setting]:
        shared = [self.same_levels, self.same_frequency]
        if self.same_levels[self._addressed]:
            shared += [self.amplitude, self.offset, self.limit_low, self.limit_high]
        return [*shared, self.frequency] if self.same_frequency[self._addressed] else shared

    def added_vpp(self, channel: int) -> float:
        return NOISE_SHARE * self.amplitude[channel] if self.feed[channel] else 0.0

    def stored_shape(self, channel: int) -> NDArray[np.float64] | None:
        return self.waveforms.get(self.function[channel])

    def takes_bus_trigger(self, channel: int) -> bool:
        return self.source[1] == "EXT"

    def set_load(self, channel: int, load_ohm: float) -> None:
        before = self.load_share(channel)
        super().set_load(channel, load_ohm)
        for limit in (self.limit_low, self.limit_high):
            limit[channel] *= self.load_share(channel) / before

    def _parse_feed(self, call: Call) -> str:
        word = call.arg().strip("\"'")
        return word and self.choose(word, "NOISe", "EXTernal", "BOTH")

    def _memory(self, call: Call) -> str:
        return self.memories[scpi.choose(call.arg(), *self.memories)]

    def _shape(self, call: Call) -> str:
        if call.arg().upper().startswith("EMEM"):
            return self._memory(call)
        return self.choose(call.arg(), "SINusoid", "SQUare", "PULSe", "RAMP", "PRNoise", "DC")

    def _define(self, call: Call) -> None:
        points = scpi.number(call.arg(1)) if len(call.args) > 1 else 1000
        if not 2 <= points <= self.MOST_POINTS:
            raise scpi.out_of_range()
        self.waveforms[self._memory(call)] = np.zeros(int(points))

    def _store(self, call: Call) -> None:
        codes = values(call, ">u2")
        if len(codes) > self.MOST_POINTS:
            raise ScpiError(-223, "Too much data")
        if len(codes) < 2 or codes.max() > self.TOP_CODE:
            raise scpi.out_of_range()
        self.waveforms[self._memory(call)] = 2 * codes / self.TOP_CODE - 1

    def _fire(self, call: Call) -> None:
        n = self.wired_channel
        shape = self.stored_shape(n)
        rate_hz = 0.0 if shape is None else len(shape) * self.frequency[n]
        if self.reference[1] == "EXT":
            rate_hz *= UNLOCKED_CLOCK_RATIO
        channels = filter(self.takes_bus_trigger, (1, 2))
        self.trigger(channels, rate_hz, sync=True, delay_s=self.delay[n])


class Afg31000(Afg3000):
    identity = "TEKTRONIX,AFG31152,EMULATED,SCPI:99.0 FV:1.5.2"
    least_vpp = 1e-3
    memories: ClassVar = {"EMEMory": "EMEM1", "EMEMory1": "EMEM1", "EMEMory2": "EMEM2"}

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.advanced_mode = self.switch("SEQControl:STATe")

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield from super().leftovers(rng)
        yield "SEQC:STAT ON"

    def takes_bus_trigger(self, channel: int) -> bool:
        return super().takes_bus_trigger(channel) and not self.advanced_mode[1]
