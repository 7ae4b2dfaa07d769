"""Siglent SDS: the HD models and the X-E models, whose commands differ."""

import math
import re
import struct
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from labrc_drivers.link import Link
from labrc_drivers.manners import Manners
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import Record, ScpiScope, Timebase
from labrc_drivers.scopes.rows import first_fields, number_in, one_of, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

ROLLS_FROM_S = 0.05
"""A division."""
DESCRIPTOR_BYTES = 346
NEW_RECORD = 1
CODES_PER_DIVISION = 25
NOT_ROLLING = Row("roll or XY mode", ":ACQ:MODE", "YT")


def _spell_depth(points: int, thousand: str) -> str:
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points / 1e3:g}{thousand}"


def _exactly(name: str, header: str, count: int) -> Row:
    return Row(name, header, count, accepts=lambda value: number_in(value) == count)


class Sds(ScpiScope):
    """The trigger stays at mid-screen: the sources disagree on which way a delay moves it."""

    # One unit dropped commands and froze when they came faster.
    manners = Manners(gap_s=0.05)
    reports_errors = False
    usable = 0.49
    status_query: ClassVar[str]
    stop_command: ClassVar[str]
    delay_header: ClassVar[str]
    models_without_ext: ClassVar[str]

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        if self.sync is None and re.match(self.models_without_ext, self.model):
            raise link.error("it has no external trigger input. Set trigger_channel to a number.")
        self._source = f"C{self.sync}" if self.sync else "EX5"
        self._screen_s = math.nan

    @abstractmethod
    def _vertical_headers(self) -> tuple[str, str]:
        """Of the scale and the offset."""

    def read_errors(self) -> list[str]:
        """The programming guides have no error queue."""
        return []

    def _count_channels(self) -> int:
        return 2 if re.match(r"SDS\d+2X", self.model) else 4

    def _offers_50_ohm(self) -> bool:
        return bool(re.match(r"SDS[2-7]\d{3}", self.model))

    def _read_depth(self, query: str) -> int:
        reply = self.link.query(query).upper()
        factor = {"K": 1e3, "M": 1e6, "G": 1e9}.get(reply.removesuffix("PTS")[-1:], 1)
        return round(self.to_number(query, reply) * factor)

    def _place_trigger(self, screen_s: float) -> None:
        self.own_state([Row("trigger delay", self.delay_header, 0)])
        self._screen_s = screen_s

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        scale_header, offset_header = self._vertical_headers()
        # Replies have three digits, so a finer offset could not be read back.
        scale, offset_v = self.try_numbers(
            {scale_header: v_per_division, offset_header: 0.0 - float(f"{centre_v:.3g}")}
        )
        return scale, 0.0 - offset_v

    def _status(self) -> str:
        return self.link.query(self.status_query).upper()

    def _poll_armed(self) -> bool:
        # ARM means that it is still filling the part before the trigger.
        return self._status() == "READY"

    def _stop(self) -> None:
        self.link.write(self.stop_command)
        self.settle(
            lambda: float(self._status().endswith("STOP")),
            *(1, 0, f"being stopped by '{self.stop_command}'", "Restart the scope."),
        )

    def _from_the_trigger(
        self, points: float, dt_s: float, duration_s: float
    ) -> tuple[int, int, float]:
        """The first sample to read, how many, and the first one's time."""
        if not math.isclose(points * dt_s, self._screen_s, rel_tol=6e-3):
            raise self.link.error(
                f"its record has {points:,.0f} points {dt_s:.6g} s apart, which do not fill the "
                f"screen of {self._screen_s:.6g} s. Leave the front panel alone during a run, "
                "and try again."
            )
        first = math.floor(self._screen_s / 2 / dt_s + 1e-3)
        t0_s = min(first * dt_s - self._screen_s / 2, 0.0)
        return first, self.window(t0_s, dt_s, duration_s)[1], t0_s


