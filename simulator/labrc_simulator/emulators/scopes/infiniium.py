"""Keysight Infiniium V-Series and S-Series scopes."""

import math
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import (
    MID_CODE,
    Adc,
    Grid,
    Scope,
    centred_grid,
    signed,
)
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

INPUTS = tuple(f"CHANnel{n}" for n in range(1, 5))
RATES_HZ = (*scpi.ladder((1, 2, 2.5, 4, 5), 10, 5e9), 10e9, 20e9, 40e9, 80e9)
WORDS_ON_SCREEN = 240 * 256
MODES = ("RTIMe", "ETIMe", "PDETect", "HRESolution", "SEGMented")
FORMATS = {"ASC": 0, "BYTE": 1, "WORD": 2}


class Infiniium(Scope):
    identity = "KEYSIGHT TECHNOLOGIES,DSOV134A,EMULATED06,06.40.00714"
    number_format = "{:.9E}"
    out_of_range = "clamp"
    memory_points = 50_000_000
    top_rate_hz: ClassVar[float] = 80e9
    """With one channel of a pair on."""
    full_bandwidth_hz: ClassVar[float] = 13e9
    inputs: ClassVar[tuple[str, ...]] = ("DC50",)
    panel: ClassVar[tuple[str, ...]] = (
        ":CHAN{n}:DISP 1|:CHAN{n}:DISP 0",
        ":CHAN{n}:PROB 10|:CHAN{n}:PROB 1,DEC",
        ":CHAN{n}:PROB:EXT 1;EXT:GAIN 0.1",
        ":CHAN{n}:PROB:SKEW 8E-8",
        ":CHAN{n}:INV 1",
        ":CHAN{n}:UNIT AMP",
        ":CHAN{n}:DIFF 1|:CHAN{n}:COMM 1",
        ":CHAN{n}:ISIM:STAT PORT2",
        ":CHAN{n}:ISIM:BWL 1;BAND 2E6",
        ":CHAN{n}:RANG 0.08;OFFS -0.3",
        ":ACQ:MODE PDET|:ACQ:MODE HRES|:ACQ:MODE SEGM",
        ":ACQ:AVER 1",
        ":ACQ:INT INT4|:ACQ:INT 0",
        ":ACQ:BAND 2E7",
        ":ACQ:SRAT 1E3;POIN 64",
        ":TIM:REF LEFT;RANG 20;POS 3",
        ":TIM:VIEW WIND",
        ":ISC:MODE ZONE",
        ":TRIG:MODE GLIT",
        ":TRIG:SWE AUTO",
        ":TRIG:EDGE:SOUR CHAN4;SLOP NEG",
        ":TRIG:LEV CHAN{n},-2",
        ":TRIG:AND:ENAB 1",
        ":TRIG:HOLD 10|:TRIG:HOLD:MODE RAND",
        ":WAV:FORM BYTE;BYT MSBF;SOUR CHAN4;VIEW WIND;STR 1",
        ":SYST:HEAD 1;LONG 1",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._events: set[str] = set()
        self._arming = False
        self.headers = self.switch("SYSTem:HEADer")
        self.long_form = self.switch("SYSTem:LONGform")
        self.on("SYSTem:ERRor", ask=self._next_error)
        self._declare_channels()
        self._declare_acquisition()
        self._declare_trigger()
        self.on("RUN", lambda call: self.start(single=False))
        self.on("SINGle", lambda call: self.start(single=True))
        self.on("STOP", lambda call: self.stop())
        self.on("DIGitize", self._digitize)
        self.on("RSTate", ask=self._run_state)
        for register in ("AER", "ADER", "TER"):
            self.on(register, ask=self._read_event)
        self.source = self.choice("WAVeform:SOURce", *INPUTS)
        self.format = self.choice("WAVeform:FORMat", "ASCii", "BYTE", "WORD")
        self.byte_order = self.choice("WAVeform:BYTeorder", "MSBFirst", "LSBFirst")
        self.streaming = self.switch("WAVeform:STReaming")
        self.view = self.choice("WAVeform:VIEW", "MAIN", "ALL", "WINDow")
        self.on("WAVeform:POINts", ask=lambda call: str(len(self._in_view())))
        self.on("WAVeform:PREamble", ask=self._preamble)
        self.on("WAVeform:DATA", ask=self._data)

    def _declare_channels(self) -> None:
        self.shown = self.switch("CHANnel#:DISPlay")
        self.shown[1] = True
        self.input = self.choice("CHANnel#:INPut", *self.inputs)
        self.range = self.number(
            "CHANnel#:RANGe", 0.8, lambda n: (8e-3, 8 if self.input[n] == "DC50" else 40)
        )
        self.offset = self.number(
            "CHANnel#:OFFSet", 0.0, lambda n: (-0.4, 0.4) if self.range[n] < 0.4 else (-4, 4)
        )
        self.probe = self.setting(
            "CHANnel#:PROBe",
            (1.0, "RAT"),
            lambda call: (
                scpi.number(call.arg()),
                self.choose([*call.args, "RAT"][1], "RATio", "DECibel"),
            ),
            lambda probe: f"{self.show(probe[0])},{probe[1]}",
        )
        self.scaled = self.switch("CHANnel#:PROBe:EXTernal")
        self.gain = self.number("CHANnel#:PROBe:EXTernal:GAIN", 1.0, (1e-4, 1e3))
        self.skew = self.number("CHANnel#:PROBe:SKEW", 0.0, (-1e-3, 1e-3))
        self.inverted = self.switch("CHANnel#:INVert")
        self.choice("CHANnel#:UNITs", "VOLT", "AMPere", "WATT")
        self.differential = self.switch("CHANnel#:DIFFerential")
        self.common_mode = self.switch("CHANnel#:COMMonmode")
        self.de_embedded = self.choice("CHANnel#:ISIM:STATe", "OFF", "PORT2", "PORT4")
        self.filtered = self.switch("CHANnel#:ISIM:BWLimit")
        self.filter_hz = self.number("CHANnel#:ISIM:BANDwidth", 1e9, (1e3, 40e9))
        self.limit = self.stored("OFF")

    def _declare_acquisition(self) -> None:
        self.mode = self.choice("ACQuire:MODE", *MODES)
        self.averaging = self.switch("ACQuire:AVERage")
        self.interpolation = self.choice("ACQuire:INTerpolate", "1", "0", "INT2", "INT4")
        self.bandwidth = self.setting(
            "ACQuire:BANDwidth", self.full_bandwidth_hz, self._parse_bandwidth, self.show
        )
        self.rate = self.stored(self.top_rate_hz)
        self.on("ACQuire:SRATe[:ANALog]", self._set_rate, lambda call: self.show(self._rate_hz()))
        self.depth = self.number(
            "ACQuire:POINts[:ANALog]", 1024, lambda n: (16, self.memory_points), round
        )
        limits = {
            "BANDwidth": f"{1e6:.2E}:{self.full_bandwidth_hz:.2E}",
            "POINts": f"16:{self.memory_points}",
            "SRATe": f"{RATES_HZ[0]:.2E}:{self.top_rate_hz:.2E}",
        }
        for name, span in limits.items():
            self._answer_limits(name, span)
        self.screen = self.number("TIMebase:RANGe", 1e-6, (5e-11, 200), lambda s: float(f"{s:.4g}"))
        self.position = self.number("TIMebase:POSition", 0.0, (-200, 200))
        self.reference = self.choice("TIMebase:REFerence", "CENTer", "LEFT", "RIGHt")
        self.choice("TIMebase:VIEW", "MAIN", "WINDow")
        self.rolling = self.stored(False)

    def _declare_trigger(self) -> None:
        self.scan = self.choice("ISCan:MODE", "OFF", "ZONE", "RUNT")
        self.trigger_type = self.choice("TRIGger:MODE", "EDGE", "GLITch", "PATTern")
        self.sweep = self.choice("TRIGger:SWEep", "AUTO", "TRIGgered", "SINGle")
        self.trigger_source = self.choice("TRIGger:EDGE:SOURce", *INPUTS, "AUX")
        self.slope = self.choice("TRIGger:EDGE:SLOPe", "POSitive", "NEGative", "EITHer")
        self.qualified = self.switch("TRIGger:AND:ENABle")
        self.holdoff = self.number("TRIGger:HOLDoff", 1e-7, (1e-7, 10))
        self.choice("TRIGger:HOLDoff:MODE", "FIXed", "RANDom")
        self.trigger_coupling = self.stored("DC")
        self.level = self.stored(0.0)
        self.on(
            "TRIGger:LEVel",
            lambda call: self.level.update(
                {self._input_number(call.arg()): self.within(call.arg(1), -5, 5)}
            ),
            lambda call: self.show(self.level[self._input_number(call.arg())]),
        )

    def path(self, channel: int) -> Path:
        factor, unit = self.probe[channel]
        probe = factor if unit == "RAT" else 10 ** (factor / 20)
        if self.scaled[channel]:
            probe /= self.gain[channel]
        # Half the sum with a quiet partner, or a fixture's loss put back.
        probe *= 0.5 if self.common_mode[channel] else 1
        probe *= 1 if self.de_embedded[channel] == "OFF" else 1.4
        limits_hz = (
            self.bandwidth[1] if self.bandwidth[1] < self.full_bandwidth_hz else math.inf,
            self.filter_hz[channel] if self.filtered[channel] else math.inf,
            math.inf if self.limit[channel] == "OFF" else float(self.limit[channel]),
        )
        return Path(
            probe=probe,
            inverted=self.inverted[channel] ^ (self.differential[channel] and channel > 2),
            coupling="AC" if self.input[channel] == "AC" else "DC",
            fifty_ohm=self.input[channel] == "DC50",
            bandwidth_hz=min(limits_hz),
            skew_s=self.skew[channel],
            smoothed_samples=0.5 * (self.mode[1] == "HRES"),
            peaks=self.mode[1] == "PDET",
            sweeps=16 if self.averaging[1] else 1,
        )

    def trigger(self) -> Trigger:
        on_edge = self.trigger_type[1] == "EDGE" and self.scan[1] == "OFF"
        return Trigger(
            path=self.source_path(self.trigger_source[1], Path(fifty_ohm=True)),
            rising=self.slope[1] != "NEG",
            falling=self.slope[1] != "POS",
            hf_reject=self.trigger_coupling[1] == "HFR",
            holdoff_s=self.holdoff[1],
            per_record=2 if self.mode[1] == "SEGM" else 1,
            blind=not on_edge or self.qualified[1] or self.rolling[1],
            impatient=self.sweep[1] == "AUTO",
        )

    def trigger_level_v(self) -> float:
        return self.level[self._input_number(self.trigger_source[1])]

    def grid(self) -> Grid:
        finer = int(self.interpolation[1][3:] or 1)
        to_centre = {"LEFT": 0.5, "CENT": 0.0, "RIGH": -0.5}[self.reference[1]]
        centre_s = self.position[1] + to_centre * self.screen[1]
        return centred_grid(centre_s, finer * self._rate_hz(), finer * self.depth[1])

    def adc(self, channel: int) -> Adc:
        return Adc(mid_v=self.offset[channel], word_v=self.range[channel] / WORDS_ON_SCREEN)

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        self._arming = True

    def before(self, call: Call) -> None:
        if self._arming and self.ready:
            self._arming = False
            self._events.add("AER")

    def triggered(self) -> None:
        self._events |= {"TER", "ADER", "AER"} if self._arming else {"TER", "ADER"}
        self._arming = False

    def clear_status(self) -> None:
        super().clear_status()
        self._events.clear()

    def show_keyword(self, keyword: str) -> str:
        return keyword.upper() if self.long_form[1] else scpi.short_form(keyword)

    def label(self, header: str, reply: bytes) -> bytes:
        labelled = self.headers[1] and not header.startswith(":*")
        return f"{header} ".encode() + reply if labelled else reply

    def _next_error(self, call: Call) -> str:
        """Only the number, unless the text is asked for."""
        error = self.next_error()
        return error if call.args else str(int(error.split(",")[0]))

    def _answer_limits(self, name: str, span: str) -> None:
        self.on(f"ACQuire:{name}:TESTLIMITS", ask=lambda call: f"1,<numeric>{span}")

    def _input_number(self, word: str) -> int:
        name = self.choose(word, *INPUTS, "AUX")
        return 0 if name == "AUX" else int(name[-1])

    def _parse_bandwidth(self, call: Call) -> float:
        if call.arg().upper() == "AUTO":
            return self.full_bandwidth_hz
        return self.within(call.arg(), 1e6, self.full_bandwidth_hz)

    def _set_rate(self, call: Call) -> None:
        asked_hz = self.within(call.arg(), RATES_HZ[0], self.top_rate_hz)
        self.rate[1] = min(rate_hz for rate_hz in RATES_HZ if rate_hz >= asked_hz * (1 - 1e-9))

    def _rate_hz(self) -> float:
        paired = any(self.shown[n] and self.shown[n + 1] for n in (1, 3))
        return min(self.rate[1], self.top_rate_hz / (2 if paired else 1))

    def _digitize(self, call: Call) -> None:
        self.start(single=True)
        self.wait_for_shot()

    def _run_state(self, call: Call) -> str:
        return ("SING" if self.single else "RUN") if self.running else "STOP"

    def _read_event(self, call: Call) -> str:
        register = call.header.upper().strip(":?")
        happened = register in self._events
        self._events.discard(register)
        return f"{happened:+d}"

    def _in_view(self) -> range:
        points = self.shot.grid.points
        if self.view[1] == "ALL":
            return range(points)
        on_screen = self.screen[1] / self.shot.grid.dt_s / (10 if self.view[1] == "WIND" else 1)
        hidden = max(0, points - math.ceil(on_screen)) // 2
        return range(hidden, points - hidden)

    def _preamble(self, call: Call) -> str:
        channel = int(self.source[1][-1])
        grid, adc, view = self.shot.grid, self.shot.adcs[channel], self._in_view()
        kind = 2 if self.averaging[1] else 10 if self.mode[1] == "PDET" else 1
        t0_s = grid.t0_s + view.start * grid.dt_s
        step_v = adc.word_v * (256 if self.format[1] == "BYTE" else 1)
        fields = (
            *(FORMATS[self.format[1]], kind, len(view), 1),
            *(grid.dt_s, t0_s, 0, step_v, adc.mid_v, 0, 2),
            *(self.screen[1], t0_s, self.range[channel], self.offset[channel]),
            *('"1 JAN 2026"', '"12:00:00:00"', '"{}:{}"'.format(*self.identity.split(",")[1:3])),
            *(0, 100, 2, 1, self.full_bandwidth_hz, 0.0),
        )
        return ",".join(self.show(one) if isinstance(one, float) else str(one) for one in fields)

    def _data(self, call: Call) -> str | bytes:
        channel, view = int(self.source[1][-1]), self._in_view()
        words = self.words(channel)[view.start : view.stop]
        if self.running:
            words = words[:0]
        # Its calibration table puts the converter's ends at no round number.
        words = np.clip(words, MID_CODE - 32_311, MID_CODE + 31_094)
        if self.format[1] == "ASC":
            adc = self.shot.adcs[channel]
            volts = adc.mid_v + (words.astype(float) - MID_CODE) * adc.word_v
            return ",".join(f"{v:.5E}" for v in volts)
        width = 1 if self.format[1] == "BYTE" else 2
        data = signed(words, width, little_endian=self.byte_order[1] == "LSBF")
        return b"#0" + data if self.streaming[1] else scpi.as_block(data)


class InfiniiumS(Infiniium):
    identity = "KEYSIGHT TECHNOLOGIES,DSOS254A,EMULATED07,05.50.0004"
    bits = 10
    memory_points = 100_000_000
    top_rate_hz = 20e9
    full_bandwidth_hz = 2.5e9
    inputs = ("DC", "DC50", "AC")
    panel = (
        *Infiniium.panel,
        ":CHAN{n}:INP AC|:CHAN{n}:INP DC50",
        ":CHAN{n}:BWL 20E6",
        ":TIM:ROLL:ENAB 1",
        ":TRIG:EDGE:COUP HFR",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.limit = self.choice("CHANnel#:BWLimit", "OFF", "20E6", "200E6")
        self.rolling = self.switch("TIMebase:ROLL:ENABle")
        self.trigger_coupling = self.choice("TRIGger:EDGE:COUPling", "DC", "AC", "HFReject")
