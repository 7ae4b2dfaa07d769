"""Tektronix MSO 4, 5 and 6 series, and the MDO and DPO 3000 and 4000."""

import math
import re
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.driver import Value
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import (
    BEFORE_TRIGGER,
    ROUNDING,
    USABLE,
    Record,
    ScpiScope,
    Timebase,
)
from labrc_drivers.trace import Trace

ERROR_EVENTS = 0b0011_1100
FEWEST_POINTS = 1000


class Tektronix(ScpiScope):
    joins_queries = True
    unclipped_divisions = 10
    code_type: ClassVar[str]
    display_header: ClassVar[str]

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._input = f"CH{options.channel}"
        self._depth = 0
        link.greeting = ("HEAD 0",)
        link.write("HEAD 0")

    @abstractmethod
    def _horizontal_mode(self) -> dict[str, Value]: ...

    def read_errors(self) -> list[str]:
        # Reading the event register releases the messages.
        if int(self.ask_number("*ESR?")) & ERROR_EVENTS:
            return [self.link.query("ALLEV?")]
        return []

    def _prepare(self) -> None:
        sync = self.options.trigger_channel
        source = "AUX" if sync == "ext" else f"CH{sync}"
        self.link.write("HEAD 0")
        self.link.write("ACQ:STATE 0")
        settings: dict[str, Value] = {
            self.display_header.format(self._input): True,
            f"{self._input}:COUP": "DC",
            f"{self._input}:TER": 50 if self.fifty_ohm else 1e6,
            f"{self._input}:POS": 0,
            **self._horizontal_mode(),
            "HOR:DEL:MOD": False,
            "ACQ:MOD": "SAM",
            "TRIG:A:TYP": "EDG",
            "TRIG:A:MOD": "NORM",
            "TRIG:A:EDGE:SOU": source,
            "TRIG:A:EDGE:SLO": "RIS",
        }
        if sync != "ext":
            settings |= {f"{source}:SCA": self.sync_v_per_division, f"{source}:OFFS": 0}
        self.apply(settings)
        self.apply({self._level_header(source): self.options.trigger_level_v}, tolerance=0.05)

    def _level_header(self, source: str) -> str:
        return f"TRIG:A:LEV:{source}"

    def _place_trigger(self, screen_s: float) -> None:
        self.apply({"HOR:POS": 100 * BEFORE_TRIGGER}, tolerance=0.2)

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        scale, offset_v = self.try_numbers(
            {f"{self._input}:SCA": v_per_division, f"{self._input}:OFFS": centre_v}
        )
        return scale, offset_v

    def _arm(self) -> None:
        # No *OPC? from here on: it would block until the shot has ended.
        self.apply({"ACQ:STATE": False, "ACQ:STOPA": "SEQ"})
        self.link.write("ACQ:STATE 1")

    def _poll_armed(self) -> bool:
        # ARMED means that it is still filling the part before the trigger.
        return self.link.query("TRIG:STATE?").startswith("REA")

    def _poll_done(self) -> bool:
        if self.ask_switch("ACQ:STATE?"):
            return False
        self.require_trigger("ACQ:NUMAC?")
        return True

    def _stop(self) -> None:
        self.apply({"ACQ:STATE": False})

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        width = np.dtype(self.code_type).itemsize
        self.apply({"DAT:SOU": self._input, "DAT:ENC": "SRI", "DAT:WID": width, "DAT:STAR": 1})
        # The window does not follow the record length by itself.
        self.link.write(f"DAT:STOP {self._depth}")
        dt_s, x_zero, trigger_index, y_step, y_offset, y_zero = self.ask_numbers(
            *(f"WFMO:{name}?" for name in ("XINCR", "XZERO", "PT_OFF", "YMULT", "YOFF", "YZERO"))
        )
        t0_s = x_zero - trigger_index * dt_s
        points = min(sum(self.window(t0_s, dt_s, duration_s)), self._depth)
        self.link.write(f"DAT:STOP {points}")
        trace = Trace(
            codes=self.read_codes("CURV?", self.code_type, points),
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=y_step,
            offset_v=y_zero - y_offset * y_step,
        )
        rail = 127 * 256 ** (width - 1)
        return Record(trace=trace, rails=(-rail, rail))


