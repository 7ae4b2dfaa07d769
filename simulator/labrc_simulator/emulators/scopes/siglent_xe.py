"""The Siglent SDS1000X-E scope."""

from typing import ClassVar

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import signed
from labrc_simulator.emulators.scopes.siglent import Sds
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

INPUTS = ("C1", "C2", "C3", "C4")
# By the number of channels that share a converter.
DEPTHS = {
    1: {"14K": 14e3, "140K": 14e4, "1.4M": 14e5, "14M": 14e6},
    2: {"7K": 7e3, "70K": 7e4, "700K": 7e5, "7M": 7e6},
}
UNITS = {"VDIV": "V", "OFST": "V", "TRLV": "V", "TDIV": "S", "TRDL": "S", "SARA": "Sa/s"}
NEW_RECORD, TRIGGER_READY = 1, 8192


class SdsXe(Sds):
    identity = "Siglent Technologies,SDS1204X-E,EMULATED000009,7.6.1.15"
    divisions = 14
    words_per_division = 25 * 256
    top_rate_hz = 1e9
    panel: ClassVar[tuple[str, ...]] = (
        "C{n}:TRA ON|C{n}:TRA OFF",
        "C{n}:ATTN 10|C{n}:ATTN 0.1",
        "C{n}:UNIT A",
        "C{n}:CPL A1M|C{n}:CPL GND",
        "C{n}:INVS ON",
        "BWL C{n},ON",
        "C{n}:SKEW 8E-8",
        "C{n}:VDIV 0.02;C{n}:OFST 1.5",
        "ACQW PEAK_DETECT|ACQW AVERAGE,16|ACQW HIGH_RES",
        "TDIV 2;TRDL 3|TRDL -1E-4",
        "XYDS ON",
        "HSMD ON",
        "TRSE GLIT,SR,C4,HT,PS,HV,5nS|TRSE EDGE,SR,C2,HT,TI,HV,1.5S",
        "C{n}:TRSL NEG;C{n}:TRLV -2",
        "C{n}:TRCP HFREJ",
        "WFSU SP,4,NP,100,FP,200",
        "CHDR LONG",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._events = 0
        self.headers = self.choice("CHDR|COMM_HEADER", "SHORT", "LONG", "OFF")
        self._declare_channels()
        self.time_scale = self.stored(1e-6)
        self.on("TDIV|TIME_DIV", self.set_time_scale, lambda call: self.show(self.time_scale[1]))
        self.delay = self.number("TRDL|TRIG_DELAY", 0.0, (-5e3, 5e3))
        self.kind = self.choice("ACQW", "SAMPLING", "PEAK_DETECT", "AVERAGE", "HIGH_RES")
        self.xy = self.switch("XYDS")
        self.history = self.switch("HSMD")
        self.depth_index = self.stored(3)
        self.on("MSIZ|MEMORY_SIZE", self._set_depth, lambda call: self._depth_name())
        self.on("SARA|SAMPLE_RATE", ask=self.show_rate)
        self.on("SANU|SAMPLE_NUM", ask=lambda call: self.show(self.shot.grid.points))
        self.on("SAST|SAMPLE_STATUS", ask=lambda call: self.status())
        self.on("TRMD|TRIG_MODE", self._set_mode, self._show_mode)
        self.on("ARM", lambda call: self._run_in("SINGLE"))
        self.on("STOP", lambda call: self.stop())
        self.on("INR", ask=self._read_events)
        self.selection = self.setting(
            "TRSE|TRIG_SELECT", ("EDGE", "SR", "C1", "HT", "OFF"), self._parse_selection, ",".join
        )
        self.level = self.number("C#:TRLV|TRIG_LEVEL", 0.0, self.level_limits)
        self.slope = self.choice("C#:TRSL|TRIG_SLOPE", "POS", "NEG", "WINDOW")
        self.trigger_coupling = self.choice("C#:TRCP", "DC", "AC", "HFREJ", "LFREJ")
        self.window = self.setting(
            "WFSU|WAVEFORM_SETUP",
            {"SP": 0, "NP": 0, "FP": 0},
            lambda call: self.window[1] | {k: round(scpi.number(v)) for k, v in _pairs(call)},
            lambda window: ",".join(f"{key},{value}" for key, value in window.items()),
        )
        self.on("C#:WF|WAVEFORM", ask=self._data)

    def _declare_channels(self) -> None:
        self.shown = self.switch("C#:TRA|TRACE")
        self.shown[1] = True
        self.scale = self.number("C#:VDIV|VOLT_DIV", 1.0, (5e-4, 10), self.snap_scale)
        self.offset = self.number("C#:OFST|OFFSET", 0.0, self.offset_limits)
        self.probe = self.number("C#:ATTN|ATTENUATION", 1.0, (0.1, 1e4))
        self.choice("C#:UNIT", "V", "A")
        self.coupling = self.choice("C#:CPL|COUPLING", "D1M", "A1M", "GND")
        self.inverted = self.switch("C#:INVS|INVERTSET")
        self.skew = self.number("C#:SKEW", 0.0, (-1e-7, 1e-7))
        self.limited = self.stored(False)
        self.on(
            "BWL|BANDWIDTH_LIMIT",
            lambda call: self.limited.update(
                {int(self.choose(name, *INPUTS)[1]): scpi.switch(on) for name, on in _pairs(call)}
            ),
            lambda call: ",".join(
                f"C{n},{self.switch_words[self.limited[n]]}" for n in range(1, 5)
            ),
        )

    def path(self, channel: int) -> Path:
        return Path(
            probe=self.probe[channel],
            inverted=self.inverted[channel],
            coupling={"D1M": "DC", "A1M": "AC", "GND": "GND"}[self.coupling[channel]],
            bandwidth_hz=self.limit_hz(self.limited[channel]),
            skew_s=self.skew[channel],
            smoothed_samples=1.0 * (self.kind[1] == "HIGH_RES"),
            peaks=self.kind[1] == "PEAK_DETECT",
            sweeps=16 if self.kind[1] == "AVERAGE" else 1,
        )

    def trigger(self) -> Trigger:
        kind, _, source, _, hold, *value = self.selection[1]
        channel = self._trigger_channel()
        return Trigger(
            path=self.path(channel),
            rising=self.slope[channel] != "NEG",
            falling=self.slope[channel] != "POS",
            hf_reject=self.trigger_coupling[channel] == "HFREJ",
            holdoff_s=scpi.number(value[1]) if hold == "TI" and value[1:] else 0.0,
            blind=self.rolling[1] or self.xy[1] or kind != "EDGE" or source == "LINE",
            keeps_old_record=self.history[1],
            impatient=self.mode[1] == "AUTO",
        )

    def trigger_level_v(self) -> float:
        return self.level[self._trigger_channel()]

    def sharing(self) -> int:
        return 2 if any(self.shown[n] and self.shown[n + 1] for n in (1, 3)) else 1

    def memory_points(self) -> float:
        return DEPTHS[self.sharing()][self._depth_name()]

    def triggered(self) -> None:
        self._events |= NEW_RECORD | TRIGGER_READY

    def label(self, header: str, reply: bytes) -> bytes:
        if self.headers[1] == "OFF" or header.startswith(":*"):
            return reply
        unit = UNITS.get(header.split(":")[-1], "")
        return f"{header[1:]} ".encode() + reply + unit.encode()

    def _trigger_channel(self) -> int:
        source = self.selection[1][2]
        return int(source[1]) if source in INPUTS else 1

    def _parse_selection(self, call: Call) -> tuple[str, ...]:
        call.arg(4)
        self.choose(call.arg(2), *INPUTS, "LINE")
        return tuple(word.upper() for word in call.args)

    def _depth_name(self) -> str:
        return list(DEPTHS[self.sharing()])[int(self.depth_index[1])]

    def _set_depth(self, call: Call) -> None:
        names = list(DEPTHS[self.sharing()])
        if call.arg().upper() in names and self.takes_depth():
            self.depth_index[1] = names.index(call.arg().upper())

    def _set_mode(self, call: Call) -> None:
        mode = self.choose(call.arg(), "AUTO", "NORM", "SINGLE", "STOP")
        if mode == "STOP":
            self.stop()
        else:
            self._run_in(mode)

    def _show_mode(self, call: Call) -> str:
        return self.mode[1] if self.running else "STOP"

    def _run_in(self, mode: str) -> None:
        self.mode[1] = mode
        self.start(single=mode == "SINGLE")

    def _read_events(self, call: Call) -> str:
        events, self._events = self._events, 0
        return str(events)

    def _data(self, call: Call) -> bytes:
        self.choose(call.arg(), "DAT2")
        window = self.window[1]
        words = self.words(call.n)[window["FP"] :: max(1, window["SP"])][: window["NP"] or None]
        return b"DAT2," + self.block(signed(words, 1, little_endian=True))


def _pairs(call: Call) -> list[tuple[str, str]]:
    words = [word.upper() for word in call.args]
    return list(zip(words[::2], words[1::2], strict=False))
