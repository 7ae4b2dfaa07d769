"""Tektronix 5 series and 2 series MSO and MDO3000 scopes."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import TOP_CODE, Adc, Grid, Scope, signed
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

INPUTS = ("CH1", "CH2", "CH3", "CH4")
WORDS_PER_DIVISION = 25 * 256
PREAMBLE = "NR_Pt XINcr XZEro PT_Off YMUlt YOFf YZEro XUNit YUNit BN_Fmt BYT_Or ENCdg"
ENCODINGS = ("RIBinary", "RPBinary", "SRIbinary", "SRPbinary", "ASCIi")


class Tektronix(Scope):
    number_format = "{:.10G}"
    out_of_range = "clamp silently"
    partial_keywords = True
    keeps_unread_replies = True
    bandwidths_hz: ClassVar[tuple[float, ...]] = (20e6, 250e6, 1e9)
    terminations_ohm: ClassVar[tuple[float, ...]] = (50.0, 1e6)
    panel: ClassVar[tuple[str, ...]] = (
        "CH{n}:SCA 0.02;OFFS -0.9;POS 3",
        "CH{n}:COUP AC|CH{n}:COUP DCREJ",
        "CH{n}:TER 50",
        "CH{n}:INV ON",
        "CH{n}:BAN 20E6|CH{n}:BAN 250E6",
        "CH{n}:DESK 8E-8",
        "HOR:POS 90;DEL:MOD 1",
        "ACQ:MOD PEAK|ACQ:MOD HIR|ACQ:MOD AVE|ACQ:MOD ENV",
        "ACQ:FASTACQ:STATE 1",
        "TRIG:A:TYP LOGI",
        "TRIG:A:EDGE:SOU LINE|TRIG:A:EDGE:SOU CH4",
        "TRIG:A:EDGE:SLO FALL",
        "TRIG:A:EDGE:COUP HFR|TRIG:A:EDGE:COUP NOISE",
        "TRIG:A:LEV:CH{n} -2",
        "TRIG:A:HOLD:TIM 8",
        "DAT:ENC ASCI;SOU CH4;STAR 500;STOP 600",
        "VERB 0",
    )

    def __init__(self, wiring: Wiring, display_header: str) -> None:
        super().__init__(wiring)
        self._released: list[ScpiError] = []
        self.headers = self.switch("HEADer", True)
        self.verbose = self.switch("VERBose", True)
        self.on("SYSTem:ERRor[:NEXT]")
        self.on("ALLEv", ask=self._all_events)
        self.on("*OPC", lambda call: None, self._when_complete)
        self.on("*WAI", self._when_complete)
        self.on("BUSY", ask=lambda call: str(int(self.running and self.single)))
        self.switch(display_header)[1] = True
        self.termination = self.number(
            "CH#:TERmination",
            1e6,
            (50, 1e6),
            lambda ohm: scpi.nearest(list(self.terminations_ohm), ohm),
        )
        self.scale = self.number(
            "CH#:SCAle",
            0.1,
            lambda n: (1e-3, 1 if self.termination[n] == 50 else 10),
            lambda volts: float(f"{volts:.3g}"),
        )
        self.offset = self.number(
            "CH#:OFFSet", 0.0, lambda n: (-1, 1) if self.scale[n] < 0.064 else (-10, 10)
        )
        self.position = self.number("CH#:POSition", 0.0, (-5, 5))
        self.coupling = self.choice("CH#:COUPling", "DC", "AC", "DCREJect")
        self.inverted = self.switch("CH#:INVert")
        self.skew = self.number("CH#:DESKew", 0.0, (-1.25e-7, 1.25e-7))
        self.bandwidth = self.setting(
            "CH#:BANdwidth", self.bandwidths_hz[-1], self._parse_bandwidth, self.show
        )
        self.fast_acq = self.switch("ACQuire:FASTAcq:STATE")
        # Not every line has these.
        self.b_trigger, self.fast_frame = self.stored(False), self.stored(False)
        self.sequence_length = self.stored(1)
        self.on("HORizontal:MAIn:UNIts", ask=lambda call: '"s"')
        self.delayed = self.switch("HORizontal:DELay:MODe", True)
        self.trigger_percent = self.number("HORizontal:POSition", 50.0, (0, 100))
        self.kind = self.choice(
            "ACQuire:MODe", "SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope"
        )
        self.stop_after = self.choice("ACQuire:STOPAfter", "RUNSTop", "SEQuence")
        self.on("ACQuire:STATE", self._set_state, lambda call: str(int(self.running)))
        self.on("ACQuire:NUMACq", ask=lambda call: str(self.acquisitions))
        self.trigger_type = self.choice("TRIGger:A:TYPe", "EDGe", "LOGIc", "PULSe")
        self.choice("TRIGger:A:MODe", "AUTO", "NORMal")
        self.trigger_source = self.choice("TRIGger:A:EDGE:SOUrce", *INPUTS, "AUXiliary", "LINE")
        self.slope = self.choice("TRIGger:A:EDGE:SLOpe", "RISe", "FALL", "EITher")
        self.trigger_coupling = self.choice(
            "TRIGger:A:EDGE:COUPling", "DC", "HFRej", "LFRej", "NOISErej"
        )
        self.holdoff = self.number("TRIGger:A:HOLDoff:TIMe", 2e-8, (0, 10))
        self.level = self.number("TRIGger:A:LEVel:CH#", 0.0, (-50, 50))
        self.aux_level = self.number(self.aux_level_header(), 1.4, (-8, 8))
        self.on("TRIGger:STATE", ask=self._trigger_state)
        self.source = self.choice("DATa:SOUrce", *INPUTS)
        self.encoding = self.choice("DATa:ENCdg", *ENCODINGS)
        self.width = self.number("DATa:WIDth", 1, (1, 2), round)
        self.on(
            "WFMOutpre:BYT_Nr",
            lambda call: self.width.update({1: round(self.within(call.arg(), 1, 2))}),
            lambda call: str(self.width[1]),
        )
        self.first = self.number("DATa:STARt", 1, (1, 1e9), round)
        self.last = self.number("DATa:STOP", 10_000, (1, 1e9), round)
        self.resample = self.stored(1)
        for name in PREAMBLE.split():
            self._answer_from_preamble(name)
        self.on("CURVe", ask=self._curve)

    @abstractmethod
    def aux_level_header(self) -> str: ...

    @abstractmethod
    def origin(self, t0_s: float, dt_s: float) -> tuple[float, int]:
        """XZERO and PT_OFF for a transfer that starts at `t0_s`."""

    def placed(self, rate_hz: float, points: int) -> Grid:
        percent = 50 if self.delayed[1] else self.trigger_percent[1]
        first = 0.3 - round(points * percent / 100)
        return Grid(t0_s=first / rate_hz, dt_s=1 / rate_hz, points=points)

    def adc(self, channel: int) -> Adc:
        scale = self.scale[channel]
        mid_v = self.offset[channel] - self.position[channel] * scale
        return Adc(mid_v=mid_v, word_v=scale / WORDS_PER_DIVISION)

    def trigger_level_v(self) -> float:
        source = self.trigger_source[1]
        return self.level[int(source[-1])] if source in INPUTS else self.aux_level[1]

    def path(self, channel: int) -> Path:
        bandwidth_hz = self.bandwidth[channel]
        return Path(
            inverted=self.inverted[channel],
            coupling="DC" if self.coupling[channel] == "DC" else "AC",
            fifty_ohm=self.termination[channel] == 50,
            bandwidth_hz=math.inf if bandwidth_hz == self.bandwidths_hz[-1] else bandwidth_hz,
            skew_s=self.skew[channel],
            smoothed_samples=0.5 * (self.kind[1] == "HIR"),
            peaks=self.kind[1] in ("PEAK", "ENV"),
        )

    def trigger(self) -> Trigger:
        source = self.trigger_source[1]
        # A single sequence goes on until its average, envelope or frames are complete.
        several = self.kind[1] in ("AVE", "ENV") or self.fast_frame[1] or self.b_trigger[1]
        return Trigger(
            path=self.source_path(source, self.aux_path()),
            rising=self.slope[1] != "FALL",
            falling=self.slope[1] != "RIS",
            hf_reject=self.trigger_coupling[1] == "HFR",
            holdoff_s=self.holdoff[1],
            per_record=self.sequence_length[1] * (16 if several else 1),
            blind=self.trigger_type[1] != "EDG" or source == "LINE",
            keeps_old_record=self.fast_acq[1],
        )

    def aux_path(self) -> Path:
        return Path()

    def _parse_bandwidth(self, call: Call) -> float:
        if call.arg().upper() in ("FUL", "FULL"):
            return self.bandwidths_hz[-1]
        return scpi.nearest(list(self.bandwidths_hz), scpi.number(call.arg()))

    def show_keyword(self, keyword: str) -> str:
        return keyword.upper() if self.verbose[1] else scpi.short_form(keyword)

    def label(self, header: str, reply: bytes) -> bytes:
        labelled = self.headers[1] and not header.startswith(":*")
        return f"{header} ".encode() + reply if labelled else reply

    def read_event_status(self) -> int:
        self._released, self.errors = self.errors, []
        return super().read_event_status()

    def _all_events(self, call: Call) -> str:
        events, self._released = self._released, []
        if events:
            return ",".join(f'{abs(event.code)},"{event.text}"' for event in events)
        if self.errors:
            return '1,"No events to report - new events pending *ESR?"'
        return '0,"No events to report - queue empty"'

    def _when_complete(self, call: Call) -> str:
        self.wait_for_shot()
        return "1"

    def _set_state(self, call: Call) -> None:
        word = call.arg().upper()
        if word == "RUN" or (word != "STOP" and scpi.switch(word)):
            self.start(single=self.stop_after[1] == "SEQ")
        else:
            self.stop()

    def _trigger_state(self, call: Call) -> str:
        return self.show_keyword("REAdy" if self.ready else "ARMed" if self.running else "SAVe")

    def _window(self) -> range:
        first, last = sorted((self.first[1], self.last[1]))
        points = self.shot.grid.points
        return range(min(first, points) - 1, min(last, points), self.resample[1])

    def _answer_from_preamble(self, name: str) -> None:
        self.on(f"WFMOutpre:{name}", ask=lambda call: self._preamble()[name])

    def _preamble(self) -> dict[str, str]:
        grid, adc, window = self.shot.grid, self.shot.adcs[int(self.source[1][-1])], self._window()
        x_zero, trigger_index = self.origin(grid.t0_s + window.start * grid.dt_s, grid.dt_s)
        words_per_code = 256 if self.width[1] == 1 else 1
        unsigned = "P" in self.encoding[1]
        return {
            "NR_Pt": str(len(window)),
            "XINcr": self.show(grid.dt_s * window.step),
            "XZEro": self.show(x_zero),
            "PT_Off": str(trigger_index),
            "YMUlt": self.show(adc.word_v * words_per_code),
            "YOFf": self.show(0x8000 // words_per_code if unsigned else 0),
            "YZEro": self.show(adc.mid_v),
            "XUNit": '"s"',
            "YUNit": '"V"',
            "BN_Fmt": "RP" if unsigned else "RI",
            "BYT_Or": "LSB" if self.encoding[1].startswith("S") else "MSB",
            "ENCdg": "ASCII" if self.encoding[1] == "ASCI" else "BINARY",
        }

    def _curve(self, call: Call) -> str | bytes:
        window, encoding, width = self._window(), self.encoding[1], self.width[1]
        words = self.words(int(self.source[1][-1]))[window.start : window.stop : window.step]
        if "P" in encoding:
            words = words ^ np.uint16(0x8000)
        data = signed(words, width, little_endian=encoding.startswith("S"))
        if encoding == "ASCI":
            return ",".join(map(str, np.frombuffer(data, f">i{width}")))
        return scpi.as_block(data)


class Mso2(Tektronix):
    identity = "TEKTRONIX,MSO24,EMULATED,CF:91.1CT FV:2.2.6.1052"
    memory_points = 10_000_000
    bandwidths_hz: ClassVar[tuple[float, ...]] = (20e6, 70e6, 200e6)
    terminations_ohm: ClassVar[tuple[float, ...]] = (1e6,)
    RATES_HZ: ClassVar[tuple[float, ...]] = tuple(scpi.ladder((1.25, 2.5, 5, 6.25), 1, 1.25e9))
    panel: ClassVar[tuple[str, ...]] = (
        *Tektronix.panel,
        "DIS:GLOB:CH{n}:STATE 1|DIS:GLOB:CH{n}:STATE 0",
        "CH{n}:PROBEF:EXTA 10|CH{n}:PROBEF:EXTA 0.1",
        "CH{n}:PROBEF:EXTU:STATE 1",
        "ACQ:SEQ:NUMSEQ 5",
        "DAT:RES 4",
        "DAT:MOD PIX",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "DISplay:GLObal:CH#:STATE")
        self.mode = self.choice("HORizontal:MODe", "AUTO", "MANual")
        self.rate = self.number(
            "HORizontal[:MODe]:SAMPLERate",
            1.25e9,
            (1, 6.25e9),
            lambda rate_hz: scpi.nearest(list(self.RATES_HZ), rate_hz),
        )
        self.length = self.setting("HORizontal[:MODe]:RECOrdlength", 1250, self._parse_length)
        self.on(
            "HORizontal[:MODe]:SCAle",
            self._set_scale,
            lambda call: self.show(self.length[1] / self.rate[1] / 10),
        )
        self.on("CH#:CLIPping", ask=self._clipping)
        self.attenuation = self.number("CH#:PROBEFunc:EXTAtten", 1.0, (1e-10, 1e10))
        self.switch("CH#:PROBEFunc:EXTUnits:STATE")
        self.sequence_length = self.number("ACQuire:SEQuence:NUMSEQuence", 1, (1, 1e9), round)
        self.resample = self.number("DATa:RESample", 1, (1, 1e6), round)
        self.choice("DATa:MODe", "VECtor", "PIXmap")

    def path(self, channel: int) -> Path:
        return replace(super().path(channel), probe=self.attenuation[channel])

    def aux_level_header(self) -> str:
        return "TRIGger:AUXLevel"

    def grid(self) -> Grid:
        return self.placed(self.rate[1], self.length[1])

    def origin(self, t0_s: float, dt_s: float) -> tuple[float, int]:
        trigger_index = round(-t0_s / dt_s)
        return t0_s + trigger_index * dt_s, trigger_index

    def _parse_length(self, call: Call) -> int:
        if self.mode[1] != "MAN":
            raise scpi.conflict()
        return round(self.within(call.arg(), 1000, self.memory_points))

    def _set_scale(self, call: Call) -> None:
        screen_s = 10 * self.within(call.arg(), 2e-10, 1000)
        most_points = self.memory_points if self.mode[1] == "MAN" else 1_250_000
        self.rate[1] = scpi.at_most(list(self.RATES_HZ), min(self.rate[1], most_points / screen_s))
        self.length[1] = max(1000, round(screen_s * self.rate[1]))

    def _clipping(self, call: Call) -> str:
        words = self.words(call.n)
        return str(int(words.min() == 0 or words.max() == TOP_CODE))


class Mso(Mso2):
    identity = "TEKTRONIX,MSO54,EMULATED,CF:91.1CT FV:2.0.3.950"
    bits = 12
    memory_points = 62_500_000
    bandwidths_hz = Tektronix.bandwidths_hz
    terminations_ohm = Tektronix.terminations_ohm
    RATES_HZ = (*scpi.ladder((1.25, 2.5, 3.125, 5, 6.25), 1, 1.25e9), 1.5625e9, 3.125e9, 6.25e9)
    panel = (
        *Mso2.panel,
        "HOR:FAST:STATE 1",
        "HOR:HIST:STAT 1",
        "ACQ:FASTAV:STATE 1",
        "TRIG:B:STATE 1",
        "TRIG:A:HOLD:BY RAND",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.fast_frame = self.switch("HORizontal:FASTframe:STATE")
        self.b_trigger = self.switch("TRIGger:B:STATE")
        self.fast_average = self.switch("ACQuire:FASTAVerage:STATE")
        self.switch("HORizontal:HISTory:STATe")
        self.choice("TRIGger:A:HOLDoff:BY", "TIMe", "RANDom")

    def trigger(self) -> Trigger:
        usual = super().trigger()
        return replace(usual, per_record=16) if self.fast_average[1] else usual


class Mdo(Tektronix):
    identity = "TEKTRONIX,MDO3104,EMULATED,CF:91.1CT FV:v1.30"
    LENGTHS = (1e3, 1e4, 1e5, 1e6, 5e6, 10e6)
    TOP_RATE_HZ = 5e9
    panel = (
        *Tektronix.panel,
        "SEL:CH{n} 1|SEL:CH{n} 0",
        "CH{n}:PRO:GAIN 0.1|CH{n}:PRO:GAIN 10",
        "CH{n}:AMPSVIAVOLT:ENA 1",
        "TRIG:EXT:PRO 0.1",
        "TRIG:B:STATE 1",
        "HOR:SCA 1;RECO 1000",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "SELect:CH#")
        self.length = self.number(
            "HORizontal:RECOrdlength",
            10_000,
            (1e3, 1e7),
            lambda points: int(scpi.nearest(list(self.LENGTHS), points)),
        )
        scales_s = scpi.ladder((1, 2, 4), 4e-10, 1000)
        self.time_scale = self.number(
            "HORizontal:SCAle", 4e-6, (4e-10, 1000), lambda s: scpi.nearest(scales_s, s)
        )
        self.on("HORizontal:SAMPLERate", ask=lambda call: self.show(1 / self.grid().dt_s))
        self.probe_gain = self.number("CH#:PRObe:GAIN", 1.0, (1e-3, 1e3))
        self.amps = self.switch("CH#:AMPSVIAVOLTs:ENAble")
        self.aux_probe = self.number("TRIGger:EXTernal:PRObe", 1.0, (1e-3, 1e3))
        self.b_trigger = self.switch("TRIGger:B:STATE")

    def path(self, channel: int) -> Path:
        amps_per_volt = 10 if self.amps[channel] else 1
        return replace(super().path(channel), probe=amps_per_volt / self.probe_gain[channel])

    def aux_path(self) -> Path:
        return Path(probe=self.aux_probe[1])

    def aux_level_header(self) -> str:
        return "TRIGger:A:LEVel:AUXin"

    def grid(self) -> Grid:
        rate_hz = min(self.length[1] / (10 * self.time_scale[1]), self.TOP_RATE_HZ)
        return self.placed(rate_hz, self.length[1])

    def origin(self, t0_s: float, dt_s: float) -> tuple[float, int]:
        return t0_s, 0
