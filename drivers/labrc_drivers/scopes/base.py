"""What the scope drivers share: finding a timebase and a range, and checking a record."""

import dataclasses
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.driver import Driver, round_up
from labrc_drivers.errors import InstrumentError
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.roles import DigitizerCapabilities, DigitizerSettings
from labrc_drivers.trace import Trace

# Shares of the screen's width: before the trigger, and counted on after it.
BEFORE_TRIGGER = 0.01
USABLE = 0.98
SPARE_SCREEN_S = 2.0
ROUNDING = 1e-6
TRIES = 4
BUSY_S = 0.05


@dataclass(frozen=True, kw_only=True)
class Timebase:
    depth: int
    screen_s: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """A trace as the scope gave it, with the codes at or beyond which it is clipped."""

    trace: Trace
    rails: tuple[float, float]

    @classmethod
    def within(cls, trace: Trace, low_v: float, high_v: float) -> "Record":
        """For a scope whose clip codes are not known: what reaches these volts is clipped."""
        # A record without a scale is refused when it is read.
        step_v = trace.volts_per_code or math.inf
        low, high = ((edge_v - trace.offset_v) / step_v for edge_v in (low_v, high_v))
        return cls(trace=trace, rails=(low, high))


def points_for(duration_s: float, rate_hz: float) -> int:
    """Enough samples to reach from the last before the trigger to the first after the end."""
    return math.ceil(duration_s * rate_hz - ROUNDING) + 2


