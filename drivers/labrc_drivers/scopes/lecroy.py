"""Teledyne LeCroy scopes with the MAUI or X-Stream software."""

import math
import re
import struct
from collections.abc import Iterator

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, Record, ScpiScope, Timebase
from labrc_drivers.scopes.rows import first_fields, one_of, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

NEW_RECORD = 1
TRIGGER_READY = 8192
READY_LAG_S = 0.005
DESCRIPTOR_BYTES = 346
SAMPLE_RATE = "VBS? 'return=app.Acquisition.Horizontal.SamplingRate'"
PLAIN_REPLIES = ("CHDR OFF", "COMM_FORMAT DEF9,WORD,BIN", "COMM_ORDER LO")
# The top of an 8-bit converter, shifted left; finer ones go a little higher.
RAIL = 0x7F00
EX_REACH_V = 0.4


def control(name: str, path: str, wanted: str | float) -> Row:
    """A setting that only the automation interface reaches."""
    value = '"{value}"' if isinstance(wanted, str) else "{value}"
    return Row(
        name,
        f"app.Acquisition.{path}",
        wanted,
        command=f"VBS '{{header}} = {value}'",
        query="VBS? 'return={header}'",
        # A model that lacks the control answers with a sentence.
        pick=lambda reply: None if " " in reply else reply,
    )


class LeCroy(ScpiScope):
    identities = r"^(TELEDYNE[ _]?)?LECROY,"
    max_rate_hz = 80e9
    depths = tuple(int(step * 10**power) for power in range(3, 8) for step in (1, 2.5, 5))

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._input = f"C{options.channel}"
        self._events = 0
        self._rate_hz = math.nan
        link.greeting = PLAIN_REPLIES
        link.write("CHDR OFF")

    def read_errors(self) -> list[str]:
        codes = {register: self.ask_number(f"{register}?") for register in ("CMR", "EXR")}
        return [f"{register} {code:g}" for register, code in codes.items() if code]

    def _count_channels(self) -> int:
        return 8 if re.search(r"\d8(HD|A)?$", self.model) else 4

    def state_rows(self) -> Iterator[Row]:
        level_v = self.options.trigger_level_v
        source = f"C{self.sync}" if self.sync else "EX" if abs(level_v) <= EX_REACH_V else "EX10"
        yield control("sampling mode", "Horizontal.SampleMode", "RealTime")
        yield control("memory mode", "Horizontal.Maximize", "SetMaximumMemory")
        yield control("horizontal origin", "Horizontal.HorOffsetOrigin", 5)
        yield Row(f"channel {self.options.channel}", f"{self._input}:TRA", "ON")
        yield Row(
            f"channel {self.options.channel} coupling",
            f"{self._input}:COUPLING",
            "D50" if self.fifty_ohm else "D1M",
        )
        for n in self.inputs:
            name = f"channel {n}"
            yield Row(f"{name} probe", f"C{n}:ATTN", 1)
            yield control(f"{name} invert", f"C{n}.Invert", 0)
            yield control(f"{name} bandwidth limit", f"C{n}.BandwidthLimit", "Full")
            yield control(f"{name} deskew", f"C{n}.Deskew", 0)
            yield control(f"{name} averaging", f"C{n}.AverageSweeps", 1)
            yield control(f"{name} noise filter", f"C{n}.EnhanceResType", "None")
            yield control(f"{name} interpolation", f"C{n}.InterpolateType", "Linear")
        yield Row(
            "trigger type, source and holdoff",
            "TRSE",
            f"EDGE,SR,{source},HT,OFF",
            pick=first_fields(5),
        )
        # The fastest lines have only 50 ohm inputs.
        also = ("D50",) if re.match("WM|SDA|DDA|MCM|LABM", self.model) else ()
        yield one_of("trigger input coupling", f"{source}:COUPLING", "D1M", *also)
        if self.sync is None:
            yield Row("external trigger probe", f"{source}:ATTN", 1)
        else:
            yield Row(f"channel {self.sync} scale", f"{source}:VOLT_DIV", self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"{source}:OFFSET", 0)
        yield Row("trigger slope", f"{source}:TRSL", "POS")
        yield Row("trigger coupling", f"{source}:TRCP", "DC")
        yield trigger_level(f"{source}:TRLV", level_v)

    def _prepare(self) -> None:
        self.send(*PLAIN_REPLIES, "TRMD STOP")
        self.own_state()

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        self.link.write(f"MSIZ {timebase.depth}")
        scale_s, self._rate_hz = self.try_numbers(
            {"TDIV": timebase.screen_s / self.divisions}, SAMPLE_RATE
        )
        # The memory size is only a ceiling, so the rate alone says whether it will do.
        return Timebase(depth=timebase.depth, screen_s=scale_s * self.divisions), self._rate_hz

    def _place_trigger(self, screen_s: float) -> None:
        self.apply({"TRDL": -(0.5 - BEFORE_TRIGGER) * screen_s}, tolerance=screen_s / 500)

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        scale, offset_v = self.try_numbers(
            {f"{self._input}:VOLT_DIV": v_per_division, f"{self._input}:OFFSET": 0.0 - centre_v}
        )
        return scale, 0.0 - offset_v

    def _arm(self) -> None:
        self._stop()
        self.link.query("INR?")
        self._events = 0
        self.link.write("TRMD SINGLE")

    def _has_event(self, bit: int) -> bool:
        # Reading the register clears it.
        self._events |= int(self.ask_number("INR?"))
        return bool(self._events & bit)

    def _poll_armed(self) -> bool:
        ready = self._has_event(TRIGGER_READY)
        if ready:
            self.link.pause(READY_LAG_S)
        return ready

    def _poll_done(self) -> bool:
        return self._has_event(NEW_RECORD)

    def _stop(self) -> None:
        self.apply({"TRMD": "STOP"})

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        self.link.write("WFSU SP,0,NP,0,FP,0,SN,0")
        query = f"{self._input}:WF? DESC"
        descriptor = self.link.query_block(query, max_bytes=4096).tobytes()
        if len(descriptor) < DESCRIPTOR_BYTES or not descriptor.startswith(b"WAVEDESC"):
            raise self.link.error(f"'{query}' gave no whole descriptor. Try again.")
        width_and_order = struct.unpack_from("<hh", descriptor, 32)
        points, _, first_valid, last_valid, first, sparsing = struct.unpack_from(
            "<6i", descriptor, 116
        )
        if width_and_order != (1, 1) or first_valid or first or sparsing > 1:
            raise self.link.error(
                f"'{query}' does not describe the whole record in little-endian words. "
                "Check that no other program is changing settings."
            )
        gain, offset_v, top_code, bottom_code = struct.unpack_from("<4f", descriptor, 156)
        dt_s, t0_s = struct.unpack_from("<fd", descriptor, 176)
        # The interval is a float32, which would put a long record's end out by a part of a sample.
        if math.isclose(dt_s * self._rate_hz, 1, rel_tol=2e-7):
            dt_s = 1 / self._rate_hz
        points = min(sum(self.window(t0_s, dt_s, duration_s)), points, last_valid + 1)
        self.link.write(f"WFSU SP,0,NP,{points},FP,0,SN,0")
        trace = Trace(
            codes=self.read_codes(f"{self._input}:WF? DAT1", "<i2", points),
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=gain,
            offset_v=-offset_v,
        )
        # Where the converter ends beyond the grid depends on the model, so the grid is the limit.
        return Record(trace=trace, rails=(max(bottom_code, -RAIL), min(top_code, RAIL)))
