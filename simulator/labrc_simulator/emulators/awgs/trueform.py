"""Keysight 33500B and 33600A."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.awgs.generator import ScpiGenerator, values
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring


class Trueform33500(ScpiGenerator):
    identity = "Agilent Technologies,33522B,EMULATED01,3.05-1.19-2.00-52-00"
    modulations = ("AM", "FM", "PM", "FSKey", "BPSK", "PWM", "SWEep")
    full_turn = 360.0
    fewest_points: ClassVar[int] = 8
    memory_points = 1_000_000
    top_rate_hz: ClassVar[float] = 250e6
    top_unfiltered_rate_hz: ClassVar[float] = 62.5e6

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "OUTPut#:LOAD")
        self.waveforms: dict[int, dict[str, NDArray[np.float64]]] = {1: {}, 2: {}}
        shapes = ("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARB", "DC")
        self.function = self.choice("[SOURce#:]FUNCtion", *shapes)
        arb, data = "[SOURce#:]FUNCtion:ARBitrary", "[SOURce#:]DATA"
        self.selected = self.setting(arb, "EXP_RISE", self._known_name, '"{}"'.format)
        self.filter = self.choice(f"{arb}:FILTer", "STEP", "NORMal", "OFF")
        self.rate = self.number(f"{arb}:SRATe", 40e3, lambda n: (1e-6, self._top_rate_hz(n)))
        self.advance = self.choice(f"{arb}:ADVance", "SRATe", "TRIGger")
        self.byte_order = self.choice("FORMat:BORDer", "NORMal", "SWAPped")
        self.on(f"{data}:VOLatile:CLEar", self._clear_memory)
        self.on(f"{data}:VOLatile:FREE", ask=lambda call: f"{self._free_points(call.n):+d}")
        self.on(f"{data}:ARBitrary", lambda call: self._store(call, "f4", 1))
        self.on(f"{data}:ARBitrary:DAC", lambda call: self._store(call, "i2", 32767))
        self.phase = self.number("[SOURce#:]BURSt:PHASe", 0.0, (-360, 360))
        self.number("[SOURce#:]BURSt:INTernal:PERiod", 0.01, (1e-6, 8000))
        self.number("[SOURce#:]PHASe", 0.0, (-360, 360))
        self.source = self.choice("TRIGger#:SOURce", "IMMediate", "EXTernal", "TIMer", "BUS")
        self.choice("TRIGger#:SLOPe", "POSitive", "NEGative")
        self.sync = self.switch("OUTPut:SYNC", True)
        self.sync_source = self.choice("OUTPut:SYNC:SOURce", "CH1", "CH2")
        self.choice("OUTPut#:SYNC:MODE", "NORMal", "CARRier", "MARKer")
        self.switch("OUTPut:TRIGger")
        self.sync_polarity = self.choice("OUTPut#:SYNC:POLarity", "NORMal", "INVerted")
        self.gating = self.choice("OUTPut#:MODE", "NORMal", "GATed")
        self.number("TRIGger#:DELay", 0.0, (0, 1000))
        self.number("TRIGger#:COUNt", 1, (1, 1e6), round)
        self.initiated = self.switch("INITiate#:CONTinuous", True)
        self.auto_range = self.switch("[SOURce#:]VOLTage:RANGe:AUTO", True)
        self.limited = self.setting(
            "[SOURce#:]VOLTage:LIMit:STATe", False, self._parse_limited, "{:d}".format
        )
        self.summing = self.switch("[SOURce#:]SUM:STATe")
        self.sum_percent = self.number("[SOURce#:]SUM:AMPLitude", 0.1, (0, 100))
        for name in ("AM", "FM", "PM", "PWM", "SUM"):
            self.choice(f"[SOURce#:]{name}:SOURce", "INTernal", "EXTernal", "CH1", "CH2")
        self.feed = self.choice("[SOURce#:]COMBine:FEED", "NONE", "CH1", "CH2")
        self.tracking = self.choice("[SOURce#:]TRACk", "OFF", "ON", "INVerted")
        self.couplings = {
            name: self.switch(f"[SOURce#:]{name}:COUPle[:STATe]")
            for name in ("VOLTage", "FREQuency", "RATE")
        }
        self.on("*TRG", lambda call: self._fire(filter(self.takes_bus_trigger, (1, 2))))
        self.on("TRIGger#", lambda call: self._fire([call.n]))
        self.on("[SOURce#:]APPLy:ARBitrary", self._apply_arbitrary)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        for n in (1, 2):
            source = f":SOUR{n}"
            yield f"OUTP{n}:LOAD {rng.choice(['INF', '75'])}"
            yield f"{source}:VOLT {rng.uniform(0.5, 8):.2f};{source}:VOLT:OFFS 0.4"
            yield f"{source}:FUNC {rng.choice(['SQU', 'NOIS', 'DC'])}"
            yield f"{source}:{rng.choice(self.modulations)}:STAT ON"
            yield f"{source}:SUM:AMPL 40;STAT ON"
            yield f"{source}:BURS:NCYC 3;PHAS 90;MODE GAT"
            yield f"{source}:COMB:FEED CH{3 - n}"
            yield f"{source}:FUNC:ARB:ADV TRIG"
            yield f"{source}:VOLT:RANG:AUTO OFF"
            yield f"{source}:VOLT:UNIT VRMS"
            yield f"{source}:VOLT 0.1;VOLT:OFFS 0;LIM:HIGH 0.06;LOW -0.06;STAT ON"
            yield f"OUTP{n}:POL INV"
            yield f"OUTP{n}:MODE GAT"
            yield f"OUTP{n}:SYNC:POL INV;MODE MARK"
            yield f"TRIG{n}:DEL 2;COUN 3;SOUR EXT"
            yield f"INIT{n}:CONT OFF"
        yield f"SOUR{rng.integers(1, 3)}:TRAC {rng.choice(['ON', 'INV'])}"
        yield from (f"{name}:COUP ON" for name in self.couplings)
        yield from ("OUTP:SYNC OFF", "OUTP:SYNC:SOUR CH2")

    def changed(self) -> None:
        super().changed()
        for channel in self.rate:
            self.rate[channel] = min(self.rate[channel], self._top_rate_hz(channel))

    def coupled(self) -> Iterable[Setting]:
        # One switch serves both channels.
        shared = list(self.couplings.values())
        tracks = any(mode != "OFF" for mode in self.tracking.values())
        followers = ([self.amplitude, self.offset], [self.frequency], [self.rate])
        for coupling, settings in zip(self.couplings.values(), followers, strict=True):
            if tracks or coupling[self._addressed]:
                shared += settings
        return [*shared, self.function, self.run_mode] if tracks else shared

    def added_vpp(self, channel: int) -> float:
        other_vpp = self.amplitude[3 - channel] if self.feed[channel] != "NONE" else 0.0
        share = self.sum_percent[channel] / 100 if self.summing[channel] else 0.0
        return other_vpp + share * self.amplitude[channel]

    def stored_shape(self, channel: int) -> NDArray[np.float64] | None:
        shape = self.waveforms[channel].get(self.selected[channel])
        if shape is None or self.function[channel] != "ARB":
            return None
        if self.advance[channel] == "TRIG" or self.gating[channel] == "GAT":
            # One point to a trigger, or none while no gate signal comes.
            return np.full(2, shape[0])
        # On a range held for a larger signal, few of the DAC's codes are left.
        return shape if self.auto_range[channel] else np.rint(32 * shape) / 32

    def takes_bus_trigger(self, channel: int) -> bool:
        return self.source[channel] == "BUS" and self.initiated[channel]

    def is_limited(self, channel: int) -> bool:
        return self.limited[channel]

    def enter(self, channel: int, mode: str) -> None:
        if self.run_mode[channel] not in ("CW", mode):
            self.report(ScpiError(-221, "Settings conflict; the other mode was turned off"))
        super().enter(channel, mode)

    def set_load(self, channel: int, load_ohm: float) -> None:
        if self.limited[channel]:
            raise ScpiError(-221, "Settings conflict; cannot change the load with limits on")
        super().set_load(channel, load_ohm)

    def _parse_limited(self, call: Call) -> bool:
        n, on = call.n, scpi.switch(call.arg())
        room_v = min(self.limit_high[n] - self.offset[n], self.offset[n] - self.limit_low[n])
        if on and self.amplitude[n] / 2 > room_v + 1e-9:
            raise ScpiError(-221, "Settings conflict; the signal exceeds the limits")
        return on

    def _top_rate_hz(self, channel: int) -> float:
        return self.top_unfiltered_rate_hz if self.filter[channel] == "OFF" else self.top_rate_hz

    def _free_points(self, channel: int) -> int:
        return self.memory_points - sum(map(len, self.waveforms[channel].values()))

    def _clear_memory(self, call: Call) -> None:
        self.waveforms[call.n].clear()
        self.selected.pop(call.n, None)

    def _known_name(self, call: Call) -> str:
        name = call.arg().strip("\"'").upper()
        if name not in self.waveforms[call.n]:
            raise ScpiError(785, "Specified arb waveform does not exist")
        return name

    def _store(self, call: Call, kind: str, full_scale: float) -> None:
        name = call.arg().strip("\"'").upper()
        shape = values(call, ("<" if self.byte_order[1] == "SWAP" else ">") + kind) / full_scale
        if name in self.waveforms[call.n]:
            raise ScpiError(786, "Specified arb waveform already exists")
        if len(shape) > self._free_points(call.n):
            raise ScpiError(781, "Not enough memory to store new arb waveform")
        if len(name) > 12 or len(shape) < self.fewest_points or not np.all(np.abs(shape) <= 1):
            raise scpi.out_of_range()
        self.waveforms[call.n][name] = shape

    def _apply_arbitrary(self, call: Call) -> None:
        for setting, word in zip((self.rate, self.amplitude, self.offset), call.args, strict=False):
            setting[call.n] = scpi.number(word)
        self.function[call.n], self.run_mode[call.n], self.output[call.n] = "ARB", "CW", True

    def _fire(self, channels: Iterable[int]) -> None:
        n = self.wired_channel
        self.trigger(
            channels,
            self.rate[n],
            sync=self.sync[1] and self.sync_source[1] == f"CH{n}",
            # An inverted sync rises as the burst ends, so a record holds none of it.
            delay_s=1e9 if self.sync_polarity[n] == "INV" else 0.0,
        )


class Trueform33600(Trueform33500):
    identity = "Keysight Technologies,33622A,EMULATED02,A.02.03-3.15-03-64-02"
    fewest_points = 32
    memory_points = 4_000_000
    top_rate_hz = 1e9
    top_unfiltered_rate_hz = 250e6
