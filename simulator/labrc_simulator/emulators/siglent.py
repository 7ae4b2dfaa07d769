"""Siglent SDG waveform generators: key-value commands, silent clamps and no error queue."""

import re
from collections.abc import Iterable
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.awgs import OPEN_CIRCUIT_OHM, SINE, Generator
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

UPLOAD = re.compile(rb"\s*:?(C\d:WVDT .*?),\s*WAVEDATA,", re.IGNORECASE)
DDS_POINTS = 16_384
LINE_PIECES = 4
BURST_DEFAULTS = {"STPS": "0", "TRSR": "INT", "TRMD": "OFF", "TIME": "1", "GATE_NCYC": "NCYC"}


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
        self.burst_with_true_arb: Literal["works", "leaves TrueArb", "excluded"] = "works"
        """What real firmware does here is not known."""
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
        self.on(
            "C#:SYNC",
            lambda call: self.sync.update({call.n: scpi.switch(call.arg())}),
            lambda call: f"C{call.n}:SYNC {'ON' if self.sync[call.n] else 'OFF'}",
        )

    def report(self, error: ScpiError) -> None:
        """Nothing is ever reported."""

    def next_error(self) -> str:
        return "+0, No error"

    def split(self, message: bytes) -> Iterable[list[Call]]:
        if match := UPLOAD.match(message[:512]):
            return [[Call(text=match[1].decode("latin-1"), block=message[match.end() :])]]
        return super().split(message)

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
        for key, word in _pairs(words).items():
            if key == "STATE":
                self.burst[n] = scpi.switch(word)
            elif self.burst[n] and key in BURST_DEFAULTS:
                self.burst_fields[n] = {**self.burst_fields[n], key: word}
        if self.burst[n] and self.burst_with_true_arb != "works":
            self.mode[n] = "DDS"

    def _show_burst(self, call: Call) -> str:
        n = call.n
        if not self.burst[n]:
            return f"C{n}:BTWV STATE,OFF"
        fields = ",".join(f"{key},{word}" for key, word in self.burst_fields[n].items())
        return f"C{n}:BTWV STATE,ON,{fields},DLAY,5.76e-07S,CARR,{self._basic_fields(n)}"

    def _fire(self, n: int) -> None:
        fields = self.burst_fields[n]
        if n != self.wired_channel or not self.burst[n] or fields["TRSR"] != "MAN":
            return
        shape, rate_hz = self.shape[n] if self.function[n] == "ARB" else SINE, self.rate[n]
        if self.mode[n] == "DDS":
            shape = shape[np.arange(DDS_POINTS) * len(shape) // DDS_POINTS]
            rate_hz = DDS_POINTS * self.frequency[n]
        elif self.interpolates and self.interpolation[n] != "HOLD":
            times = np.arange(LINE_PIECES * len(shape)) / LINE_PIECES
            shape, rate_hz = np.interp(times, np.arange(len(shape)), shape), LINE_PIECES * rate_hz
        self.play(
            -shape if self.polarity[n] == "INVT" else shape,
            rate_hz,
            cycles=max(1, scpi.number(fields["TIME"])),
            sync=self.sync[n] or fields["TRMD"] != "OFF",
        )


class Sdg6000x(Sdg2000x):
    identity = "Siglent Technologies,SDG6022X,SDG6XEMULATED1,6.01.01.36"
    memory_points = 20_971_520
    top_rate_hz = 300e6
    can_hold = True
