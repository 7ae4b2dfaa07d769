"""A Teledyne LeCroy HDO6000 scope."""

import math
import re
import struct
from dataclasses import replace

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import Adc, Grid, Scope, centred_grid, signed
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

RATES_HZ = scpi.ladder((1, 2.5, 5), 1, 10e9)
SIZES = scpi.ladder((1, 2.5, 5), 500, 25e6)
SCALES_S = scpi.ladder((1, 2, 5), 2e-10, 1000)
WORDS_PER_DIVISION = 8000
DESCRIPTOR_BYTES = 346
NEW_SIGNAL, TRIGGER_READY = 1, 8192
COUPLINGS = ("D1M", "D50", "A1M", "GND")
EXTERNAL_REACH_V = {"EX": 0.4, "EX10": 4.0}
BANDWIDTHS_HZ = {"Full": math.inf, "200MHz": 200e6, "20MHz": 20e6}
# The controls under app.Acquisition, with their factory values first.
CONTROLS: dict[str, tuple[str, ...] | float] = {
    "c#.invert": ("0", "-1"),
    "c#.averagesweeps": 1,
    "c#.deskew": 0.0,
    "c#.bandwidthlimit": tuple(BANDWIDTHS_HZ),
    "c#.enhancerestype": ("None", "0.5bits", "1bits", "1.5bits", "2bits", "2.5bits", "3bits"),
    "c#.interpolatetype": ("Linear", "Sinxx"),
    "horizontal.samplemode": ("RealTime", "Sequence", "RIS", "Roll"),
    "horizontal.maximize": ("SetMaximumMemory", "FixedSampleRate"),
    "horizontal.horoffsetorigin": 5,
}
FIXED_RATE_HZ = 1e6
SCRIPT = re.compile(r"(return=)?app\.acquisition\.(?:c([1-4])(?=\.))?([\w.]+)(?:=(.+))?")


def coupled(coupling: str, probe: float) -> Path:
    kind = {"D": "DC", "A": "AC", "G": "GND"}[coupling[0]]
    return Path(probe=probe, coupling=kind, fifty_ohm=coupling.endswith("50"))


