"""Keysight InfiniiVision 3000T X, 2000 X and 1000 X scopes."""

import math
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import (
    MID_CODE,
    TOP_CODE,
    Adc,
    Grid,
    Scope,
    centred_grid,
)
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

RATES_HZ = scpi.ladder((1, 1.25, 2, 2.5, 4, 5), 1, 5e9)
INPUTS = tuple(f"CHANnel{n}" for n in range(1, 5))
MEASUREMENT_POINTS = 62_500
RUN_BIT, WAIT_BIT, REMOTE_BIT = 8, 32, 4096


class InfiniiVision(Scope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3034T,EMULATED03,07.50.2021102830"
    number_format = "{:+.8E}"
    out_of_range = "clamp"
    memory_points = 4_000_000
    top_rate_hz: ClassVar[float] = 5e9
    impedances: ClassVar[tuple[str, ...]] = ("ONEMeg", "FIFTy")
    has_touch_screen: ClassVar[bool] = True
    """Zones and random holdoff came with it."""
    panel = (
        ":CHAN{n}:DISP 1|:CHAN{n}:DISP 0",
        ":CHAN{n}:PROB 10|:CHAN{n}:PROB 0.1",
        ":CHAN{n}:COUP AC",
        ":CHAN{n}:IMP FIFT",
        ":CHAN{n}:INV 1",
        ":CHAN{n}:BWL 1",
        ":CHAN{n}:PROB:SKEW 8E-8",
        ":CHAN{n}:UNIT AMP",
        ":CHAN{n}:RANG 0.04;OFFS -1.5",
        ":EXT:PROB 0.1|:EXT:RANG 1.6",
        ":TIM:MODE ROLL|:TIM:MODE XY|:TIM:MODE WIND",
        ":TIM:REF LEFT;RANG 20;POS 3",
        ":ACQ:TYPE PEAK|:ACQ:TYPE AVER|:ACQ:TYPE HRES",
        ":ACQ:MODE SEGM",
        ":TRIG:MODE GLIT|:TRIG:MODE TV",
        ":TRIG:SOUR LINE|:TRIG:SOUR CHAN4",
        ":TRIG:SLOP NEG;LEV -2",
        ":TRIG:COUP AC|:TRIG:COUP LFR",
        ":TRIG:REJ HFR|:TRIG:HFR 1",
        ":TRIG:NREJ 1",
        ":TRIG:HOLD 10",
        ":WAV:FORM WORD;UNS 0;SOUR CHAN4|:WAV:FORM ASC",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._arm_unreported = self._trigger_unreported = False
        self.shown = self.switch("CHANnel#:DISPlay")
        self.shown[1] = True
        self.impedance = self.choice("CHANnel#:IMPedance", *self.impedances)
        self.range = self.number("CHANnel#:RANGe", 40.0, self._range_limits)
        self.on(
            "CHANnel#:SCALe",
            self._set_scale,
            lambda call: self.show(self.range[call.n] / 8),
        )
        self.offset = self.number(
            "CHANnel#:OFFSet", 0.0, lambda n: (-2, 2) if self.range[n] <= 1.6 else (-50, 50)
        )
        self.probe = self.number("CHANnel#:PROBe", 1.0, (0.1, 1e4))
        self.skew = self.number("CHANnel#:PROBe:SKEW", 0.0, (-1e-7, 1e-7))
        self.coupling = self.choice("CHANnel#:COUPling", "DC", "AC")
        self.limited = self.switch("CHANnel#:BWLimit")
        self.inverted = self.switch("CHANnel#:INVert")
        self.choice("CHANnel#:UNITs", "VOLT", "AMPere")
        self.external_probe = self.number("EXTernal:PROBe", 1.0, (0.1, 1e3))
        self.number("EXTernal:RANGe", 8.0, (1.6, 8))
        self.mode = self.choice("TIMebase:MODE", "MAIN", "WINDow", "XY", "ROLL")
        self.screen = self.number("TIMebase:RANGe", 1e-3, (1e-8, 500), lambda s: float(f"{s:.3g}"))
        self.on(
            "TIMebase:SCALe",
            lambda call: self.screen.update({1: 10 * self.within(call.arg(), 1e-9, 50)}),
            lambda call: self.show(self.screen[1] / 10),
        )
        self.reference = self.choice("TIMebase:REFerence", "CENTer", "LEFT", "RIGHt")
        self.position = self.number("TIMebase:POSition|DELay", 0.0, (-500, 500))
        self.kind = self.choice("ACQuire:TYPE", "NORMal", "PEAK", "AVERage", "HRESolution")
        self.segmented = self.choice("ACQuire:MODE", "RTIMe", "SEGMented")
        self.on("ACQuire:SRATe", ask=lambda call: self.show(1 / self.grid().dt_s))
        self.on("ACQuire:POINts", ask=lambda call: str(self.grid().points))
        self._declare_trigger()
        self.on("RUN", lambda call: self.start(single=False))
        self.on("SINGle", lambda call: self.start(single=True))
        self.on("STOP", lambda call: self.stop())
        self.on("DIGitize", self._digitize)
        self.on("AER", ask=self._read_arm_event)
        self.on("TER", ask=self._read_trigger_event)
        self.on("OPERegister:CONDition", ask=self._show_condition)
        self.source = self.choice("WAVeform:SOURce", *INPUTS)
        self.format = self.choice("WAVeform:FORMat", "BYTE", "WORD", "ASCii")
        self.unsigned = self.switch("WAVeform:UNSigned", True)
        self.byte_order = self.choice("WAVeform:BYTeorder", "MSBFirst", "LSBFirst")
        self.points_mode = self.choice("WAVeform:POINts:MODE", "NORMal", "MAXimum", "RAW")
        self.points = self.stored(1000)
        self.on(
            "WAVeform:POINts",
            lambda call: self.points.update({1: int(self.within(call.arg(), 100, 8e6))}),
            lambda call: str(self._preamble()[2]),
        )
        self.on("WAVeform:PREamble", ask=lambda call: ",".join(self._preamble()))
        names = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")
        for index, name in enumerate(names, start=4):
            self._answer_from_preamble(name, index)
        self.on("WAVeform:DATA", ask=self._data)

    def _declare_trigger(self) -> None:
        self.trigger_type = self.choice("TRIGger:MODE", "EDGE", "GLITch", "PATTern", "TV")
        self.choice("TRIGger:SWEep", "AUTO", "NORMal")
        self.trigger_source = self.choice("TRIGger[:EDGE]:SOURce", *INPUTS, "EXTernal", "LINE")
        self.slope = self.choice("TRIGger[:EDGE]:SLOPe", "POSitive", "NEGative", "EITHer")
        self.level = self.number("TRIGger[:EDGE]:LEVel", 0.0, (-30, 30))
        self.choice("TRIGger[:EDGE]:COUPling", "DC", "AC", "LFReject")
        self.reject = self.choice("TRIGger[:EDGE]:REJect", "OFF", "LFReject", "HFReject")
        self.hf_reject = self.switch("TRIGger:HFReject")
        self.switch("TRIGger:NREJect")
        self.holdoff = self.number("TRIGger:HOLDoff", 6e-8, (6e-8, 10))
        self.zone = self.stored(False)
        if self.has_touch_screen:
            self.zone = self.switch("TRIGger:ZONE:STATe")
            self.switch("TRIGger:HOLDoff:RANDom")

    def scramble(self, rng: np.random.Generator) -> None:
        super().scramble(rng)
        if self.has_touch_screen:
            self.press(":TRIG:ZONE:STAT {};:TRIG:HOLD:RAND {}".format(*rng.integers(2, size=2)))

    def path(self, channel: int) -> Path:
        return Path(
            probe=self.probe[channel],
            inverted=self.inverted[channel],
            coupling=self.coupling[channel],
            fifty_ohm=self.impedance[channel] == "FIFT",
            bandwidth_hz=20e6 if self.limited[channel] else math.inf,
            skew_s=self.skew[channel],
            smoothed_samples=0.5 * (self.kind[1] == "HRES"),
            peaks=self.kind[1] == "PEAK",
            sweeps=8 if self.kind[1] == "AVER" else 1,
        )

    def trigger(self) -> Trigger:
        source = self.trigger_source[1]
        on_edge = self.trigger_type[1] == "EDGE" and source != "LINE" and not self.zone[1]
        return Trigger(
            path=self.source_path(source, Path(probe=self.external_probe[1])),
            rising=self.slope[1] != "NEG",
            falling=self.slope[1] != "POS",
            hf_reject=self.hf_reject[1] or self.reject[1] == "HFR",
            holdoff_s=self.holdoff[1],
            per_record=2 if self.segmented[1] == "SEGM" else 1,
            blind=self.mode[1] in ("ROLL", "XY") or not on_edge,
        )

    def grid(self) -> Grid:
        paired = any(self.shown[n] and self.shown[n + 1] for n in (1, 3))
        screen_s = self.screen[1]
        filling_hz = self.memory_points / (2 if paired else 1) / screen_s
        rate_hz = scpi.at_most(RATES_HZ, min(filling_hz, self.top_rate_hz))
        to_centre = {"LEFT": 0.4, "CENT": 0.0, "RIGH": -0.4}[self.reference[1]]
        centre_s = self.position[1] + to_centre * screen_s
        return centred_grid(centre_s, rate_hz, round(screen_s * rate_hz))

    def adc(self, channel: int) -> Adc:
        return Adc(mid_v=self.offset[channel], word_v=self.range[channel] / 65536)

    def trigger_level_v(self) -> float:
        return self.level[1]

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        self._arm_unreported = True

    def stop(self) -> None:
        # The event of an arm that was reached stays until it is read.
        self._arm_unreported &= self.ready or not self.running
        super().stop()

    def triggered(self) -> None:
        self._trigger_unreported = True

    def _read_trigger_event(self, call: Call) -> str:
        happened, self._trigger_unreported = self._trigger_unreported, False
        return f"{happened:+d}"

    def _range_limits(self, channel: int) -> tuple[float, float]:
        return 8e-3, 8 if self.impedance[channel] == "FIFT" else 40

    def _set_scale(self, call: Call) -> None:
        low_v, high_v = self._range_limits(call.n)
        self.range[call.n] = 8 * self.within(call.arg(), low_v / 8, high_v / 8)

    def _digitize(self, call: Call) -> None:
        self.start(single=True)
        self.wait_for_shot()

    def _read_arm_event(self, call: Call) -> str:
        if self._arm_unreported and (self.ready or not self.running):
            self._arm_unreported = False
            return "+1"
        return "+0"

    def _show_condition(self, call: Call) -> str:
        return f"{REMOTE_BIT + RUN_BIT * self.running + WAIT_BIT * self.ready:+d}"

    def _stride(self) -> int:
        raw = self.points_mode[1] != "NORM" and self.mode[1] == "MAIN" and self.kind[1] != "PEAK"
        most = (
            self.points[1] if raw and not self.running else min(self.points[1], MEASUREMENT_POINTS)
        )
        return math.ceil(self.shot.grid.points / most)

    def _answer_from_preamble(self, name: str, index: int) -> None:
        self.on(f"WAVeform:{name}", ask=lambda call: self._preamble()[index])

    def _preamble(self) -> list[str]:
        grid, adc = self.shot.grid.every(self._stride()), self.shot.adcs[int(self.source[1][-1])]
        words_per_code = 256 if self.format[1] == "BYTE" else 1
        return [
            {"BYTE": "+0", "WORD": "+1", "ASC": "+4"}[self.format[1]],
            {"NORM": "+0", "PEAK": "+1", "AVER": "+2", "HRES": "+3"}[self.kind[1]],
            f"{grid.points:+d}",
            "+1",
            self.show(grid.dt_s),
            self.show(grid.t0_s),
            "+0",
            self.show(adc.word_v * words_per_code),
            self.show(adc.mid_v),
            f"{MID_CODE // words_per_code if self.unsigned[1] else 0:+d}",
        ]

    def _data(self, call: Call) -> bytes:
        channel = int(self.source[1][-1])
        # Code 0 is kept for holes, so the lower rail is 1.
        words = np.maximum(self.words(channel, self._stride()), np.uint16(0x0100))
        if self.format[1] == "ASC":
            adc = self.shot.adcs[channel]
            volts = adc.mid_v + (words.astype(float) - MID_CODE) * adc.word_v
            return scpi.as_block(",".join(f"{v: .6e}" for v in volts).encode(), 8)
        if self.format[1] == "WORD":
            words[words == 0x0100], words[words >= 0xFF00] = 1, TOP_CODE
        if not self.unsigned[1]:
            words ^= MID_CODE
        if self.format[1] == "BYTE":
            return scpi.as_block((words >> 8).astype(np.uint8).tobytes(), 8)
        order = "<" if self.byte_order[1] == "LSBF" else ">"
        return scpi.as_block(words.astype(f"{order}u2").tobytes(), 8)


class InfiniiVision2000(InfiniiVision):
    identity = "AGILENT TECHNOLOGIES,MSO-X 2024A,EMULATED04,02.50.2019022736"
    memory_points = 1_000_000
    top_rate_hz = 2e9
    impedances = ("ONEMeg",)
    has_touch_screen = False


class InfiniiVision1000(InfiniiVision2000):
    identity = "KEYSIGHT TECHNOLOGIES,DSOX1204G,EMULATED05,02.12.2021071625"
    memory_points = 2_000_000
