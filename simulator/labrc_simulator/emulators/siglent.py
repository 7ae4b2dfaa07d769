"""Siglent SDG waveform generators: key-value commands, silent clamps and no error queue."""

import re
from collections.abc import Iterable, Iterator
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.awgs import OPEN_CIRCUIT_OHM, SINE, Generator
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

UPLOAD = re.compile(rb"\s*:?(C\d:WVDT .*?),\s*WAVEDATA,", re.IGNORECASE)
DDS_POINTS = 16_384
LINE_PIECES = 4
LEAST_DELAY_S = 5.76e-7
COUPLINGS = ("TRACE", "FCOUP", "PCOUP", "ACOUP", "TRDUCH")
BURST_DEFAULTS = {"STPS": "0", "TRSR": "INT", "TRMD": "OFF", "TIME": "1", "GATE_NCYC": "NCYC"}

Firmware = Literal["works", "set in DDS", "leaves TrueArb", "excluded"]


def _pairs(words: list[str]) -> dict[str, str]:
    return {key.upper(): value for key, value in zip(words[::2], words[1::2], strict=False)}


class Sdg2000x(Generator):
    identity = "Siglent Technologies,SDG2042X,SDG2XEMULATED1,2.01.01.23R7"
    transport = "vxi11"
    out_of_range = "clamp silently"
    relative_headers = False
    memory_points = 8_388_608
    top_rate_hz: ClassVar[float] = 75e6
    can_hold: ClassVar[bool] = False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.burst_with_true_arb: Firmware = "works"
        """One lab reports "set in DDS": TrueArb keeps a burst, but ignores its commands."""
        self.interpolates = True
        """Whether points are joined by lines when nothing says HOLD. Not known either."""
        self.load.default = OPEN_CIRCUIT_OHM
        self.files: dict[str, tuple[NDArray[np.float64], dict[str, str]]] = {}
        self.output, self.sync = self.stored(False), self.stored(False)
        self.amplitude, self.offset = self.stored(4.0), self.stored(0.0)
        self.polarity, self.function = self.stored("NOR"), self.stored("SINE")
        self.frequency, self.phase = self.stored(1e3), self.stored(0.0)
        self.name, self.shape = self.stored("StairUp"), self.stored(SINE)
        self.mode, self.rate = self.stored("DDS"), self.stored(1e6)
        self.interpolation = self.stored("LINE")
        self.burst, self.burst_fields = self.stored(False), self.stored(BURST_DEFAULTS)
        self.on("C#:OUTPut", self._set_output, self._show_output)
        self.on("C#:BSWV|BASIC_WAVE", self._set_basic, self._show_basic)
        self.on("C#:ARWV|ARBWAVE", self._select, lambda c: f"C{c.n}:ARWV NAME,{self.name[c.n]}.bin")
        self.on("C#:SRATE|SAMPLERATE", self._set_rate, self._show_rate)
        self.on("C#:BTWV|BURSTWAVE", self._set_burst, self._show_burst)
        self.on("C#:WVDT", self._store)
        self.delay, self.sync_type = self.stored(LEAST_DELAY_S), self.stored("CH1")
        self.on("C#:SYNC", self._set_sync, self._show_sync)
        self.combining = self._word("C#:CMBN|COMBINE", "C{n}:CMBN {}", "OFF")
        self.noise = self._word("C#:NOISE_ADD", "C{n}:NOISE_ADD STATE,{},RATIO,100", "OFF")
        self.modulating = self._word("C#:MDWV|MODULATEWAVE", "C{n}:MDWV STATE,{}", "OFF")
        self.sweeping = self._word("C#:SWWV|SWEEPWAVE", "C{n}:SWWV STATE,{}", "OFF")
        self.cascade = self._word("CASCADE", "CASCADE STATE,{},MODE,SLAVE,DELAY,0", "OFF")
        self._word("ROSCillator", "ROSC {},10MOUT,OFF", "INT")
        self._word("VOLTPRT", "VOLTPRT {}", "ON")
        self.couplings = {name: self.stored("OFF") for name in COUPLINGS}
        self.on("COUPling", self._set_coupling, self._show_coupling)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        for n in (1, 2):
            yield f"C{n}:OUTP LOAD,{rng.choice([50, 600])},PLRT,INVT"
            yield f"C{n}:BSWV WVTP,SQUARE,AMP,{rng.uniform(0.5, 8):.2f},OFST,0.4,PHSE,30"
            yield f"C{n}:BTWV STATE,ON,DLAY,{rng.choice([1e-3, 2])},TIME,3,STPS,90,TRSR,EXT"
            yield f"C{n}:{rng.choice(['MDWV', 'SWWV'])} STATE,ON"
            yield f"C{n}:SRATE MODE,TARB,VALUE,5000,INTER,SINC"
            yield f"C{n}:CMBN ON"
            yield f"C{n}:NOISE_ADD STATE,ON"
        yield from (f"COUP {name},ON" for name in reversed(COUPLINGS))
        yield from ("C1:SYNC OFF,TYPE,MOD_CH2", "CASCADE STATE,ON", "ROSC EXT", "VOLTPRT OFF")

    def changed(self) -> None:
        for n in (1, 2):
            if "ON" in (self.modulating[n], self.sweeping[n]):
                self.burst[n] = False
        super().changed()

    def coupled(self) -> Iterable[Setting]:
        on = {name for name, setting in self.couplings.items() if setting[1] == "ON"}
        followers = {"FCOUP": self.frequency, "PCOUP": self.phase, "ACOUP": self.amplitude}
        if "TRACE" in on:
            return [*followers.values(), self.offset, self.function, self.shape]
        return [setting for name, setting in followers.items() if name in on]

    def added_vpp(self, channel: int) -> float:
        other_vpp = self.amplitude[3 - channel] if self.combining[channel] == "ON" else 0.0
        return other_vpp + (0.1 * self.amplitude[channel] if self.noise[channel] == "ON" else 0.0)

    def rest_level(self, channel: int) -> float | None:
        if not self._waits(channel):
            return None
        shape = self.shape[channel] if self.function[channel] == "ARB" else SINE
        first = float(shape[self._first_point(channel, len(shape))])
        return -first if self.polarity[channel] == "INVT" else first

    def report(self, error: ScpiError) -> None:
        """Nothing is ever reported."""

    def next_error(self) -> str:
        return "+0, No error"

    def split(self, message: bytes) -> Iterable[list[Call]]:
        if match := UPLOAD.match(message[:512]):
            return [[Call(text=match[1].decode("latin-1"), block=message[match.end() :])]]
        return super().split(message)

    def _word(self, header: str, reply: str, default: str) -> Setting:
        """A setting of one word, which may come after STATE."""
        setting = self.stored(default)

        def take(call: Call) -> None:
            setting[call.n] = _pairs(call.args).get("STATE", call.arg()).upper()

        self.on(header, take, lambda call: reply.format(setting[call.n], n=call.n))
        return setting

    def _set_coupling(self, call: Call) -> None:
        for name, word in _pairs(call.args).items():
            if name == "TRACE" or (name in COUPLINGS and self.couplings["TRACE"][1] == "OFF"):
                self.couplings[name][1] = word.upper()

    def _show_coupling(self, call: Call) -> str:
        names = COUPLINGS[:1] if self.couplings["TRACE"][1] == "ON" else COUPLINGS
        return "COUP " + ",".join(f"{name},{self.couplings[name][1]}" for name in names)

    def _set_sync(self, call: Call) -> None:
        words = [word.upper() for word in call.args]
        if call.arg().upper() in ("ON", "OFF"):
            self.sync[call.n] = words.pop(0) == "ON"
        self.sync_type[1] = _pairs(words).get("TYPE", self.sync_type[1])

    def _show_sync(self, call: Call) -> str:
        return f"C{call.n}:SYNC {'ON' if self.sync[call.n] else 'OFF'},TYPE,{self.sync_type[1]}"

    def _store(self, call: Call) -> None:
        data, fields = call.block or b"", _pairs(call.args)
        # The final line feed is dropped after an even count of bytes, and kept after an odd one.
        data = data[: len(data) - len(data) % 2]
        if 2 <= len(data) // 2 <= self.memory_points and "WVNM" in fields:
            self.files[fields["WVNM"]] = np.frombuffer(data, "<i2") / 32767, fields

    def _select(self, call: Call) -> None:
        name = _pairs(call.args).get("NAME", "")
        if name in self.files:
            self.shape[call.n], stored = self.files[name]
            self.name[call.n], self.function[call.n] = name, "ARB"
            renamed = {"FREQ": "FRQ", "AMPL": "AMP", "OFST": "OFST", "PHASE": "PHSE"}
            self._apply_basic(call.n, {renamed[k]: v for k, v in stored.items() if k in renamed})

    def _set_output(self, call: Call) -> None:
        words = [word.upper() for word in call.args]
        if call.arg().upper() in ("ON", "OFF"):
            self.output[call.n] = words.pop(0) == "ON"
        fields = _pairs(words)
        if load := fields.get("LOAD"):
            self.set_load(call.n, OPEN_CIRCUIT_OHM if load == "HZ" else self.within(load, 50, 1e5))
        if polarity := fields.get("PLRT"):
            self.polarity[call.n] = self.choose(polarity, "NOR", "INVT")

    def _show_output(self, call: Call) -> str:
        n = call.n
        load = "HZ" if self.load[n] == OPEN_CIRCUIT_OHM else f"{self.load[n]:g}"
        return f"C{n}:OUTP {'ON' if self.output[n] else 'OFF'},LOAD,{load},PLRT,{self.polarity[n]}"

    def _set_basic(self, call: Call) -> None:
        self._apply_basic(call.n, _pairs(call.args))

    def _apply_basic(self, n: int, fields: dict[str, str]) -> None:
        for key, word in fields.items():
            if key == "WVTP":
                self.function[n], self.burst[n] = word.upper(), False
            elif key == "FRQ":
                self.frequency[n] = self.within(word, 1e-6, 40e6)
                if self.mode[n] == "TARB":
                    self.rate[n] = min(self.frequency[n] * len(self.shape[n]), self.top_rate_hz)
            elif key == "AMP":
                self.amplitude[n] = self.within(word, *self.amplitude_limits(n))
            elif key == "OFST":
                self.offset[n] = self.within(word, *self.offset_limits(n))
            elif key == "PHSE":
                self.phase[n] = self.within(word, 0, 360)

    def _basic_fields(self, n: int) -> str:
        true_arb = self.mode[n] == "TARB"
        frequency = self.rate[n] / len(self.shape[n]) if true_arb else self.frequency[n]
        amplitude, offset = self.amplitude[n], self.offset[n]
        return (
            f"WVTP,{self.function[n]},FRQ,{frequency:.10g}HZ,PERI,{1 / frequency:g}S,"
            f"AMP,{amplitude:g}V,OFST,{offset:g}V,HLEV,{offset + amplitude / 2:g}V,"
            f"LLEV,{offset - amplitude / 2:g}V,PHSE,{self.phase[n]:g}"
        )

    def _show_basic(self, call: Call) -> str:
        return f"C{call.n}:BSWV {self._basic_fields(call.n)}"

    def _set_rate(self, call: Call) -> None:
        n, fields = call.n, _pairs(call.args)
        if "MODE" in fields:
            self.mode[n] = self.choose(fields["MODE"], "DDS", "TARB")
            if self.mode[n] == "TARB" and self.burst_with_true_arb == "excluded":
                self.burst[n] = False
        if "VALUE" in fields:
            self.rate[n] = self.within(fields["VALUE"], 1e-6, self.top_rate_hz)
        if "INTER" in fields and self.can_hold:
            self.interpolation[n] = self.choose(fields["INTER"], "LINE", "HOLD", "SINC")

    def _show_rate(self, call: Call) -> str:
        n = call.n
        if self.mode[n] == "DDS":
            return f"C{n}:SRATE MODE,DDS"
        interpolation = f",INTER,{self.interpolation[n]}" if self.can_hold else ""
        return f"C{n}:SRATE MODE,TARB,VALUE,{self.rate[n]:.10g}Sa/s{interpolation}"

    def _set_burst(self, call: Call) -> None:
        n, words = call.n, [word.upper() for word in call.args]
        if words == ["MTRIG"]:
            self._fire(n)
            return
        if self.burst_with_true_arb == "set in DDS" and self.mode[n] == "TARB":
            return
        for key, word in _pairs(words).items():
            if key == "STATE":
                self.burst[n] = scpi.switch(word)
                if self.burst[n]:
                    self.modulating[n] = self.sweeping[n] = "OFF"
            elif self.burst[n] and key == "DLAY":
                self.delay[n] = self.within(word, LEAST_DELAY_S, 100)
            elif self.burst[n] and key in BURST_DEFAULTS:
                self.burst_fields[n] = {**self.burst_fields[n], key: word}
        if self.burst[n] and self.burst_with_true_arb in ("leaves TrueArb", "excluded"):
            self.mode[n] = "DDS"

    def _show_burst(self, call: Call) -> str:
        n = call.n
        if not self.burst[n]:
            return f"C{n}:BTWV STATE,OFF"
        fields = ",".join(f"{key},{word}" for key, word in self.burst_fields[n].items())
        return f"C{n}:BTWV STATE,ON,{fields},DLAY,{self.delay[n]:g}S,CARR,{self._basic_fields(n)}"

    def _waits(self, n: int) -> bool:
        fields = self.burst_fields[n]
        return self.burst[n] and (fields["TRSR"], fields["GATE_NCYC"]) == ("MAN", "NCYC")

    def _first_point(self, n: int, points: int) -> int:
        return round(scpi.number(self.burst_fields[n]["STPS"]) / 360 * points) % points

    def _fire(self, named: int) -> None:
        n = self.wired_channel
        reached = (1, 2) if self.couplings["TRDUCH"][1] == "ON" else (named,)
        # In a cascade, it waits for the master instrument.
        fired = [channel for channel in reached if self._waits(channel) and self.cascade[1] != "ON"]
        self.stray_bursts += 3 - n in fired and self.output[3 - n]
        if n not in fired:
            return
        fields = self.burst_fields[n]
        shape, rate_hz = self.shape[n] if self.function[n] == "ARB" else SINE, self.rate[n]
        shape = np.roll(shape, -self._first_point(n, len(shape)))
        if self.mode[n] == "DDS":
            shape = shape[np.arange(DDS_POINTS) * len(shape) // DDS_POINTS]
            rate_hz = DDS_POINTS * self.frequency[n]
        elif self.interpolates and self.interpolation[n] != "HOLD":
            lines = np.outer(np.diff(shape, append=shape[-1]), np.arange(LINE_PIECES) / LINE_PIECES)
            lines += shape[:, None]
            shape, rate_hz = lines.ravel(), LINE_PIECES * rate_hz
        self.play(
            -shape if self.polarity[n] == "INVT" else shape,
            rate_hz,
            cycles=max(1, scpi.number(fields["TIME"])),
            sync=self.sync_type[1] == f"CH{n}" if self.sync[n] else fields["TRMD"] != "OFF",
            delay_s=self.delay[n] - LEAST_DELAY_S,
        )


class Sdg6000x(Sdg2000x):
    identity = "Siglent Technologies,SDG6022X,SDG6XEMULATED1,6.01.01.36"
    memory_points = 20_971_520
    top_rate_hz = 300e6
    can_hold = True
