"""Rigol DS1000Z, DHO800, DHO900 and MSO5000 scopes."""

import re
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scope import MID_CODE, Adc, Grid, Scope, centred_grid
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

INPUTS = tuple(f"CHANnel{n}" for n in range(1, 5))
SCALES_S = scpi.ladder((1, 2, 5), 5e-9, 50)
SCALES_V = scpi.ladder((1, 2, 5), 1e-3, 100)


class Rigol(Scope):
    number_format = "{:.6e}"
    error_format = '{:d},"{}"'
    out_of_range = "clamp silently"
    relative_headers = False
    divisions: ClassVar[int] = 10
    screen_points: ClassVar[int] = 1000
    top_rate_hz: ClassVar[float]
    words_per_division: ClassVar[int] = 25 * 256
    byte_reference: ClassVar[int] = 128
    longest_block_bytes: ClassVar[int] = 999_999_999
    sets_depth_when_stopped: ClassVar[bool] = False
    depths: ClassVar[tuple[float, ...]]
    deepest: ClassVar[tuple[float, float, float]]
    """With one channel, two, and more."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.shown = self.switch("CHANnel#:DISPlay")
        self.shown[1] = True
        self.vernier = self.switch("CHANnel#:VERNier")
        self.scale = self.setting("CHANnel#:SCALe", 1.0, self._parse_scale, self.show)
        self.offset = self.number(
            "CHANnel#:OFFSet", 0.0, lambda n: (-2, 2) if self.scale[n] < 0.5 else (-100, 100)
        )
        self.number("CHANnel#:PROBe", 1.0, (0.01, 1000))
        self.choice("CHANnel#:COUPling", "DC", "AC", "GND")
        self.choice("CHANnel#:BWLimit", "OFF", "20M")
        self.switch("CHANnel#:INVert")
        self.choice("TIMebase:MODE", "MAIN", "XY", "ROLL")
        self.time_scale = self.setting("TIMebase[:MAIN]:SCALe", 1e-6, self._parse_time, self.show)
        self.time_offset = self.number("TIMebase[:MAIN]:OFFSet", 0.0, (-1000, 1000))
        self.choice("ACQuire:TYPE", "NORMal", "AVERages", "PEAK", "HRESolution")
        self.depth = self.stored(None)
        self.on("ACQuire:MDEPth", self._set_depth, self._show_depth)
        self.on("ACQuire:SRATe", ask=lambda call: self.show(1 / self.grid().dt_s))
        self.choice("TRIGger:MODE", "EDGE", "PULSe", "SLOPe", "VIDeo", "PATTern")
        self.choice("TRIGger:SWEep", "AUTO", "NORMal", "SINGle")
        self.trigger_source = self.choice("TRIGger:EDGe:SOURce", *INPUTS, "AC")
        self.choice("TRIGger:EDGe:SLOPe", "POSitive", "NEGative", "RFALl")
        self.level = self.number("TRIGger:EDGe:LEVel", 0.0, self._level_limits)
        self.on("TRIGger:STATus", ask=self._status)
        self.on("RUN", lambda call: self.start(single=False))
        self.on("SINGle", lambda call: self.start(single=True))
        self.on("STOP", lambda call: self.stop())
        self.source = self.choice("WAVeform:SOURce", *INPUTS)
        self.mode = self.choice("WAVeform:MODE", "NORMal", "MAXimum", "RAW")
        self.format = self.choice("WAVeform:FORMat", "BYTE", "WORD", "ASCii")
        self.first = self.number("WAVeform:STARt", 1, (1, 5e8), round)
        self.last = self.number("WAVeform:STOP", self.screen_points, (1, 5e8), round)
        self.number("WAVeform:POINts", self.screen_points, (1, 5e8), round)
        self.on("WAVeform:PREamble", ask=lambda call: ",".join(self._preamble()))
        names = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")
        for index, name in enumerate(names, start=4):
            self._answer_from_preamble(name, index)
        self.on("WAVeform:DATA", ask=self._data)

    def sharing(self) -> int:
        """0, 1 or 2: how often the memory and the rate are halved. A trigger source counts."""
        used = {n for n in range(1, 5) if self.shown[n] or self.trigger_source[1] == f"CHAN{n}"}
        return min(max(len(used) - 1, 0), 2)

    def offered_depths(self) -> list[float]:
        return [depth for depth in self.depths if depth <= self.deepest[self.sharing()]]

    def grid(self) -> Grid:
        offered, screen_s = self.offered_depths(), self.divisions * self.time_scale[1]
        points = scpi.at_most(offered, self.depth[1] or offered[1])
        top_hz = self.top_rate_hz / 2 ** self.sharing()
        rates_hz = [*scpi.ladder((1, 2, 2.5, 5), 1, top_hz), top_hz]
        rate_hz = scpi.at_most(rates_hz, points / screen_s)
        return centred_grid(self.time_offset[1], rate_hz, int(points))

    def adc(self, channel: int) -> Adc:
        word_v = self.scale[channel] / self.words_per_division
        code_v = word_v * 2 ** (16 - self.bits) if self.bits == 8 else word_v
        # The offset is a whole number of codes, counted from the reference code.
        codes = round(self.offset[channel] / code_v) + self.byte_reference - 128
        return Adc(mid_v=-codes * code_v, word_v=word_v)

    def trigger_level_v(self) -> float:
        return self.level[1]

    def _parse_scale(self, call: Call) -> float:
        scale = self.within(call.arg(), 1e-3, 10)
        return float(f"{scale:.3g}") if self.vernier[call.n] else scpi.nearest(SCALES_V, scale)

    def _parse_time(self, call: Call) -> float:
        return scpi.nearest(SCALES_S, scpi.number(call.arg()))

    def _level_limits(self, _: int) -> tuple[float, float]:
        source = self.trigger_source[1]
        n = int(source[-1]) if source.startswith("CHAN") else 1
        return -5 * self.scale[n] - self.offset[n], 5 * self.scale[n] - self.offset[n]

    def _set_depth(self, call: Call) -> None:
        word = call.arg().upper()
        if not (self.running or self.sets_depth_when_stopped):
            return
        depth = None if word == "AUTO" else scpi.number(re.sub("M$", "E6", word))
        if depth is not None and depth not in self.offered_depths():
            raise scpi.illegal_value()
        self.depth[1] = depth

    def _show_depth(self, call: Call) -> str:
        return f"{self.grid().points:.4E}"

    def _status(self, call: Call) -> str:
        # Just after :SING it still shows the state that it was in.
        return "WAIT" if self.ready else "RUN" if self.running and not self.single else "STOP"

    def _view(self) -> tuple[Grid, int]:
        """The record that :WAV reads, and how many samples of the memory one point spans."""
        grid = self.shot.grid
        if self.mode[1] != "NORM" and not self.running:
            return grid, 1
        stride = max(1, grid.points // self.screen_points)
        return grid.every(stride), stride

    def _window(self) -> range:
        return range(self.first[1] - 1, min(self.last[1], self._view()[0].points))

    def preamble_points(self) -> int:
        return len(self._window())

    def _answer_from_preamble(self, name: str, index: int) -> None:
        self.on(f"WAVeform:{name}", ask=lambda call: self._preamble()[index])

    def _wide(self) -> bool:
        return self.bits > 8 and self.format[1] != "BYTE"

    def _preamble(self) -> list[str]:
        grid, adc = self._view()[0], self.shot.adcs[int(self.source[1][-1])]
        code_v = adc.word_v * (1 if self._wide() else 256)
        middle, reference = (MID_CODE, MID_CODE) if self._wide() else (128, self.byte_reference)
        return [
            str(("BYTE", "WORD", "ASC").index(self.format[1])),
            str(("NORM", "MAX", "RAW").index(self.mode[1])),
            str(self.preamble_points()),
            "1",
            self.show(grid.dt_s),
            f"{grid.t0_s:.9e}",
            "0",
            self.show(code_v),
            str(round(middle - reference - adc.mid_v / code_v)),
            str(reference),
        ]

    def _data(self, call: Call) -> bytes:
        channel, window = int(self.source[1][-1]), self._window()
        width = 1 if self.format[1] == "BYTE" else 2
        if len(window) * width > self.longest_block_bytes:
            self.report(scpi.out_of_range())
            return scpi.as_block(b"", 9)
        words = self.words(channel, self._view()[1])[window.start : window.stop]
        if self.format[1] == "ASC":
            adc = self.shot.adcs[channel]
            volts = adc.mid_v + (words.astype(float) - MID_CODE) * adc.word_v
            return scpi.as_block(",".join(map(self.show, volts)).encode(), 9)
        codes = words if self._wide() else words >> 8
        return scpi.as_block(codes.astype(np.uint8 if width == 1 else "<u2").tobytes(), 9)


class Ds1000z(Rigol):
    identity = "RIGOL TECHNOLOGIES,DS1074Z,DS1ZEMULATED1,00.04.04.SP4"
    divisions = 12
    screen_points = 1200
    top_rate_hz = 1e9
    byte_reference = 127
    longest_block_bytes = 250_000
    depths = (12e3, 120e3, 1.2e6, 12e6, 24e6)

    def offered_depths(self) -> list[float]:
        return [depth / 2 ** self.sharing() for depth in self.depths]

    def preamble_points(self) -> int:
        return self.screen_points

    def _show_depth(self, call: Call) -> str:
        return "AUTO" if self.depth[1] is None else str(self.grid().points)


class Dho800(Rigol):
    identity = "RIGOL TECHNOLOGIES,DHO814,DHO8EMULATED1,00.01.05"
    bits = 12
    top_rate_hz = 1.25e9
    words_per_division = 7500
    sets_depth_when_stopped = True
    depths = (1e3, 1e4, 1e5, 1e6, 5e6, 10e6, 25e6, 50e6)
    deepest = (25e6, 10e6, 5e6)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.on("*OPC", lambda call: None, lambda call: "0")

    def report(self, error: scpi.ScpiError) -> None:
        super().report(scpi.ScpiError(-100, "Command error") if error.code == -113 else error)

    def _set_depth(self, call: Call) -> None:
        # It refuses the very form that it answers in.
        if "." in call.arg():
            raise scpi.illegal_value()
        super()._set_depth(call)

    def _parse_time(self, call: Call) -> float:
        scale_s = super()._parse_time(call)
        return scale_s if self.running else min(scale_s, self.time_scale[1])


class Dho900(Dho800):
    identity = "RIGOL TECHNOLOGIES,DHO924,DHO9EMULATED1,00.01.05"
    deepest = (50e6, 25e6, 10e6)


class Mso5000(Rigol):
    identity = "RIGOL TECHNOLOGIES,MSO5074,MS5AEMULATED1,00.01.03.02.02"
    top_rate_hz = 8e9
    depths = (1e3, 1e4, 1e5, 1e6, 10e6, 25e6)
    deepest = (25e6, 25e6, 25e6)
