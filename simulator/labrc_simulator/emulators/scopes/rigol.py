"""Rigol DS1000Z, DHO800, DHO900 and MSO5000 scopes."""

import math
import re
from dataclasses import replace
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import MID_CODE, Adc, Grid, Scope, centred_grid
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
    factory_probe: ClassVar[float] = 1.0
    recording_header: ClassVar[str] = "RECord[:WRECord]:ENABle"
    panel: ClassVar[tuple[str, ...]] = (
        ":CHAN{n}:DISP 1|:CHAN{n}:DISP 0",
        ":CHAN{n}:SCAL 0.02;:CHAN{n}:OFFS 1.5",
        ":CHAN{n}:PROB 10|:CHAN{n}:PROB 0.1",
        ":CHAN{n}:COUP AC|:CHAN{n}:COUP GND",
        ":CHAN{n}:INV 1",
        ":CHAN{n}:BWL 20M",
        ":CHAN{n}:TCAL 8E-8",
        ":CHAN{n}:UNIT AMP",
        ":TIM:MODE ROLL|:TIM:MODE XY",
        ":TIM:SCAL 0.2;:TIM:OFFS 3",
        ":TIM:DEL:ENAB 1",
        ":ACQ:TYPE PEAK|:ACQ:TYPE AVER",
        ":TRIG:MODE PULS|:TRIG:MODE VID",
        ":TRIG:EDGE:SOUR AC|:TRIG:EDGE:SOUR CHAN4",
        ":TRIG:EDGE:SLOP NEG;:TRIG:EDGE:LEV -2",
        ":TRIG:COUP HFR|:TRIG:COUP AC",
        ":TRIG:NREJ 1",
        ":TRIG:HOLD 10",
        ":WAV:FORM ASC;:WAV:SOUR CHAN4;:WAV:STAR 500",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.shown = self.switch("CHANnel#:DISPlay")
        self.shown[1] = True
        self.vernier = self.switch("CHANnel#:VERNier")
        self.scale = self.setting("CHANnel#:SCALe", 1.0, self._parse_scale, self.show)
        self.offset = self.number(
            "CHANnel#:OFFSet", 0.0, lambda n: (-2, 2) if self.scale[n] < 0.5 else (-100, 100)
        )
        self.probe = self.setting("CHANnel#:PROBe", self.factory_probe, self._rescale, self.show)
        self.coupling = self.choice("CHANnel#:COUPling", "DC", "AC", "GND")
        self.limit = self.choice("CHANnel#:BWLimit", "OFF", "20M")
        self.inverted = self.switch("CHANnel#:INVert")
        self.skew = self.setting("CHANnel#:TCALibrate", 0.0, self._parse_skew, self.show)
        self.choice("CHANnel#:UNITs", "VOLTage", "WATT", "AMPere", "UNKNown")
        self.time_mode = self.choice("TIMebase:MODE", "MAIN", "XY", "ROLL")
        self.switch("TIMebase:DELay:ENABle")
        self.recording = self.switch(self.recording_header)
        self.time_scale = self.setting("TIMebase[:MAIN]:SCALe", 1e-6, self._parse_time, self.show)
        self.time_offset = self.number("TIMebase[:MAIN]:OFFSet", 0.0, (-1000, 1000))
        self.kind = self.choice("ACQuire:TYPE", "NORMal", "AVERages", "PEAK", "HRESolution")
        self.depth = self.stored(None)
        self.on("ACQuire:MDEPth", self._set_depth, self._show_depth)
        self.on("ACQuire:SRATe", ask=lambda call: self.show(1 / self.grid().dt_s))
        self.trigger_type = self.choice(
            "TRIGger:MODE", "EDGE", "PULSe", "SLOPe", "VIDeo", "PATTern"
        )
        self.sweep = self.choice("TRIGger:SWEep", "AUTO", "NORMal", "SINGle")
        self.trigger_coupling = self.choice("TRIGger:COUPling", "DC", "AC", "LFReject", "HFReject")
        self.holdoff = self.number("TRIGger:HOLDoff", 1.6e-8, (1.6e-8, 10))
        self.switch("TRIGger:NREJect")
        self.trigger_source = self.choice("TRIGger:EDGe:SOURce", *INPUTS, "AC")
        self.slope = self.choice("TRIGger:EDGe:SLOPe", "POSitive", "NEGative", "RFALl")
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

    def path(self, channel: int) -> Path:
        kind = self.kind[1]
        return Path(
            probe=self.probe[channel],
            coupling=self.coupling[channel],
            inverted=self.inverted[channel],
            skew_s=self.skew[channel],
            bandwidth_hz={"OFF": math.inf, "20M": 20e6}[self.limit[channel]],
            peaks=kind == "PEAK",
            smoothed_samples=0.5 if kind == "HRES" else 0.0,
            sweeps=2 if kind == "AVER" else 1,
        )

    def trigger(self) -> Trigger:
        source = self.trigger_source[1]
        return Trigger(
            path=self.source_path(source, Path()),
            rising=self.slope[1] != "NEG",
            falling=self.slope[1] != "POS",
            hf_reject=self.trigger_coupling[1] == "HFR",
            holdoff_s=self.holdoff[1],
            blind=(self.time_mode[1], self.trigger_type[1]) != ("MAIN", "EDGE") or source == "AC",
            keeps_old_record=self.recording[1],
        )

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        if single:
            self.sweep[1] = "SING"

    def scramble(self, rng: np.random.Generator) -> None:
        super().scramble(rng)
        self.recording[1] = bool(rng.integers(2))

    def _rescale(self, call: Call) -> float:
        """The trace keeps its size on the screen, so the numbers beside it change."""
        probe = self.within(call.arg(), 0.01, 1000)
        for setting in (self.scale, self.offset):
            setting[call.n] *= probe / self.probe[call.n]
        return probe

    def _parse_skew(self, call: Call) -> float:
        if self.time_scale[1] > 10e-6:
            raise scpi.conflict()
        return self.within(call.arg(), -1e-7, 1e-7)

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
    factory_probe = 10.0
    recording_header = "FUNCtion:WRECord:ENABle"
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
    # The words of a real DHO824 are 17 or 18 apart.
    converter_gain = 17.32 / 16
    sets_depth_when_stopped = True
    panel: ClassVar[tuple[str, ...]] = (
        *Rigol.panel,
        ":CHAN{n}:POS 0.2",
        ":TIM:ROLL 0",
        ":TIM:XY:ENAB 1",
        ":TIM:HREF:MODE TRIG",
        ":ACQ:TYPE ULTR",
    )
    depths = (1e3, 1e4, 1e5, 1e6, 5e6, 10e6, 25e6, 50e6)
    deepest = (25e6, 10e6, 5e6)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.on("*OPC", lambda call: None, lambda call: "0")
        self.kind = self.choice("ACQuire:TYPE", "NORMal", "PEAK", "AVERages", "ULTRa")
        self.bias = self.number("CHANnel#:POSition", 0.0, (-1, 1))
        self.auto_roll = self.switch("TIMebase:ROLL", True)
        self.xy = self.switch("TIMebase:XY:ENABle")
        self.choice("TIMebase:HREFerence:MODE", "CENTer", "LB", "RB", "TRIG", "USER")
        self.on("TIMebase:MODE", self._set_mode, lambda call: "ROLL" if self._rolls() else "MAIN")

    def path(self, channel: int) -> Path:
        return replace(super().path(channel), zero_v=self.bias[channel])

    def trigger(self) -> Trigger:
        usual = super().trigger()
        blind = usual.blind or self.xy[1] or self._rolls()
        return replace(usual, blind=blind, per_record=100 if self.kind[1] == "ULTR" else 1)

    def _rolls(self) -> bool:
        return self.time_mode[1] == "ROLL" or (self.auto_roll[1] and self.time_scale[1] >= 0.05)

    def _set_mode(self, call: Call) -> None:
        # In XY mode the query still answers MAIN.
        mode = self.choose(call.arg(), "MAIN", "XY", "ROLL")
        self.time_mode[1], self.xy[1] = mode.replace("XY", "MAIN"), mode == "XY"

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
    panel: ClassVar[tuple[str, ...]] = (
        *Rigol.panel,
        ":TIM:HREF:MODE LB",
        ":ACQ:AAL 1",
        ":ACQ:TYPE HRES",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.empty_blocks = 0
        """How many more blocks are empty, even after *WAI."""
        self._busy = False
        self.choice("TIMebase:HREFerence:MODE", "CENTer", "LB", "RB", "TRIG", "USER")
        self.switch("ACQuire:AALias")

    def before(self, call: Call) -> None:
        # It goes on working at a new window while it takes the next command.
        if "DATA?" not in call.header.upper():
            self._busy = call.header != "*WAI"

    def _data(self, call: Call) -> bytes:
        if self._busy or self.empty_blocks:
            self._busy, self.empty_blocks = False, max(0, self.empty_blocks - 1)
            return scpi.as_block(b"", 9)
        return super()._data(call)