class ScpiScope(Driver, ABC):
    """Tries the settings that a family may have, and believes only what it reads back."""

    role = "scope"
    divisions: ClassVar[int] = 10
    timebase_steps: ClassVar[Sequence[float]] = (1, 2, 5)
    usable: ClassVar[float] = USABLE
    unclipped_divisions: ClassVar[float] = 8
    has_50_ohm: ClassVar[bool] = True
    finest_v_per_division: ClassVar[float] = 2e-3
    max_rate_hz: float
    """No model of the line is faster, though some are slower."""
    depths: Sequence[int]

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.channel_count = self._count_channels()
        self.require_channel(options.channel, self.channel_count)
        if options.trigger_channel != "ext":
            self.require_channel(options.trigger_channel, self.channel_count, "trigger_channel")
        if options.trigger_channel == options.channel:
            raise link.error(
                f"channel and trigger_channel are both {options.channel}. "
                "Wire the AWG's sync output to another input."
            )
        if options.impedance == "50" and not self._offers_50_ohm():
            raise link.error(
                'it has no 50 ohm input. Fit a feed-through terminator and set impedance = "high".'
            )
        self.fifty_ohm = self._offers_50_ohm() and options.impedance != "high"
        # Keeps the trigger level on the screen of the trigger's channel.
        self.sync_v_per_division = 1.0 if abs(options.trigger_level_v) <= 3 else 2.0
        self.sync = None if options.trigger_channel == "ext" else options.trigger_channel
        self.inputs = (options.channel,) if self.sync is None else (options.channel, self.sync)
        """The channels in use."""
        self._longest_s: dict[float, float] = {}
        self._request: dict[str, float] = {}
        self._armed = self._ready = self._done = False

    @abstractmethod
    def _prepare(self) -> None:
        """Put the scope in the run state in which it takes settings, and own its state table."""

    @abstractmethod
    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        """Ask for a timebase; return the one that the scope took, and its sample rate."""

    @abstractmethod
    def _place_trigger(self, screen_s: float) -> None:
        """Put the trigger `BEFORE_TRIGGER` of the screen from its left edge."""

    @abstractmethod
    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        """Ask for a scale and a mid-screen voltage; return those that the scope took."""

    @abstractmethod
    def _arm(self) -> None: ...

    @abstractmethod
    def _poll_armed(self) -> bool: ...

    @abstractmethod
    def _poll_done(self) -> bool: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @abstractmethod
    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        """The record, from its start to `duration_s` or later."""

    def capabilities(self) -> DigitizerCapabilities:
        return DigitizerCapabilities(max_points=max(self.depths), max_rate_hz=self.max_rate_hz)

    def longest_record_s(self, min_rate_hz: float) -> float:
        if min_rate_hz not in self._longest_s:
            self._check_rate(min_rate_hz)
            request, self._request, self._armed = self._request, {}, False
            self._prepare()
            self._longest_s[min_rate_hz] = self._find_longest(min_rate_hz)
            if request:
                self.configure(**request)
        return self._longest_s[min_rate_hz]

    def configure(
        self, *, duration_s: float, min_rate_hz: float, span_v: float, centre_v: float
    ) -> DigitizerSettings:
        self._check_rate(min_rate_hz)
        if not (0 < duration_s < math.inf and 0 < span_v < math.inf and math.isfinite(centre_v)):
            raise self.link.error(
                f"a record of {duration_s:g} s and {span_v:g} V about {centre_v:g} V was asked. "
                "Its duration and span must be positive and finite."
            )
        self._request, self._armed = {}, False
        self._prepare()
        rate_hz = self._set_horizontal(duration_s, min_rate_hz)
        if rate_hz is None:
            longest_s = self.longest_record_s(min_rate_hz)
            raise self.link.error(
                f"it would not record {duration_s:.6g} s at {min_rate_hz:.6g} Sa/s; the longest "
                f"that it takes is {longest_s:.6g} s. Record in pieces, or lower samples_per_node."
            )
        actual_span_v, actual_centre_v = self._set_vertical(span_v, centre_v)
        self._request = {
            "duration_s": duration_s,
            "min_rate_hz": min_rate_hz,
            "span_v": span_v,
            "centre_v": centre_v,
        }
        return DigitizerSettings(
            rate_hz=rate_hz,
            points=points_for(duration_s, rate_hz),
            span_v=actual_span_v,
            centre_v=actual_centre_v,
        )

    def arm(self) -> None:
        if not self._request:
            raise self.link.error("it cannot be armed yet. Configure it first.")
        self._armed = self._ready = self._done = False
        self._arm()
        self._armed = True

    def is_armed(self) -> bool:
        if self._armed and not self._ready:
            self._ready = self._poll_armed()
            return self._ready
        return self._armed and not self.is_done()

    def is_done(self) -> bool:
        # A scope that has not yet been seen waiting may be showing the end of the shot before.
        if self._armed and not self._done and (self._ready or self.is_armed()):
            self._done = self._poll_done()
        return self._armed and self._done

    def abort(self) -> None:
        self._armed = False
        self._stop()

    def read(self) -> Trace:
        if not self.is_done():
            raise self.link.error(
                "it holds no record of this shot. Arm it, wait until it is armed, fire, and "
                "wait until it is done."
            )
        duration_s, min_rate_hz = self._request["duration_s"], self._request["min_rate_hz"]
        record = self._fetch(duration_s, min_rate_hz)
        trace = record.trace
        first, count = self.window(trace.t0_s, trace.dt_s, duration_s)
        too_slow = trace.dt_s * min_rate_hz > 1 + ROUNDING
        if too_slow or first + count > len(trace.codes) or trace.volts_per_code <= 0:
            raise self.link.error(
                f"the record has {len(trace.codes):,} points, {trace.dt_s:.6g} s apart from "
                f"{trace.t0_s:.6g} s, at {trace.volts_per_code:.3g} V a code; 0 to "
                f"{duration_s:.6g} s at {min_rate_hz:.6g} Sa/s was set. "
                "Leave the front panel alone during a run, and try again."
            )
        codes = trace.codes[first : first + count]
        return dataclasses.replace(
            trace,
            codes=codes,
            t0_s=trace.t0_s + first * trace.dt_s,
            clipped=self._is_clipped(codes, record.rails),
        )

    def window(self, t0_s: float, dt_s: float, duration_s: float) -> tuple[int, int]:
        """The first sample of a record that is needed, and how many."""
        if not (dt_s > 0 and t0_s <= 0):
            raise self.link.error(
                f"its preamble has samples {dt_s:.6g} s apart from {t0_s:.6g} s, which misses the "
                "trigger. Leave the front panel alone during a run, and try again."
            )
        return math.floor(-t0_s / dt_s), points_for(duration_s, 1 / dt_s)

    def read_codes(
        self, command: str, dtype: str, points: int, *, or_fewer: bool = False
    ) -> NDArray[Any]:
        width = np.dtype(dtype).itemsize
        size = points * width
        # Several makes send an empty block when they are asked too soon after a shot.
        for attempt in range(TRIES):
            self.link.pause(BUSY_S * attempt)
            if len(block := self.link.query_block(command, max_bytes=size)):
                break
        if len(block) != size and not (or_fewer and len(block) and len(block) % width == 0):
            raise self.link.error(
                f"'{command}' gave a short block: {len(block):,} bytes of {size:,}. Try again."
            )
        return block.view(dtype)

    def try_numbers(self, settings: dict[str, float], *more_queries: str) -> list[float]:
        """Send settings that the scope may round or refuse, and return what it holds."""
        for header, value in settings.items():
            self.link.write(f"{header} {value:.9g}")
        return self.ask_numbers(*(f"{header}?" for header in settings), *more_queries)

    def require_trigger(self, query: str) -> None:
        """For a scope that has stopped, and whose `query` counts its triggers since arming."""
        if self.ask_number(query) == 0:
            raise self.untriggered(query, "0")

    def untriggered(self, query: str, reply: str) -> InstrumentError:
        return self.link.error(
            f"it stopped without a trigger ('{query}' gave {reply}), so its record is an old one. "
            "Leave the front panel alone during a run, and try again."
        )

    def steady_rate_hz(self, query: str) -> float:
        """For a scope whose reported rate lags behind a change of timebase."""
        rate_hz = self.ask_number(query)
        for attempt in range(TRIES):
            self.link.pause(BUSY_S * max(0, attempt - 1))
            rate_hz, before_hz = self.ask_number(query), rate_hz
            if rate_hz == before_hz > 0:
                return rate_hz
        raise self.link.error(
            f"'{query}' gave {before_hz:g} and then {rate_hz:g}, which is no steady rate. "
            "Check that no other program is changing settings."
        )

    def takes_50_ohm(self, channel: int) -> bool:
        """The sync's input never does: that would halve the pulse."""
        return self.fifty_ohm and channel == self.options.channel

    def _offers_50_ohm(self) -> bool:
        """For a line whose models differ in that."""
        return self.has_50_ohm

    def _is_clipped(self, codes: NDArray[Any], rails: tuple[float, float]) -> bool:
        return bool(codes.min() <= rails[0] or codes.max() >= rails[1])

    def _count_channels(self) -> int:
        """Most makers end a model's number with its channel count."""
        match = re.search(r"\d([2468])[A-Z]*$", self.model)
        return int(match[1]) if match else 4

    def _check_rate(self, min_rate_hz: float) -> None:
        if not 0 < min_rate_hz <= self.max_rate_hz:
            raise self.link.error(
                f"{min_rate_hz:.6g} Sa/s was asked, and it samples at up to "
                f"{self.max_rate_hz:.6g}. Lower samples_per_node."
            )

    def _timebases(self, min_rate_hz: float) -> list[Timebase]:
        """Those that could reach the rate, if the scope has them."""
        screens_s = [
            self.divisions * float(f"{step}e{exponent}")
            for exponent in range(-8, 2)
            for step in self.timebase_steps
        ]
        return [
            Timebase(depth=depth, screen_s=screen_s)
            for depth in self.depths
            for screen_s in screens_s
            if depth / screen_s >= min_rate_hz * (1 - ROUNDING)
        ]

    def _first_taken(
        self, timebases: list[Timebase], min_rate_hz: float
    ) -> tuple[Timebase, float] | None:
        refused_depths = set()
        for wanted in timebases:
            if wanted.depth in refused_depths:
                continue
            taken, rate_hz = self._try_timebase(wanted)
            if taken.depth != wanted.depth:
                refused_depths.add(wanted.depth)
            elif math.isclose(taken.screen_s, wanted.screen_s, rel_tol=1e-3) and (
                rate_hz >= min_rate_hz * (1 - ROUNDING)
            ):
                return wanted, rate_hz
        return None

    def _find_longest(self, min_rate_hz: float) -> float:
        timebases = sorted(self._timebases(min_rate_hz), key=lambda t: (-t.screen_s, t.depth))
        found = self._first_taken(timebases, min_rate_hz)
        if found is None:
            raise self.link.error(
                f"no timebase and depth gave {min_rate_hz:.6g} Sa/s. Lower samples_per_node, or "
                "switch off its other channels."
            )
        return self.usable * found[0].screen_s

    def _preference(self, timebase: Timebase) -> tuple[float, float]:
        """The least memory first, and with it the slowest rate."""
        return timebase.depth, -timebase.screen_s

    def _set_horizontal(self, duration_s: float, min_rate_hz: float) -> float | None:
        """The rate of the records to come, or None if the scope cannot serve the request."""
        timebases = [
            timebase
            for timebase in self._timebases(min_rate_hz)
            if self.usable * timebase.screen_s >= duration_s * (1 - ROUNDING)
        ]
        # A shot lasts for the whole screen, so a slow rate is not worth a much longer one.
        too_long_s = SPARE_SCREEN_S + 2.6 * duration_s * USABLE / self.usable
        timebases.sort(key=lambda one: (one.screen_s > too_long_s, self._preference(one)))
        found = self._first_taken(timebases, min_rate_hz)
        if found is None:
            return None
        self._place_trigger(found[0].screen_s)
        return found[1]

    def _set_vertical(self, span_v: float, centre_v: float) -> tuple[float, float]:
        widest = 1.0 if self.fifty_ohm else 10.0
        asked = max(span_v / self.unclipped_divisions, self.finest_v_per_division)
        while True:
            asked = min(round_up(asked, 3), widest)
            scale, actual_centre_v = self._try_vertical(asked, centre_v)
            if not asked / 2.6 < scale < asked * 2.6:
                raise self.link.error(
                    f"a scale of {asked:g} V/div reads back as {scale:g}. Use a plain cable, "
                    "not a probe, and check that no other program is changing settings."
                )
            # The scale may have been rounded down, and a fine scale limits the offset.
            needed_v = span_v + 2 * abs(actual_centre_v - centre_v)
            if scale * self.unclipped_divisions >= 0.995 * needed_v or asked == widest:
                return scale * self.unclipped_divisions, actual_centre_v
            asked *= 1.25