class SdsHd(Sds):
    identities = r"^Siglent[^,]*,\s*SDS\d+X[ _]?HD"
    status_query = ":TRIG:STAT?"
    stop_command = ":TRIG:STOP"
    delay_header = ":TIM:DEL"
    models_without_ext = r"SDS8\d\dX"
    max_rate_hz = 5e9
    depths = (10_000, 100_000, *(millions * 10**6 for millions in (1, 2, 10, 20, 25, 50, 100)))
    _sets_depth = True

    def state_rows(self) -> Iterator[Row]:
        yield Row("history", ":HISTORY", "OFF")
        yield NOT_ROLLING
        yield Row("sequence mode", ":ACQ:SEQ", "OFF")
        yield Row("acquisition mode", ":ACQ:TYPE", "NORM")
        yield Row("interpolation", ":ACQ:INT", "OFF")
        yield Row(
            "memory management",
            ":ACQ:MMAN",
            "FMD",
            # Some firmware stays at AUTO, and then picks the depth itself.
            accepts=lambda value: value.upper().startswith(("FMD", "AUTO")),
        )
        yield Row("zoom", ":TIM:WIND", "OFF")
        yield Row("time reference", ":TIM:REF", "DEL")
        yield Row("time reference position", ":TIM:REF:POS", 50)
        # A trigger source that is off falls back to the mains, with no error.
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f":CHAN{n}:SWIT", "ON" if n in self.inputs else "OFF")
        for n in self.inputs:
            name, node = f"channel {n}", f":CHAN{n}"
            yield Row(f"{name} probe", f"{node}:PROB", 1, command="{header} VAL,1")
            yield one_of(f"{name} unit", f"{node}:UNIT", "V")
            yield Row(f"{name} coupling", f"{node}:COUP", "DC")
            impedance = "FIFT" if self.takes_50_ohm(n) else "ONEM"
            yield Row(f"{name} impedance", f"{node}:IMP", impedance, models=r"SDS[1-7]\d{3}")
            yield Row(f"{name} invert", f"{node}:INV", "OFF")
            yield Row(f"{name} bandwidth limit", f"{node}:BWL", "FULL")
            yield Row(f"{name} deskew", f"{node}:SKEW", 0)
        if self.sync is not None:
            node = f":CHAN{self.sync}"
            yield Row(f"channel {self.sync} scale", f"{node}:SCAL", self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"{node}:OFFS", 0)
        yield Row("trigger type", ":TRIG:TYPE", "EDGE")
        yield Row("trigger source", ":TRIG:EDGE:SOUR", self._source)
        yield Row("trigger slope", ":TRIG:EDGE:SLOP", "RIS")
        yield Row("trigger coupling", ":TRIG:EDGE:COUP", "DC")
        yield Row("trigger noise reject", ":TRIG:EDGE:NREJ", "OFF")
        yield Row("trigger holdoff", ":TRIG:EDGE:HOLD", "OFF")
        yield trigger_level(":TRIG:EDGE:LEV", self.options.trigger_level_v)
        yield Row("waveform source", ":WAV:SOUR", f"C{self.options.channel}")
        yield Row("waveform width", ":WAV:WIDT", "WORD")
        yield Row("waveform byte order", ":WAV:BYTEORDER", "LSB")
        yield Row("waveform interval", ":WAV:INT", 1)

    def _vertical_headers(self) -> tuple[str, str]:
        return f":CHAN{self.options.channel}:SCAL", f":CHAN{self.options.channel}:OFFS"

    def _prepare(self) -> None:
        # Stopped, it refuses a depth and reports the rate of its last record.
        self.link.write(":TRIG:MODE AUTO")
        self.link.write(":TRIG:RUN")
        self.own_state()
        self.link.write(":ACQ:MMAN FMD")
        self._sets_depth = self.link.query(":ACQ:MMAN?").upper().startswith("FMD")

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        (scale_s,) = self.try_numbers({":TIM:SCAL": timebase.screen_s / self.divisions})
        if scale_s >= ROLLS_FROM_S:
            self.own_state([NOT_ROLLING])
        depth = timebase.depth
        if self._sets_depth:
            self.link.write(f":ACQ:MDEP {_spell_depth(depth, 'k')}")
            depth = self._read_depth(":ACQ:MDEP?")
        taken = Timebase(depth=depth, screen_s=scale_s * self.divisions)
        return taken, self.steady_rate_hz(":ACQ:SRAT?")

    def _arm(self) -> None:
        self._stop()
        self.link.write(":TRIG:MODE SING")

    def _poll_done(self) -> bool:
        if (status := self._status()) == "FSTOP":
            raise self.untriggered(self.status_query, status)
        return status == "STOP"

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        descriptor = self.link.query_block(":WAV:PRE?", max_bytes=4096).tobytes()
        if len(descriptor) < DESCRIPTOR_BYTES or not descriptor.startswith(b"WAVEDESC"):
            raise self.link.error("':WAV:PRE?' gave no whole descriptor. Try again.")
        (width,) = struct.unpack_from("<h", descriptor, 32)
        scale, offset_v, codes_per_division = struct.unpack_from("<3f", descriptor, 156)
        dt_s, delay_s = struct.unpack_from("<fd", descriptor, 176)
        (probe,) = struct.unpack_from("<f", descriptor, 328)
        if width != 1 or probe != 1 or not (codes_per_division > 0 and abs(delay_s) < dt_s):
            raise self.link.error(
                "':WAV:PRE?' does not describe words from a plain cable about a trigger at "
                "mid-screen. Leave the front panel alone during a run, and try again."
            )
        # The interval is a float32, and the rates are round numbers.
        if math.isclose(dt_s * (rate_hz := float(f"{1 / dt_s:.5g}")), 1, rel_tol=2e-7):
            dt_s = 1 / rate_hz
        first, count, t0_s = self._from_the_trigger(self.ask_number(":ACQ:POIN?"), dt_s, duration_s)
        page_points = max(1, round(self.ask_number(":WAV:MAXP?")))
        codes, filled = np.empty(count, "<i2"), 0
        while filled < count:
            asked = min(page_points, count - filled)
            self.own_state(
                [
                    _exactly("waveform start", ":WAV:STAR", first + filled),
                    _exactly("waveform points", ":WAV:POIN", asked),
                ]
            )
            # A page can be shorter than the scope said.
            page = self.read_codes(":WAV:DATA?", "<i2", asked, or_fewer=True)
            codes[filled : filled + len(page)] = page
            filled += len(page)
        trace = Trace(
            codes=codes,
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=scale / codes_per_division,
            offset_v=-offset_v,
        )
        return Record(trace=trace, rails=(-4 * codes_per_division, 4 * codes_per_division))


