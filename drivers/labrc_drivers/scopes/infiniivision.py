"""Keysight InfiniiVision 1000 X to 4000 X."""

import math
import re
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, ROUNDING, Record, ScpiScope, Timebase
from labrc_drivers.scopes.rows import holdoff, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

RUNNING = 8
HOLE = 0
FEWEST_POINTS = 1000
SMALL_MODELS = r"([DM]SO|EDU)X[12]"
TOUCH_SCREENS = r"[DM]SOX(3\d{3}[TG]|4)"


class InfiniiVision(ScpiScope):
    identities = r"^(Agilent|Keysight)[^,]*,\s*([DM]SO|EDU)-?X ?[1-4]\d{3}"
    joins_queries = True
    timebase_steps = (1, 1.2, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        is_small = re.match(SMALL_MODELS, self.model)
        self.max_rate_hz = 2e9 if is_small else 5e9
        self.depths = (2_000_000 if is_small else 4_000_000,)
        self._input = f":CHAN{options.channel}"
        self._acquired_points = self._transfer_points = 0

    def _offers_50_ohm(self) -> bool:
        return not re.match(SMALL_MODELS, self.model)

    def state_rows(self) -> Iterator[Row]:
        yield Row("time mode", ":TIM:MODE", "MAIN")
        yield Row("time reference", ":TIM:REF", "CENT")
        yield Row("segmented memory", ":ACQ:MODE", "RTIM")
        yield Row("acquisition mode", ":ACQ:TYPE", "NORM")
        # A channel triggers while it is off, and then takes no memory from its pair.
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f":CHAN{n}:DISP", n == self.options.channel)
        for n in self.inputs:
            name, node = f"channel {n}", f":CHAN{n}"
            yield Row(f"{name} probe", f"{node}:PROB", 1)
            yield Row(f"{name} units", f"{node}:UNIT", "VOLT")
            yield Row(f"{name} coupling", f"{node}:COUP", "DC")
            yield Row(
                f"{name} impedance", f"{node}:IMP", "FIFT" if self.takes_50_ohm(n) else "ONEM"
            )
            yield Row(f"{name} invert", f"{node}:INV", False)
            yield Row(f"{name} bandwidth limit", f"{node}:BWL", False)
            yield Row(f"{name} skew", f"{node}:PROB:SKEW", 0)
        if self.sync is None:
            yield Row("external trigger probe", ":EXT:PROB", 1)
            yield Row("external trigger range", ":EXT:RANG", 8)
        else:
            node = f":CHAN{self.sync}"
            yield Row(f"channel {self.sync} range", f"{node}:RANG", 8 * self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f"{node}:OFFS", 0)
        yield Row("trigger type", ":TRIG:MODE", "EDGE")
        yield Row("trigger source", ":TRIG:EDGE:SOUR", f"CHAN{self.sync}" if self.sync else "EXT")
        yield Row("trigger slope", ":TRIG:SLOP", "POS")
        yield Row("trigger coupling", ":TRIG:COUP", "DC")
        yield Row("trigger reject filter", ":TRIG:REJ", "OFF")
        yield Row("trigger HF reject", ":TRIG:HFR", False)
        yield Row("trigger noise reject", ":TRIG:NREJ", False)
        yield Row("random holdoff", ":TRIG:HOLD:RAND", False, models=TOUCH_SCREENS)
        yield holdoff(":TRIG:HOLD")
        yield Row("zone trigger", ":TRIG:ZONE:STAT", False, models=TOUCH_SCREENS)
        yield trigger_level(":TRIG:EDGE:LEV", self.options.trigger_level_v)
        yield Row("waveform source", ":WAV:SOUR", f"CHAN{self.options.channel}")
        yield Row("waveform points mode", ":WAV:POIN:MODE", "RAW")
        yield Row("waveform format", ":WAV:FORM", "BYTE")
        yield Row("unsigned waveform data", ":WAV:UNS", True)

    def _prepare(self) -> None:
        self.link.write(":STOP")
        self.own_state()

    def _preference(self, timebase: Timebase) -> tuple[float, float]:
        # The memory is always filled, so a longer screen would only be slower.
        return timebase.depth, timebase.screen_s

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        screen_s, rate_hz = self.try_numbers({":TIM:RANG": timebase.screen_s}, ":ACQ:SRAT?")
        self._acquired_points = round(screen_s * rate_hz)
        return Timebase(depth=timebase.depth, screen_s=screen_s), rate_hz

    def _place_trigger(self, screen_s: float) -> None:
        self.apply({":TIM:POS": (0.5 - BEFORE_TRIGGER) * screen_s}, tolerance=screen_s / 500)

    def _set_horizontal(self, duration_s: float, min_rate_hz: float) -> float | None:
        rate_hz = super()._set_horizontal(duration_s, min_rate_hz)
        if rate_hz is None:
            return None
        # Its rate cannot be lowered, but it can send every n-th sample.
        stride = max(1, math.floor(rate_hz / min_rate_hz * (1 + ROUNDING / 2)))
        self._transfer_points = max(math.ceil(self._acquired_points / stride), FEWEST_POINTS)
        return rate_hz / math.ceil(self._acquired_points / self._transfer_points)

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        range_v, offset_v = self.try_numbers(
            {f"{self._input}:RANG": 8 * v_per_division, f"{self._input}:OFFS": centre_v}
        )
        return range_v / 8, offset_v

    def _arm(self) -> None:
        self._stop()
        # Reading the arm and trigger events clears those that the last shot left.
        self.link.query(":AER?")
        self.link.query(":TER?")
        self.link.write(":SING")

    def _poll_armed(self) -> bool:
        return self.ask_number(":AER?") == 1

    def _poll_done(self) -> bool:
        if int(self.ask_number(":OPER:COND?")) & RUNNING:
            return False
        self.require_trigger(":TER?")
        return True

    def _stop(self) -> None:
        self.link.write(":STOP")
        self.link.query("*OPC?")

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        self.link.write(f":WAV:SOUR CHAN{self.options.channel}")
        # The scope may round the count down; then more is asked.
        whole = self._transfer_points >= self._acquired_points
        for count in ("MAX",) if whole else (self._transfer_points, "MAX"):
            self.link.write(f":WAV:POIN {count}")
            form, kind, points, _, dt_s, x_origin, x_ref, y_step, y_origin, y_ref = self._preamble()
            if dt_s * min_rate_hz <= 1 + ROUNDING:
                break
        if (form, kind) != (0, 0):
            raise self.link.error(
                f"':WAV:PRE?' gave format {form:g} and type {kind:g}, not plain samples as bytes. "
                "Leave the front panel alone during a run, and try again."
            )
        trace = Trace(
            codes=self.read_codes(":WAV:DATA?", "u1", int(points)),
            dt_s=dt_s,
            t0_s=x_origin - x_ref * dt_s,
            volts_per_code=y_step,
            offset_v=y_origin - y_ref * y_step,
        )
        return Record(trace=trace, rails=(1, 255))

    def _preamble(self) -> list[float]:
        # It has been seen to answer a bare +0 the first time.
        for _ in range(3):
            fields = self.link.query(":WAV:PRE?").split(",")
            if len(fields) == 10:
                return [self.to_number(":WAV:PRE?", field) for field in fields]
        raise self.link.error(f"':WAV:PRE?' gave {len(fields)} fields, not 10. Try again.")

    def _is_clipped(self, codes: NDArray[Any], rails: tuple[float, float]) -> bool:
        clipped = super()._is_clipped(codes, rails)
        if clipped and codes.min() == HOLE:
            raise self.link.error("':WAV:DATA?' gave a record with holes in it. Try again.")
        return clipped