class LeCroy(Scope):
    identity = "LECROY,HDO6104A,LCRYEMULATED1,9.6.0"
    transport = "vicp"
    bits = 12
    number_format = "{:.6G}"
    switch_words = ("OFF", "ON")
    out_of_range = "clamp silently"
    relative_headers = False
    panel = (
        "C{n}:TRA OFF",
        "C{n}:VDIV 0.02;C{n}:OFST 1.5",
        "C{n}:CPL A1M|C{n}:CPL GND|C{n}:CPL D50",
        "C{n}:ATTN 10",
        "C{n}:TRSL NEG;C{n}:TRLV -2",
        "C{n}:TRCP HFREJ|C{n}:TRCP AC",
        "EX10:TRSL NEG|EX10:TRCP HFREJ|EX10:CPL GND|EX10:ATTN 10",
        "VBS 'app.Acquisition.C{n}.Invert = True'",
        "VBS 'app.Acquisition.C{n}.AverageSweeps = 4'",
        "VBS 'app.Acquisition.C{n}.Deskew = 8E-8'",
        "VBS 'app.Acquisition.C{n}.BandwidthLimit = \"20MHz\"'",
        "VBS 'app.Acquisition.C{n}.EnhanceResType = \"2bits\"'",
        "VBS 'app.Acquisition.C{n}.InterpolateType = \"Sinxx\"'",
        "VBS 'app.Acquisition.Horizontal.SampleMode = \"Sequence\"'"
        "|VBS 'app.Acquisition.Horizontal.SampleMode = \"Roll\"'",
        "VBS 'app.Acquisition.Horizontal.Maximize = \"FixedSampleRate\"'",
        "VBS 'app.Acquisition.Horizontal.HorOffsetOrigin = 0'",
        "TRSE GLIT,SR,C2,HT,OFF|TRSE EDGE,SR,C2,HT,TI,HV,10|TRSE EDGE,SR,LINE,HT,OFF",
        "TDIV 2;TRDL 3;MSIZ 500",
        "WFSU SP,4,NP,100,FP,50",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._registers = {"INR": 0, "CMR": 0, "EXR": 0}
        self._ready_unreported = False
        self.on("SYSTem:ERRor[:NEXT]")
        for name in self._registers:
            self.on(name, ask=self._read_register)
        self.headers = self.choice("CHDR|COMM_HEADER", "SHORT", "LONG", "OFF")
        self.order = self.choice("CORD|COMM_ORDER", "HI", "LO")
        self.format = self.setting(
            "CFMT|COMM_FORMAT",
            "BYTE",
            lambda call: self.choose(call.arg(1), "BYTE", "WORD"),
            "DEF9,{},BIN".format,
        )
        self.switch("C#:TRA|TRACE", True)
        self.coupling = self.choice("C#:CPL|COUPLING", *COUPLINGS)
        self.scale = self.number(
            "C#:VDIV|VOLT_DIV",
            0.05,
            lambda n: (1e-3, 1 if self.coupling[n] == "D50" else 10),
            lambda volts: float(f"{volts:.3g}"),
        )
        self.offset = self.number(
            "C#:OFST|OFFSET", 0.0, lambda n: (-1.6, 1.6) if self.scale[n] < 0.005 else (-10, 10)
        )
        self.probe = self.number("C#:ATTN|ATTENUATION", 1.0, (1, 1e4))
        self.time_scale = self.number(
            "TDIV|TIME_DIV", 5e-8, (2e-10, 1000), lambda s: scpi.nearest(SCALES_S, s)
        )
        self.delay = self.number("TRDL|TRIG_DELAY", 0.0, (-1e4, 1e4))
        self.size = self.setting("MSIZ|MEMORY_SIZE", 100e3, self._parse_size, self.show)
        self.selection = self.setting(
            "TRSE|TRIG_SELECT", ["EDGE", "SR", "C1", "HT", "OFF"], self._parse_selection, ",".join
        )
        self.levels = {"C": self.number("C#:TRLV|TRIG_LEVEL", 0.0, (-40, 40))}
        self.slopes, self.trigger_couplings = {}, {}
        self.external_couplings, self.external_probes = {}, {}
        for source, reach_v in EXTERNAL_REACH_V.items():
            self.levels[source] = self.number(f"{source}:TRLV|TRIG_LEVEL", 0.0, (-reach_v, reach_v))
            self.external_couplings[source] = self.choice(f"{source}:CPL|COUPLING", *COUPLINGS)
            self.external_probes[source] = self.number(f"{source}:ATTN|ATTENUATION", 1.0, (1, 1e4))
        for source in self.levels:
            node = "C#" if source == "C" else source
            self.slopes[source] = self.choice(f"{node}:TRSL|TRIG_SLOPE", "POS", "NEG")
            self.trigger_couplings[source] = self.choice(
                f"{node}:TRCP|TRIG_COUPLING", "DC", "AC", "HFREJ", "LFREJ"
            )
        self.on("TRMD|TRIG_MODE", self._set_mode, self._show_mode)
        self.on("ARM|ARM_ACQUISITION", lambda call: self.start(single=True))
        self.on("STOP", lambda call: self.stop())
        self.on("WAIT", lambda call: self.wait_for_shot())
        self.controls = {
            name: self.stored(offered[0] if isinstance(offered, tuple) else offered)
            for name, offered in CONTROLS.items()
        }
        self.on("VBS", self._visual_basic, self._visual_basic)
        self.window = self.setting(
            "WFSU|WAVEFORM_SETUP",
            {"SP": 0, "NP": 0, "FP": 0, "SN": 0},
            self._parse_window,
            lambda window: ",".join(f"{key},{value}" for key, value in window.items()),
        )
        self.on("C#:WF|WAVEFORM", ask=self._waveform)

    def grid(self) -> Grid:
        screen_s = 10 * self.time_scale[1]
        rate_hz = scpi.at_most(RATES_HZ, self.size[1] / screen_s)
        if self.controls["horizontal.maximize"][1] == "FixedSampleRate":
            rate_hz = min(FIXED_RATE_HZ, rate_hz)
        to_centre_s = (5 - self.controls["horizontal.horoffsetorigin"][1]) * self.time_scale[1]
        return centred_grid(to_centre_s - self.delay[1], rate_hz, round(screen_s * rate_hz) + 2)

    def adc(self, channel: int) -> Adc:
        return Adc(mid_v=-self.offset[channel], word_v=self.scale[channel] / WORDS_PER_DIVISION)

    def trigger_level_v(self) -> float:
        source, n = self._source()
        return self.levels[source][n]

    def path(self, channel: int) -> Path:
        control = {name: values[channel] for name, values in self.controls.items()}
        extra_bits = control["c#.enhancerestype"].removesuffix("bits").replace("None", "0")
        return replace(
            coupled(self.coupling[channel], self.probe[channel]),
            inverted=control["c#.invert"] == "-1",
            bandwidth_hz=BANDWIDTHS_HZ[control["c#.bandwidthlimit"]],
            skew_s=control["c#.deskew"],
            smoothed_samples=(4 ** float(extra_bits) - 1) / 2,
            sweeps=max(1, round(control["c#.averagesweeps"])),
        )

    def trigger(self) -> Trigger:
        (source, n), (kind, _, name, _, hold, *hold_value) = self._source(), self.selection[1]
        sampling = self.controls["horizontal.samplemode"][1]
        if source == "C":
            path = self.path(n)
        else:
            path = coupled(self.external_couplings[source][1], self.external_probes[source][1])
        return Trigger(
            path=path,
            rising=self.slopes[source][n] == "POS",
            falling=self.slopes[source][n] == "NEG",
            hf_reject=self.trigger_couplings[source][n] == "HFREJ",
            holdoff_s=float(hold_value[1]) if hold == "TI" else 0.0,
            per_record=10 if sampling in ("Sequence", "RIS") else 1,
            blind=kind != "EDGE" or name == "LINE" or sampling == "Roll",
        )

    def _source(self) -> tuple[str, int]:
        name = self.selection[1][2]
        return ("C", int(name[1])) if name[0] == "C" else (name.replace("LINE", "EX"), 1)

    def _parse_selection(self, call: Call) -> list[str]:
        kind = self.choose(call.arg(), "EDGE", "GLIT", "INTV", "DROP")
        source = self.choose(call.arg(2), "C1", "C2", "C3", "C4", "LINE", *EXTERNAL_REACH_V)
        hold = self.selection[1][4:]
        if call.args[4:]:
            timed = self.choose(call.arg(4), "OFF", "TI") == "TI"
            hold = ["TI", "HV", self.show(scpi.number(call.arg(6)))] if timed else ["OFF"]
        return [kind, "SR", source, "HT", *hold]

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        self._ready_unreported = True

    def triggered(self) -> None:
        self._note_ready()
        self._registers["INR"] |= NEW_SIGNAL

    def report(self, error: ScpiError) -> None:
        register, code = ("CMR", 1) if -200 < error.code <= -100 else ("EXR", 22)
        self._registers[register] = code

    def clear_status(self) -> None:
        self._registers = dict.fromkeys(self._registers, 0)

    def label(self, header: str, reply: bytes) -> bytes:
        return reply if self.headers[1] == "OFF" else f"{header[1:]} ".encode() + reply

    def _note_ready(self) -> None:
        if self._ready_unreported and self.ready:
            self._ready_unreported = False
            self._registers["INR"] |= TRIGGER_READY

    def _read_register(self, call: Call) -> str:
        self._note_ready()
        name = call.header.upper().strip(":?")
        value, self._registers[name] = self._registers[name], 0
        return str(value)

    def _parse_size(self, call: Call) -> float:
        return scpi.nearest(SIZES, scpi.number(re.sub("MA?$", "E6", call.arg().upper())))

    def _set_mode(self, call: Call) -> None:
        mode = self.choose(call.arg(), "AUTO", "NORM", "SINGLE", "STOP")
        if mode == "STOP":
            self.stop()
        else:
            self.start(single=mode == "SINGLE")

    def _show_mode(self, call: Call) -> str:
        return "STOP" if not self.running else "SINGLE" if self.single else "NORM"

    def _visual_basic(self, call: Call) -> str:
        script = SCRIPT.fullmatch(re.sub(r"[\s'\"]", "", call.arg()).lower())
        _, channel, name, word = script.groups() if script else (None, None, "", None)
        name, n = ("c#" + name, int(channel)) if channel else (name, 1)
        if name == "horizontal.samplingrate":
            return f"{1 / self.grid().dt_s:.0f}"
        if name not in self.controls:
            return "Object doesn't support this property or method"
        offered, values = CONTROLS[name], self.controls[name]
        if word and isinstance(offered, tuple):
            word = {"true": "-1", "1": "-1", "false": "0"}.get(word, word)
            values[n] = next((one for one in offered if one.lower() == word), values[n])
        elif word:
            values[n] = scpi.number(word)
        return values[n] if isinstance(offered, tuple) else self.show(values[n])

    def _parse_window(self, call: Call) -> dict[str, int]:
        pairs = zip(call.args[::2], call.args[1::2], strict=False)
        return self.window[1] | {
            self.choose(key, "SP", "NP", "FP", "SN"): int(self.within(value, 0, 1e9))
            for key, value in pairs
        }

    def _waveform(self, call: Call) -> bytes:
        part = self.choose(call.args[0] if call.args else "ALL", "ALL", "DESC", "DAT1")
        window = self.window[1]
        taken = range(window["FP"], self.shot.grid.points, max(1, window["SP"]))
        taken = taken[: window["NP"] or None]
        width, little_endian = 2 if self.format[1] == "WORD" else 1, self.order[1] == "LO"
        data = b"" if part == "DAT1" else self._descriptor(call.n, taken, width, little_endian)
        if part != "DESC":
            words = self.words(call.n)[taken.start : taken.stop : taken.step]
            data += signed(words, width, little_endian=little_endian)
        return f"{part},".encode() + scpi.as_block(data, 9)

    def _descriptor(self, channel: int, taken: range, width: int, little_endian: bool) -> bytes:
        grid, adc = self.shot.grid, self.shot.adcs[channel]
        words_per_code = 1 if width == 2 else 256
        screen_edge = 4 * WORDS_PER_DIVISION / words_per_code
        fields: list[tuple[int, str, tuple[object, ...]]] = [
            (0, "16s16s", (b"WAVEDESC", b"LECROY_2_3")),
            (32, "hhi", (width - 1, little_endian, DESCRIPTOR_BYTES)),
            (60, "i", (len(taken) * width,)),
            (76, "16s", (b"LECROYHDO6104A",)),
            (116, "6i", (len(taken), grid.points - 2, 0, len(taken) - 1, taken.start, taken.step)),
            (144, "ii", (1, 1)),
            (156, "4f", (adc.word_v * words_per_code, -adc.mid_v, screen_edge, -screen_edge)),
            (172, "hhfdd", (self.bits, 1, grid.dt_s, grid.t0_s, grid.t0_s)),
            (196, "48s48s", (b"V", b"S")),
            (328, "f", (1.0,)),
            (344, "h", (channel - 1,)),
        ]
        descriptor = bytearray(DESCRIPTOR_BYTES)
        for offset, layout, values in fields:
            struct.pack_into(("<" if little_endian else ">") + layout, descriptor, offset, *values)
        return bytes(descriptor)
