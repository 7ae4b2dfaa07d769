"""Tektronix MSO 2, 4, 5 and 6 series, and the MDO and DPO 3000 and 4000."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, Record, ScpiScope, Timebase
from labrc_drivers.scopes.free_rate import FEWEST_POINTS as FEWEST_POINTS
from labrc_drivers.scopes.free_rate import FreeRateScope
from labrc_drivers.scopes.rows import holdoff, number_in, one_of, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

ERROR_EVENTS = 0b0011_1100
NARROWEST_LIMIT_HZ = 20e6
NO_PROBE = "Use a plain cable, not a probe."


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
    def _mode_rows(self) -> Iterator[Row]:
        """The line's own ways to acquire and to send."""

    @abstractmethod
    def _probe_rows(self, channel: int) -> Iterator[Row]: ...

    def read_errors(self) -> list[str]:
        # Reading the event register releases the messages.
        if int(self.ask_number("*ESR?")) & ERROR_EVENTS:
            return [self.link.query("ALLEV?")]
        return []

    def state_rows(self) -> Iterator[Row]:
        source = f"CH{self.sync}" if self.sync else "AUX"
        yield from self._mode_rows()
        yield Row("FastAcq", "ACQ:FASTACQ:STATE", False, models=r"(?!(DPO|MSO)[34]\d{3})")
        yield Row("acquisition mode", "ACQ:MOD", "SAM")
        yield Row("horizontal delay", "HOR:DEL:MOD", False)
        yield Row(f"channel {self.options.channel}", self.display_header.format(self._input), True)
        for n in self.inputs:
            name, node = f"channel {n}", f"CH{n}"
            yield from self._probe_rows(n)
            yield one_of(f"{name} coupling", f"{node}:COUP", "DC")
            yield Row(f"{name} termination", f"{node}:TER", 50 if self.takes_50_ohm(n) else 1e6)
            yield Row(f"{name} position", f"{node}:POS", 0)
            yield Row(f"{name} invert", f"{node}:INV", False)
            yield Row(f"{name} deskew", f"{node}:DESK", 0)
            yield Row(
                f"{name} bandwidth limit",
                f"{node}:BAN",
                "FUL",
                # The finest scales narrow the bandwidth by themselves.
                command=(f"{node}:SCA {self.sync_v_per_division:g}", "{header} {value}"),
                accepts=lambda value: number_in(value) > 1.1 * NARROWEST_LIMIT_HZ,
            )
        if self.sync is not None:
            yield Row(f"channel {self.sync} scale", f"{source}:SCA", self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"{source}:OFFS", 0)
        yield Row("B trigger", "TRIG:B:STATE", False, models=r"(?!MSO2\d$)")
        yield Row("trigger type", "TRIG:A:TYP", "EDG")
        yield Row("trigger mode", "TRIG:A:MOD", "NORM")
        yield Row("trigger source", "TRIG:A:EDGE:SOU", source)
        yield Row("trigger slope", "TRIG:A:EDGE:SLO", "RIS")
        yield Row("trigger coupling", "TRIG:A:EDGE:COUP", "DC")
        yield holdoff("TRIG:A:HOLD:TIM")
        yield trigger_level(self._level_header(source), self.options.trigger_level_v)

    def _prepare(self) -> None:
        self.link.write("HEAD 0")
        self.link.write("ACQ:STATE 0")
        # The reply is in hertz, and what is full depends on the model, so it is always sent.
        for n in self.inputs:
            self.link.write(f"CH{n}:BAN FUL")
        self.own_state()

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

    def _mode_rows(self) -> Iterator[Row]:
        yield Row("acquisitions in a sequence", "ACQ:SEQ:NUMSEQ", 1, models=r"MDO3\d$")
        if self.sync is None:
            yield Row("Aux input probe", "TRIG:EXT:PRO", 1)

    def _probe_rows(self, channel: int) -> Iterator[Row]:
        yield Row(f"channel {channel} measure current", f"CH{channel}:AMPSVIAVOLT:ENA", False)
        yield Row(f"channel {channel} probe gain", f"CH{channel}:PRO:GAIN", 1, NO_PROBE)

    def _level_header(self, source: str) -> str:
        return super()._level_header("AUXIN" if source == "AUX" else source)

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        depth, scale_s, rate_hz = self.try_numbers(
            {"HOR:RECO": timebase.depth, "HOR:SCA": timebase.screen_s / self.divisions},
            "HOR:SAMPLER?",
        )
        self._depth = round(depth)
        return Timebase(depth=self._depth, screen_s=scale_s * self.divisions), rate_hz


class TektronixMso(Tektronix, FreeRateScope):
    identities = r"^TEKTRONIX,\s*MSO[456][468](B|LP)?\b"
    code_type = "<i2"
    display_header = "DIS:GLOB:{}:STATE"
    rate_header = "HOR:MODE:SAMPLER"
    depth_header = "HOR:MODE:RECO"
    depths = (62_500_000,)

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.max_rate_hz = {"MSO6": 25e9, "MSO2": 2.5e9}.get(self.model[:4], 6.25e9)

    def _mode_rows(self) -> Iterator[Row]:
        yield Row("FastFrame", "HOR:FAST:STATE", False, models="(?!MSO2)")
        yield Row("history", "HOR:HIST:STAT", False, models="(?!MSO2)")
        yield Row("fast average", "ACQ:FASTAV:STATE", False, models="(?!MSO2)")
        yield Row("random holdoff", "TRIG:A:HOLD:BY", "TIM", models="(?!MSO2)")
        yield Row("acquisitions in a sequence", "ACQ:SEQ:NUMSEQ", 1)
        yield Row("horizontal mode", "HOR:MODE", "MAN")
        yield Row("data mode", "DAT:MOD", "VEC")
        yield Row("data resampling", "DAT:RES", 1)

    def _probe_rows(self, channel: int) -> Iterator[Row]:
        name, node = f"channel {channel}", f"CH{channel}:PROBEF"
        yield Row(f"{name} alternate units", f"{node}:EXTU:STATE", False)
        yield Row(f"{name} external attenuation", f"{node}:EXTA", 1)

    def _level_header(self, source: str) -> str:
        return "TRIG:AUXL" if source == "AUX" else super()._level_header(source)

    def _is_clipped(self, codes: NDArray[Any], rails: tuple[float, float]) -> bool:
        return super()._is_clipped(codes, rails) or self.ask_switch(f"{self._input}:CLIP?")


class TektronixMso2(TektronixMso):
    identities = r"^TEKTRONIX,\s*MSO2[24]\b"
    code_type = "i1"
    has_50_ohm = False
    depths = (10_000_000,)
