"""Rohde & Schwarz RTB2000 and RTM3000."""

import math
from collections.abc import Iterator

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, Record, ScpiScope, Timebase
from labrc_drivers.scopes.rows import one_of, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

WAITING_FOR_TRIGGER = 8
EXTERNAL_INPUT = 5
CLOCK_TICK_S = 2e-10
# Five divisions of 6,400 words on either side of 127.5 times 256.
SCREEN_EDGES = (640, 64_640)
RTB_DEPTHS = (1e4, 2e4, 5e4, 1e5, 2e5, 5e5, 1e6, 2e6, 5e6, 10e6, 20e6)


def _whole_ticks_s(dt_s: float, tolerance: float) -> float:
    """Replies have too few digits to place the end of a long record."""
    exact_s = round(dt_s / CLOCK_TICK_S) * CLOCK_TICK_S
    return exact_s if math.isclose(exact_s, dt_s, rel_tol=tolerance) else dt_s


class RohdeSchwarz(ScpiScope):
    identities = r"^Rohde ?& ?Schwarz,\s*RT(B2\d|M3\d{3})"
    joins_queries = True
    divisions = 12
    unclipped_divisions = 10

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        is_rtb = self.model.startswith("RTB")
        self.max_rate_hz = 2.5e9 if is_rtb else 5e9
        self.depths = [int(depth) for depth in (*RTB_DEPTHS, *(() if is_rtb else (40e6, 80e6)))]
        self._input = f"CHAN{options.channel}"

    def _offers_50_ohm(self) -> bool:
        return not self.model.startswith("RTB")

    def state_rows(self) -> Iterator[Row]:
        yield Row("application", "DEV:MODE", "YT", "Leave the XY, FFT, mask or Bode application.")
        yield Row("auto roll", "TIM:ROLL:AUT", False)
        yield Row("zoom", "TIM:ZOOM:STAT", False)
        yield Row("time reference", "TIM:REF", 50)
        yield Row("automatic record length", "ACQ:POIN:AUT", False)
        yield one_of("acquisition mode", "ACQ:TYPE", "REFRESH", "REF", "REFR")
        yield Row("peak detect", "ACQ:PEAK", "OFF")
        yield Row("high resolution", "ACQ:HRES", "OFF")
        yield Row("acquisitions in a single run", "ACQ:NSIN:COUN", 1)
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f"CHAN{n}:STAT", n in self.inputs)
        for n in self.inputs:
            name, node = f"channel {n}", f"CHAN{n}"
            spellings = ("DC",) if self.takes_50_ohm(n) else ("DCL", "DCLIMIT")
            yield one_of(f"{name} probe unit", f"PROB{n}:SET:ATT:UNIT", "V")
            yield Row(f"{name} probe", f"PROB{n}:SET:ATT:MAN", 1, "Use a plain cable, not a probe.")
            yield one_of(f"{name} coupling and termination", f"{node}:COUP", *spellings)
            yield Row(f"{name} invert", f"{node}:POL", "NORM")
            yield Row(f"{name} bandwidth limit", f"{node}:BAND", "FULL")
            yield Row(f"{name} position", f"{node}:POS", 0)
            yield Row(f"{name} zero offset", f"{node}:ZOFF", 0)
            yield Row(f"{name} deskew", f"{node}:SKEW", 0)
        if self.sync is not None:
            node = f"CHAN{self.sync}"
            yield Row(f"channel {self.sync} scale", f"{node}:SCAL", self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"{node}:OFFS", 0)
        yield Row("trigger type", "TRIG:A:TYPE", "EDGE")
        yield Row("trigger mode", "TRIG:A:MODE", "NORM")
        yield Row("trigger source", "TRIG:A:SOUR", f"CH{self.sync}" if self.sync else "EXT")
        yield Row("trigger slope", "TRIG:A:EDGE:SLOP", "POS")
        yield Row("trigger coupling", "TRIG:A:EDGE:COUP", "DC")
        yield Row("trigger HF reject", "TRIG:A:EDGE:FILT:HFR", False)
        yield Row("trigger noise reject", "TRIG:A:EDGE:FILT:NREJ", False)
        yield Row("trigger holdoff", "TRIG:A:HOLD:MODE", "OFF")
        yield trigger_level(
            f"TRIG:A:LEV{self.sync or EXTERNAL_INPUT}", self.options.trigger_level_v
        )
        yield Row("data format", "FORM", "UINT,16")
        yield Row("data byte order", "FORM:BORD", "LSBF")

    def _prepare(self) -> None:
        # *OPC? would wait for a single shot that is still armed.
        self._stop()
        self.link.write("RUN")
        self.own_state()

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        depth, scale_s = self.try_numbers(
            {"ACQ:POIN": timebase.depth, "TIM:SCAL": timebase.screen_s / self.divisions}
        )
        # In normal mode it can go on reporting the rate that it had before.
        for mode in ("AUTO", "NORM"):
            self.link.write(f"TRIG:A:MODE {mode}")
            self.link.query("*OPC?")
        rate_hz = 1 / _whole_ticks_s(1 / self.steady_rate_hz("ACQ:POIN:ARAT?"), 1e-4)
        return Timebase(depth=round(depth), screen_s=scale_s * self.divisions), rate_hz

    def _place_trigger(self, screen_s: float) -> None:
        self.apply(
            {"TRIG:A:MODE": "NORM", "TIM:POS": (0.5 - BEFORE_TRIGGER) * screen_s},
            tolerance=screen_s / 500,
        )

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        scale, offset_v = self.try_numbers(
            {f"{self._input}:SCAL": v_per_division, f"{self._input}:OFFS": centre_v}
        )
        return scale, offset_v

    def _arm(self) -> None:
        self._stop()
        self.link.write("SING")

    def _poll_armed(self) -> bool:
        return bool(int(self.ask_number("STAT:OPER:COND?")) & WAITING_FOR_TRIGGER)

    def _poll_done(self) -> bool:
        state = self.link.query("ACQ:STAT?")
        if state.startswith("BRE"):
            raise self.untriggered("ACQ:STAT?", state)
        return state.startswith("COMP")

    def _stop(self) -> None:
        # STOP would wait for the acquisition to end.
        self.link.write("ACQ:STAT BRE")
        self.settle(
            lambda: float(self.link.query("ACQ:STAT?").startswith(("BRE", "COMP"))),
            *(1, 0, "being stopped by 'ACQ:STAT BRE'", "Restart the scope."),
        )

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        data = f"{self._input}:DATA"
        # It goes back to the screen's points whenever it runs.
        self.link.write(f"{data}:POIN MAX")
        points, t0_s, dt_s, y_origin, y_step = self.ask_numbers(
            *(f"{data}:{name}?" for name in ("POIN", "XOR", "XINC", "YOR", "YINC"))
        )
        trace = Trace(
            codes=self.read_codes(f"{data}?", "<u2", int(points)),
            dt_s=_whole_ticks_s(dt_s, 2e-7),
            t0_s=t0_s,
            volts_per_code=y_step,
            offset_v=y_origin,
        )
        return Record(trace=trace, rails=SCREEN_EDGES)
