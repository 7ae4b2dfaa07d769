"""Rohde & Schwarz RTB2000 and RTM3000 scopes."""

import math
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import MID_CODE, Adc, Grid, Scope, centred_grid
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

INPUTS = ("CH1", "CH2", "CH3", "CH4")
SCALES_S = scpi.ladder((1, 2, 5), 1e-9, 50)
WORDS_PER_DIVISION = 25 * 256
SCREEN_POINTS = 131_072
ROLLS_FROM_S = 0.5
FORMATS = {"UINT,8": "u1", "UINT,16": "u2", "REAL,32": "f4", "ASC,0": ""}


class Rtb2000(Scope):
    identity = "Rohde&Schwarz,RTB2004,1333.1005k04/EMULATED,03.000"
    number_format = "{:.4E}"
    error_format = '{},"{}"'
    bits = 10
    top_rate_hz: ClassVar[float] = 2.5e9
    depths: ClassVar[tuple[float, ...]] = tuple(scpi.ladder((1, 2, 5), 1e4, 20e6))
    """The top rate and depth need a pair of channels to themselves."""
    couplings: ClassVar[tuple[str, ...]] = ("DCLimit", "ACLimit", "GND")
    panel: ClassVar[tuple[str, ...]] = (
        "CHAN{n}:STAT 1|CHAN{n}:STAT 0",
        "PROB{n}:SET:ATT:MAN 10|PROB{n}:SET:ATT:MAN 0.1",
        "PROB{n}:SET:ATT:UNIT A",
        "CHAN{n}:COUP ACL|CHAN{n}:COUP GND",
        "CHAN{n}:POL INV",
        "CHAN{n}:BAND B20",
        "CHAN{n}:SKEW 8E-8",
        "CHAN{n}:ZOFF 0.05",
        "CHAN{n}:SCAL 0.02;OFFS -0.9;POS 3",
        "TIM:REF 8.33;SCAL 2;POS 3",
        "TIM:ROLL:AUT 1",
        "TIM:ZOOM:STAT 1",
        "ACQ:POIN:AUT 1|ACQ:POIN 10000",
        "ACQ:TYPE AVER|ACQ:TYPE ENV",
        "ACQ:PEAK AUTO|ACQ:HRES AUTO",
        "ACQ:NSIN:COUN 5",
        "TRIG:A:TYPE WIDT",
        "TRIG:A:MODE AUTO",
        "TRIG:A:SOUR CH4|TRIG:A:SOUR LINE",
        "TRIG:A:EDGE:SLOP NEG;COUP LFR",
        "TRIG:A:EDGE:FILT:HFR 1|TRIG:A:EDGE:FILT:NREJ 1",
        "TRIG:A:HOLD:MODE TIME;TIME 10",
        "TRIG:A:LEV{n} -2",
        "FORM REAL,32|FORM UINT,8;:FORM:BORD MSBF",
        "DEV:MODE XY|DEV:MODE FFT",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._completed = False
        self._reported_hz = self.top_rate_hz
        self._declare_channels()
        self._declare_acquisition()
        self._declare_trigger()
        self.on("*OPC", lambda call: None, self._when_complete)
        self.on("RUN|RUNContinous", lambda call: self.start(single=False))
        self.on("SINGle|RUNSingle", lambda call: self.start(single=True))
        self.on("STOP", lambda call: self.stop())
        self.on("ACQuire:STATe", self._set_state, self._state)
        self.on("STATus:OPERation:CONDition", ask=self._show_condition)
        self.format = self.setting("FORMat[:DATA]", "ASC,0", self._parse_format)
        self.byte_order = self.choice("FORMat:BORDer", "MSBFirst", "LSBFirst")
        self.selection = self.stored("DEF")
        self.on(
            "CHANnel#:DATA:POINts",
            lambda call: self.selection.update(
                {call.n: self.choose(call.arg(), "DEFault", "MAXimum", "DMAXimum")}
            ),
            lambda call: str(self._sent(call.n).points),
        )
        self.on("CHANnel#:DATA:HEADer", ask=self._header)
        self.on("CHANnel#:DATA:XORigin", ask=lambda call: _float32(self._sent(call.n).t0_s))
        self.on("CHANnel#:DATA:XINCrement", ask=lambda call: _float32(self._sent(call.n).dt_s))
        self.on("CHANnel#:DATA:YORigin", ask=lambda call: _float32(self._origin_v(call.n)))
        self.on("CHANnel#:DATA:YINCrement", ask=self._step_v)
        self.on("CHANnel#:DATA", ask=self._data)

    def _declare_channels(self) -> None:
        self.shown = self.switch("CHANnel#:STATe")
        self.shown[1] = True
        self.coupling = self.choice("CHANnel#:COUPling", *self.couplings)
        self.scale = self.number(
            "CHANnel#:SCALe",
            5e-3,
            lambda n: (1e-3, 1 if self.coupling[n] == "DC" else 10),
            lambda volts: float(f"{volts:.3g}"),
        )
        self.offset = self.number(
            "CHANnel#:OFFSet", 0.0, lambda n: (-1.2, 1.2) if self.scale[n] < 0.2 else (-40, 40)
        )
        self.position = self.number("CHANnel#:POSition", 0.0, (-5, 5))
        self.zero = self.number("CHANnel#:ZOFFset[:VALue]", 0.0, (-1, 1))
        self.skew = self.number("CHANnel#:SKEW", 0.0, (-5e-7, 5e-7))
        self.polarity = self.choice("CHANnel#:POLarity", "NORMal", "INVerted")
        self.limit = self.choice("CHANnel#:BANDwidth", "FULL", "B20")
        self.probe = self.number("PROBe#:SETup:ATTenuation:MANual", 1.0, (1e-4, 1e7))
        self.choice("PROBe#:SETup:ATTenuation:UNIT", "V", "A")

    def _declare_acquisition(self) -> None:
        self.application = self.choice("DEVice:MODE", "YT", "XY", "FFT")
        self.time_scale = self.number(
            "TIMebase:SCALe", 1e-4, (1e-9, 50), lambda s: scpi.nearest(SCALES_S, s)
        )
        self.delay = self.number("TIMebase:POSition", 0.0, (-500, 500))
        self.reference = self.number(
            "TIMebase:REFerence", 50.0, (8, 92), lambda at: scpi.nearest([8.33, 50, 91.67], at)
        )
        self.auto_roll = self.switch("TIMebase:ROLL:AUTomatic")
        self.switch("TIMebase:ZOOM:STATe")
        self.auto_depth = self.switch("ACQuire:POINts:AUTomatic", True)
        self.depth = self.stored(self.depths[0])
        self.on("ACQuire:POINts[:VALue]", self._set_depth, lambda call: str(self._depth()))
        self.on("ACQuire:POINts:ARATe", ask=lambda call: self.show(self._reported_hz))
        self.on("ACQuire:SRATe", ask=lambda call: self.show(self._reported_hz))
        self.arithmetic = self.choice("ACQuire:TYPE", "REFresh", "AVERage", "ENVelope")
        self.peaks = self.choice("ACQuire:PEAKdetect", "OFF", "AUTO")
        self.smoothing = self.choice("ACQuire:HRESolution", "OFF", "AUTO")
        self.count = self.number("ACQuire:NSINgle:COUNt", 1, (1, 16), round)

    def _declare_trigger(self) -> None:
        self.trigger_mode = self.choice("TRIGger:A:MODE", "AUTO", "NORMal")
        self.trigger_type = self.choice("TRIGger:A:TYPE", "EDGE", "WIDTh", "RUNT")
        self.trigger_source = self.choice("TRIGger:A:SOURce", *INPUTS, "EXTernanalog", "LINE")
        self.slope = self.choice("TRIGger:A:EDGE:SLOPe", "POSitive", "NEGative", "EITHer")
        self.choice("TRIGger:A:EDGE:COUPling", "DC", "AC", "LFReject")
        self.hf_reject = self.switch("TRIGger:A:EDGE:FILTer:HFReject")
        self.switch("TRIGger:A:EDGE:FILTer:NREJect")
        self.holding = self.choice("TRIGger:A:HOLDoff:MODE", "OFF", "TIME")
        self.holdoff = self.number("TRIGger:A:HOLDoff:TIME", 5e-8, (5e-8, 13))
        self.level = self.number("TRIGger:A:LEVel#[:VALue]", 0.0, (-50, 50))
        self.external_level = self.number("TRIGger:A:LEVel5[:VALue]", 0.0, (-5, 5))

    def path(self, channel: int) -> Path:
        return Path(
            probe=self.probe[channel],
            inverted=self.polarity[channel] == "INV",
            coupling=self.coupling[channel].removesuffix("L"),
            fifty_ohm=self.coupling[channel] == "DC",
            bandwidth_hz=20e6 if self.limit[channel] == "B20" else math.inf,
            skew_s=self.skew[channel],
            zero_v=-self.zero[channel],
            smoothed_samples=0.5 * (self.smoothing[1] == "AUTO"),
            peaks=self.peaks[1] == "AUTO" or self.arithmetic[1] == "ENV",
            sweeps=2 if self.arithmetic[1] == "AVER" else 1,
        )

    def trigger(self) -> Trigger:
        source = self.trigger_source[1]
        rolling = self.auto_roll[1] and self.time_scale[1] >= ROLLS_FROM_S
        on_edge = self.trigger_type[1] == "EDGE" and source != "LINE"
        return Trigger(
            path=self.source_path(source, Path()),
            rising=self.slope[1] != "NEG",
            falling=self.slope[1] != "POS",
            hf_reject=self.hf_reject[1],
            holdoff_s=self.holdoff[1] if self.holding[1] == "TIME" else 0.0,
            per_record=self.count[1],
            blind=rolling or not on_edge or self.application[1] != "YT",
            impatient=self.trigger_mode[1] == "AUTO",
        )

    def trigger_level_v(self) -> float:
        source = self.trigger_source[1]
        return self.level[int(source[-1])] if source in INPUTS else self.external_level[1]

    def grid(self) -> Grid:
        screen_s = 12 * self.time_scale[1]
        top_hz = self.top_rate_hz / (2 if self._paired() else 1)
        rate_hz = top_hz / math.ceil(top_hz * screen_s / self._depth() - 1e-9)
        centre_s = self.delay[1] + (0.5 - self.reference[1] / 100) * screen_s
        # The memory holds a few samples more than the screen.
        return centred_grid(centre_s, rate_hz, min(round(screen_s * rate_hz) + 64, self._depth()))

    def adc(self, channel: int) -> Adc:
        scale = self.scale[channel]
        word_v = scale / WORDS_PER_DIVISION
        # Mid-screen is at byte 127.5.
        mid_v = self.offset[channel] - self.position[channel] * scale + 128 * word_v
        return Adc(mid_v=mid_v, word_v=word_v)

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        self._completed = False
        self.selection.clear()

    def triggered(self) -> None:
        self._completed = self.single

    def changed(self) -> None:
        # The firmware works its rate out afresh only when it acquires.
        if self.running and self.trigger_mode[1] == "AUTO":
            self._reported_hz = 1 / self.grid().dt_s

    def _paired(self) -> bool:
        return any(self.shown[n] and self.shown[n + 1] for n in (1, 3))

    def _deepest(self) -> float:
        return self.depths[-1] / (2 if self._paired() else 1)

    def _depth(self) -> int:
        return round(self._deepest() if self.auto_depth[1] else min(self.depth[1], self._deepest()))

    def _set_depth(self, call: Call) -> None:
        asked = self.within(call.arg(), self.depths[0], self._deepest())
        self.depth[1], self.auto_depth[1] = scpi.nearest(list(self.depths), asked), False

    def _parse_format(self, call: Call) -> str:
        kind = self.choose(call.arg(), "ASCii", "REAL", "UINTeger")
        bits = call.args[1] if call.args[1:] else {"ASC": "0", "REAL": "32", "UINT": "8"}[kind]
        if f"{kind},{bits}" not in FORMATS:
            raise scpi.illegal_value()
        return f"{kind},{bits}"

    def _when_complete(self, call: Call) -> str:
        self.wait_for_shot()
        return "1"

    def _set_state(self, call: Call) -> None:
        if self.choose(call.arg(), "RUN", "STOPping", "BREak") == "RUN":
            self.start(single=False)
        else:
            self.stop()

    def _state(self, call: Call) -> str:
        return "RUN" if self.running else "COMP" if self._completed else "BRE"

    def _show_condition(self, call: Call) -> str:
        return "8" if self.ready and self.trigger_mode[1] == "NORM" else "0"

    def _stride(self, channel: int) -> int:
        if self.selection[channel] != "DEF" and not self.running:
            return 1
        return math.ceil(self.shot.grid.points / SCREEN_POINTS)

    def _sent(self, channel: int) -> Grid:
        return self.shot.grid.every(self._stride(channel))

    def _header(self, call: Call) -> str:
        grid = self._sent(call.n)
        last_s = grid.t0_s + (grid.points - 1) * grid.dt_s
        return f"{self.show(grid.t0_s)},{self.show(last_s)},{grid.points},1"

    def _origin_v(self, channel: int) -> float:
        adc = self.shot.adcs[channel]
        return adc.mid_v - MID_CODE * adc.word_v

    def _step_v(self, call: Call) -> str:
        return _float32(self.shot.adcs[call.n].word_v * (256 if self.format[1] == "UINT,8" else 1))

    def _data(self, call: Call) -> str | bytes:
        words, kind = self.words(call.n, self._stride(call.n)), FORMATS[self.format[1]]
        order = "<" if self.byte_order[1] == "LSBF" else ">"
        if kind.startswith("u"):
            codes = words >> 8 if kind == "u1" else words
            return scpi.as_block(codes.astype(order + kind).tobytes())
        volts = self._origin_v(call.n) + words * self.shot.adcs[call.n].word_v
        if kind:
            return scpi.as_block(volts.astype(order + kind).tobytes())
        return ",".join(f"{v:.6f}" for v in volts)


class Rtm3000(Rtb2000):
    identity = "Rohde&Schwarz,RTM3004,1335.8794k04/EMULATED,01.550"
    top_rate_hz = 5e9
    depths = (*Rtb2000.depths, 40e6, 80e6)
    couplings = (*Rtb2000.couplings, "DC")
    panel = (*Rtb2000.panel, "CHAN{n}:COUP DC")


def _float32(value: float) -> str:
    return f"{float(np.float32(value)):.9E}"