class TektronixMdo(Tektronix):
    identities = r"^TEKTRONIX,\s*(MDO3\d\b|(MDO|DPO|MSO)[34]\d{3})"
    code_type = "i1"
    display_header = "SEL:{}"
    timebase_steps = (1, 2, 4)
    max_rate_hz = 5e9
    depths = (1_000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 20_000_000)

    def _count_channels(self) -> int:
        return 2 if re.search(r"2[A-Z]?$", self.model) else 4

    def _horizontal_mode(self) -> dict[str, Value]:
        return {}

    def _level_header(self, source: str) -> str:
        return super()._level_header("AUXIN" if source == "AUX" else source)

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        depth, scale_s, rate_hz = self.try_numbers(
            {"HOR:RECO": timebase.depth, "HOR:SCA": timebase.screen_s / self.divisions},
            "HOR:SAMPLER?",
        )
        self._depth = round(depth)
        return Timebase(depth=self._depth, screen_s=scale_s * self.divisions), rate_hz


class TektronixMso(Tektronix):
    """Its rate and its record length are set apart, so there is no list of timebases to try."""

    identities = r"^TEKTRONIX,\s*MSO[456][468](B|LP)?\b"
    code_type = "<i2"
    display_header = "DIS:GLOB:{}:STATE"
    depths = (62_500_000,)

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.max_rate_hz = 25e9 if self.model.startswith("MSO6") else 6.25e9

    def _horizontal_mode(self) -> dict[str, Value]:
        return {"HOR:MODE": "MAN"}

    def _level_header(self, source: str) -> str:
        return "TRIG:AUXL" if source == "AUX" else super()._level_header(source)

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        rate_hz, depth = self.try_numbers(
            {
                "HOR:MODE:SAMPLER": timebase.depth / timebase.screen_s,
                "HOR:MODE:RECO": timebase.depth,
            }
        )
        self._depth = round(depth)
        return Timebase(depth=self._depth, screen_s=depth / rate_hz), rate_hz

    def _slowest_rate_hz(self, min_rate_hz: float) -> float:
        asked_hz = min_rate_hz
        while asked_hz < 2 * self.max_rate_hz:
            (rate_hz,) = self.try_numbers({"HOR:MODE:SAMPLER": asked_hz})
            if rate_hz >= min_rate_hz * (1 - ROUNDING) and rate_hz < 3 * asked_hz:
                return rate_hz
            asked_hz = asked_hz * 1.2 if rate_hz < min_rate_hz else math.inf
        raise self.link.error(
            f"'HOR:MODE:SAMPLER {min_rate_hz:.9g}' reads back as {rate_hz:.9g}. "
            "Change samples_per_node, and check that no other program is changing settings."
        )

    def _try_depth(self, depth: int, rate_hz: float) -> Timebase:
        taken, actual_hz = self._try_timebase(Timebase(depth=depth, screen_s=depth / rate_hz))
        self.confirm(f"HOR:MODE:SAMPLER {rate_hz:.9g}", rate_hz, str(actual_hz))
        return taken

    def _find_longest(self, min_rate_hz: float) -> float:
        return USABLE * self._try_depth(self.depths[0], self._slowest_rate_hz(min_rate_hz)).screen_s

    def _set_horizontal(self, duration_s: float, min_rate_hz: float) -> float | None:
        rate_hz = self._slowest_rate_hz(min_rate_hz)
        depth = max(math.ceil(duration_s * rate_hz / USABLE - 0.01), FEWEST_POINTS)
        if depth > self.depths[0]:
            return None
        taken = self._try_depth(depth, rate_hz)
        # A length that was rounded down by a few points still has room to spare.
        if taken.depth < 0.995 * depth:
            return None
        self._place_trigger(taken.screen_s)
        return rate_hz

    def _is_clipped(self, codes: NDArray[Any], rails: tuple[float, float]) -> bool:
        return super()._is_clipped(codes, rails) or self.ask_switch(f"{self._input}:CLIP?")
