"""Rigol DS1000Z, DHO800/900 and MSO5000."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, BUSY_S, TRIES, Record, ScpiScope, Timebase
from labrc_drivers.scopes.rows import holdoff, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

RAW = 2
AT_A_FAST_TIMEBASE = (":TIM:MAIN:SCAL 1e-06", "{header} {value}")
NOT_ROLLING = Row("time mode", ":TIM:MODE", "MAIN", "Switch Roll off in the Horizontal menu.")


class Rigol(ScpiScope):
    has_50_ohm = False
    unclipped_divisions = 10.0
    code_type: ClassVar[str] = "u1"
    rails: ClassVar[tuple[int, int]] = (0, 255)
    chunk_points: ClassVar[int] = 250_000_000
    recording_header: ClassVar[str] = ":REC:ENAB"
    models_with_ext: ClassVar[tuple[str, ...]]

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        if options.trigger_channel == "ext" and not self.model.startswith(self.models_with_ext):
            raise link.error("it has no external trigger input. Set trigger_channel to a number.")
        self._input = f":CHAN{options.channel}"
        # A channel that triggers takes its share of the memory and the rate.
        self.shared = options.trigger_channel != "ext"
        self._depth = 0

    def state_rows(self) -> Iterator[Row]:
        yield Row("waveform recording", self.recording_header, False)
        yield Row("XY mode", ":TIM:XY:ENAB", False, models="DHO")
        yield Row("auto roll", ":TIM:ROLL", False, models="DHO")
        # A slow timebase may be all that keeps it rolling.
        yield replace(NOT_ROLLING, command=AT_A_FAST_TIMEBASE)
        yield Row("zoom", ":TIM:DEL:ENAB", False)
        yield Row("horizontal expansion", ":TIM:HREF:MODE", "CENT", models="DHO|MSO5")
        yield Row("acquisition mode", ":ACQ:TYPE", "NORM")
        yield Row("anti-aliasing", ":ACQ:AAL", False, models="MSO5")
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f":CHAN{n}:DISP", n in self.inputs)
        for n in self.inputs:
            name, node = f"channel {n}", f":CHAN{n}"
            yield Row(f"{name} probe", f"{node}:PROB", 1)
            yield Row(f"{name} unit", f"{node}:UNIT", "VOLT")
            yield Row(f"{name} coupling", f"{node}:COUP", "DC")
            yield Row(f"{name} invert", f"{node}:INV", False)
            yield Row(f"{name} bandwidth limit", f"{node}:BWL", "OFF")
            yield Row(f"{name} bias", f"{node}:POS", 0, models="DHO")
            # It cannot be set at more than 10 us a division.
            yield Row(f"{name} skew", f"{node}:TCAL", 0, command=AT_A_FAST_TIMEBASE)
        yield Row(f"channel {self.options.channel} fine scale", f"{self._input}:VERN", True)
        yield Row("trigger type", ":TRIG:MODE", "EDGE")
        yield Row("trigger sweep", ":TRIG:SWE", "NORM")
        yield Row("trigger source", ":TRIG:EDGE:SOUR", f"CHAN{self.sync}" if self.sync else "EXT")
        yield Row("trigger slope", ":TRIG:EDGE:SLOP", "POS")
        if self.sync is not None:
            name, node = f"channel {self.sync}", f":CHAN{self.sync}"
            yield Row(f"{name} scale", f"{node}:SCAL", self.sync_v_per_division)
            yield Row(f"{name} offset", f"{node}:OFFS", 0)
            yield Row("trigger coupling", ":TRIG:COUP", "DC")
        yield Row("trigger noise reject", ":TRIG:NREJ", False)
        yield holdoff(":TRIG:HOLD")
        yield trigger_level(":TRIG:EDGE:LEV", self.options.trigger_level_v)

    def _prepare(self) -> None:
        # Each shot leaves the sweep at single. Mending that now saves reading the table twice.
        self.link.write(":TRIG:SWE NORM")
        # A stopped scope refuses a depth and clamps the timebase.
        self.link.write(":RUN")
        self.own_state()

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        self.link.write(f":ACQ:MDEP {timebase.depth}")
        scale_s, rate_hz = self.try_numbers(
            {":TIM:MAIN:SCAL": timebase.screen_s / self.divisions}, ":ACQ:SRAT?"
        )
        depth = self.link.query(":ACQ:MDEP?")
        self._depth = 0 if depth.upper() == "AUTO" else round(self.to_number(":ACQ:MDEP?", depth))
        return Timebase(depth=self._depth, screen_s=scale_s * self.divisions), rate_hz

    def _place_trigger(self, screen_s: float) -> None:
        self.own_state([NOT_ROLLING])
        self.apply({":TIM:MAIN:OFFS": (0.5 - BEFORE_TRIGGER) * screen_s}, tolerance=screen_s / 500)

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        scale, offset_v = self.try_numbers(
            {f"{self._input}:SCAL": v_per_division, f"{self._input}:OFFS": 0.0 - centre_v}
        )
        return scale, 0.0 - offset_v

    def _arm(self) -> None:
        # Stopping first keeps the WAIT of a running scope from passing for that of this shot.
        self._stop()
        self.link.write(":SING")
        self.link.write("*WAI")

    def _poll_armed(self) -> bool:
        return self.link.query(":TRIG:STAT?") == "WAIT"

    def _poll_done(self) -> bool:
        return self.link.query(":TRIG:STAT?") == "STOP"

    def _stop(self) -> None:
        # *OPC? is of no use here: a DHO always answers 0.
        self.link.write(":STOP")
        self.settle(
            lambda: float(self._poll_done()), 1, 0, "being stopped by ':STOP'", "Restart the scope."
        )

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        width = np.dtype(self.code_type).itemsize
        source = f"CHAN{self.options.channel}"
        # Going through NORM refreshes the point count after a change of depth.
        self.link.write(":WAV:MODE NORM")
        self.apply({":WAV:SOUR": source, ":WAV:MODE": "RAW"})
        self.link.write(f":WAV:FORM {'BYTE' if width == 1 else 'WORD'}")
        self.link.write(":WAV:STAR 1")
        for attempt in range(TRIES):
            self.link.pause(BUSY_S * attempt)
            preamble = self.link.query(":WAV:PRE?")
            fields = [self.to_number(":WAV:PRE?", field) for field in preamble.split(",")]
            # Asked too soon, it has been seen to put its samples 0 s apart.
            if fields[4:5] != [0]:
                break
        if len(fields) != 10 or fields[:2] != [width - 1, RAW]:
            raise self.link.error(
                f"':WAV:PRE?' gave {preamble!r}, which is not the raw record. Try again."
            )
        # The preamble's own point count is not the depth.
        dt_s, x_origin, x_ref, y_step, y_origin, y_ref = fields[4:]
        t0_s = x_origin - x_ref * dt_s
        points = min(sum(self.window(t0_s, dt_s, duration_s)), self._depth)
        chunks = []
        for index in range(math.ceil(points / self.chunk_points)):
            start, stop = index * self.chunk_points, min((index + 1) * self.chunk_points, points)
            self.link.write(f":WAV:STAR {start + 1}")
            self.link.write(f":WAV:STOP {stop}")
            self.link.write("*WAI")
            chunks.append(self.read_codes(":WAV:DATA?", self.code_type, stop - start))
        trace = Trace(
            codes=chunks[0] if len(chunks) == 1 else np.concatenate(chunks),
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=y_step,
            offset_v=-(y_origin + y_ref) * y_step,
        )
        return Record(trace=trace, rails=self.rails)


class RigolDs1000z(Rigol):
    identities = r"^RIGOL[^,]*,\s*(DS|MSO)1\d{3}Z"
    divisions = 12
    chunk_points = 250_000
    recording_header = ":FUNC:WREC:ENAB"
    models_with_ext = ("DS1102Z", "DS1202Z")

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        share = 2 if self.shared else 1
        self.max_rate_hz = 1e9 / share
        self.depths = [
            depth // share for depth in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
        ]


class RigolDho(Rigol):
    identities = r"^RIGOL[^,]*,\s*DHO[89]\d\d"
    unclipped_divisions = 8.7
    code_type = "<u2"
    # The top of a 12-bit converter, shifted left.
    rails = (0, 0xFFF0)
    recording_header = ":REC:WREC:ENAB"
    models_with_ext = ("DHO802", "DHO812", "DHO1", "DHO4", "HDO1", "HDO4")

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        alone, shared = (50e6, 25e6) if self.model.startswith("DHO9") else (25e6, 10e6)
        self.max_rate_hz = 625e6 if self.shared else 1.25e9
        self.depths = [
            int(depth)
            for depth in (1e3, 1e4, 1e5, 1e6, 5e6, 10e6, 25e6, 50e6)
            if depth <= (shared if self.shared else alone)
        ]


class RigolMso5000(Rigol):
    identities = r"^RIGOL[^,]*,\s*MSO5\d{3}"
    models_with_ext = ()
    max_rate_hz = 8e9
    depths = (1_000, 10_000, 100_000, 1_000_000, 10_000_000, 25_000_000, 50_000_000, 100_000_000)