class SdsXe(Sds):
    identities = r"^Siglent[^,]*,\s*SDS\d+X-E"
    status_query = "SAST?"
    stop_command = "STOP"
    delay_header = "TRDL"
    models_without_ext = r"SDS1\d\d4X"
    divisions = 14
    unclipped_divisions = 10

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._input = f"C{options.channel}"
        self.max_rate_hz = 2e9 if self.model.startswith("SDS2") else 1e9
        steps = (14, 28) if self.model.startswith("SDS2") else (7, 14)
        self.depths = sorted(step * 10**power for step in steps for power in (3, 4, 5, 6))
        link.greeting = ("CHDR OFF",)
        link.write("CHDR OFF")

    def state_rows(self) -> Iterator[Row]:
        yield Row(
            "roll mode",
            "SAST",
            "off",
            "Press Roll to switch it off.",
            command="TDIV 1E-06",
            accepts=lambda status: status.upper() != "ROLL",
        )
        yield Row("history", "HSMD", "OFF")
        yield Row("XY mode", "XYDS", "OFF")
        yield Row("acquisition mode", "ACQW", "SAMPLING")
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f"C{n}:TRA", "ON" if n in self.inputs else "OFF")
        for n in self.inputs:
            yield from self._channel_rows(n)
        if self.sync is not None:
            yield Row(f"channel {self.sync} scale", f"C{self.sync}:VDIV", self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"C{self.sync}:OFST", 0)
        yield Row(
            "trigger type, source and holdoff",
            "TRSE",
            f"EDGE,SR,{self._source},HT,OFF",
            pick=first_fields(5),
        )
        yield Row("trigger slope", f"{self._source}:TRSL", "POS")
        yield Row("trigger coupling", f"{self._source}:TRCP", "DC")
        yield trigger_level(f"{self._source}:TRLV", self.options.trigger_level_v)

    def _channel_rows(self, channel: int) -> Iterator[Row]:
        name, node = f"channel {channel}", f"C{channel}"
        yield Row(f"{name} probe", f"{node}:ATTN", 1)
        yield one_of(f"{name} unit", f"{node}:UNIT", "V")
        yield Row(f"{name} coupling", f"{node}:CPL", "D50" if self.takes_50_ohm(channel) else "D1M")
        yield Row(f"{name} invert", f"{node}:INVS", "OFF")
        yield Row(f"{name} deskew", f"{node}:SKEW", 0)
        yield Row(
            f"{name} bandwidth limit",
            "BWL",
            "OFF",
            command=f"BWL {node},OFF",
            # One reply lists every channel.
            pick=lambda reply: dict(re.findall(r"(C\d),(\w+)", reply)).get(node),
        )

    def _vertical_headers(self) -> tuple[str, str]:
        return f"{self._input}:VDIV", f"{self._input}:OFST"

    def _prepare(self) -> None:
        self.link.write("CHDR OFF")
        # Stopped, it refuses a depth.
        self.link.write("TRMD AUTO")
        self.own_state()

    def _timebases(self, min_rate_hz: float) -> list[Timebase]:
        # No command keeps it from rolling, which ignores the trigger.
        slowest_s = 0.9 * ROLLS_FROM_S * self.divisions
        return [one for one in super()._timebases(min_rate_hz) if one.screen_s < slowest_s]

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        (scale_s,) = self.try_numbers({"TDIV": timebase.screen_s / self.divisions})
        self.link.write(f"MSIZ {_spell_depth(timebase.depth, 'K')}")
        taken = Timebase(depth=self._read_depth("MSIZ?"), screen_s=scale_s * self.divisions)
        return taken, self.steady_rate_hz("SARA?")

    def _arm(self) -> None:
        self._stop()
        # Reading the register clears it.
        self.link.query("INR?")
        self.link.write("TRMD SINGLE")

    def _poll_done(self) -> bool:
        if self._status() != "STOP":
            return False
        if not (events := int(self.ask_number("INR?"))) & NEW_RECORD:
            raise self.untriggered("INR?", str(events))
        return True

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        dt_s = 1 / self.steady_rate_hz("SARA?")
        points, scale, offset_v = self.ask_numbers(
            f"SANU? {self._input}", *(f"{header}?" for header in self._vertical_headers())
        )
        first, count, t0_s = self._from_the_trigger(points, dt_s, duration_s)
        window = f"SP,1,NP,{count},FP,{first}"
        self.own_state([one_of("waveform setup", "WFSU", window, pick=first_fields(6))])
        trace = Trace(
            codes=self.read_codes(f"{self._input}:WF? DAT2", "i1", count),
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=scale / CODES_PER_DIVISION,
            offset_v=-offset_v,
        )
        return Record(trace=trace, rails=(-5 * CODES_PER_DIVISION, 5 * CODES_PER_DIVISION))
