"""Scopes whose rate and record length are set apart, so there is no list of timebases to try."""

import math
from typing import ClassVar

from labrc_drivers.scopes.base import ROUNDING, USABLE, ScpiScope, Timebase

FEWEST_POINTS = 1000


class FreeRateScope(ScpiScope):
    """`depths` are the memories that a model of the line may have, least first."""

    rate_header: ClassVar[str]
    depth_header: ClassVar[str]
    _depth = 0

    def _try_timebase(self, timebase: Timebase) -> tuple[Timebase, float]:
        rate_hz, depth = self.try_numbers(
            {
                self.rate_header: timebase.depth / timebase.screen_s,
                self.depth_header: timebase.depth,
            }
        )
        self._depth = round(depth)
        return Timebase(depth=self._depth, screen_s=depth / rate_hz), rate_hz

    def _slowest_rate_hz(self, min_rate_hz: float) -> float:
        asked_hz = min_rate_hz
        while asked_hz < 2 * self.max_rate_hz:
            (rate_hz,) = self.try_numbers({self.rate_header: asked_hz})
            if rate_hz >= min_rate_hz * (1 - ROUNDING) and rate_hz < 3 * asked_hz:
                return rate_hz
            asked_hz = asked_hz * 1.2 if rate_hz < min_rate_hz else math.inf
        raise self.link.error(
            f"'{self.rate_header} {min_rate_hz:.9g}' reads back as {rate_hz:.9g}. "
            "Change samples_per_node, and check that no other program is changing settings."
        )

    def _try_depth(self, depth: int, rate_hz: float) -> Timebase:
        taken, actual_hz = self._try_timebase(Timebase(depth=depth, screen_s=depth / rate_hz))
        self.confirm(f"{self.rate_header} {rate_hz:.9g}", rate_hz, str(actual_hz))
        return taken

    def _find_longest(self, min_rate_hz: float) -> float:
        rate_hz = self._slowest_rate_hz(min_rate_hz)
        # Whether it refuses a depth that it lacks or lowers it, the deepest one is among these.
        return USABLE * max(self._try_depth(depth, rate_hz).screen_s for depth in self.depths)

    def _set_horizontal(self, duration_s: float, min_rate_hz: float) -> float | None:
        rate_hz = self._slowest_rate_hz(min_rate_hz)
        depth = max(math.ceil(duration_s * rate_hz / USABLE - 0.01), FEWEST_POINTS)
        if depth > self.depths[-1]:
            return None
        taken = self._try_depth(depth, rate_hz)
        # A length that was rounded down by a few points still has room to spare.
        if taken.depth < 0.995 * depth:
            return None
        self._place_trigger(taken.screen_s)
        return rate_hz
