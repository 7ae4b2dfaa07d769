"""What Siglent's two generations of scope share: memory, rates and run states."""

import math
from abc import abstractmethod
from typing import ClassVar

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.scopes.scope import Adc, Grid, Scope
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

SCALES_S = scpi.ladder((1, 2, 5), 2e-10, 1000)
SCALES_V = scpi.ladder((1, 2, 5), 5e-4, 10)
RATES_HZ = scpi.ladder((1, 2, 2.5, 5), 0.01, 2e9)
ROLLS_FROM_S = 0.05


class Sds(Scope):
    number_format = "{:.2E}"
    switch_words = ("OFF", "ON")
    out_of_range = "clamp silently"
    relative_headers = False
    divisions: ClassVar[int]
    words_per_division: ClassVar[int]
    top_rate_hz: ClassVar[float]
    shown: Setting
    scale: Setting
    offset: Setting
    time_scale: Setting
    delay: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.delay_sign = 1
        """The sources disagree on which way a positive delay moves the record."""
        self.fine_scales = True
        """One unit is reported to round a vertical scale down to 1, 2 or 5."""
        self.block_end = b"\n\n"
        self.mode = self.stored("AUTO")
        self.rolling = self.stored(False)
        self._reported_hz = self.top_rate_hz
        self.on("SYSTem:ERRor[:NEXT]")

    @abstractmethod
    def memory_points(self) -> float: ...

    @abstractmethod
    def sharing(self) -> int:
        """Between how many channels a converter is shared."""

    def grid(self) -> Grid:
        screen_s = self.divisions * self.time_scale[1]
        filling_hz = min(self.memory_points() / screen_s, self.top_rate_hz / self.sharing())
        rate_hz = scpi.at_most(RATES_HZ, filling_hz)
        t0_s = self.delay_sign * self.delay[1] - self.before_trigger() * screen_s
        return Grid(t0_s=t0_s, dt_s=1 / rate_hz, points=max(1, round(screen_s * rate_hz)))

    def before_trigger(self) -> float:
        """The share of the screen, with no delay."""
        return 0.5

    def adc(self, channel: int) -> Adc:
        word_v = self.scale[channel] / self.words_per_division
        return Adc(mid_v=-self.offset[channel], word_v=word_v)

    def snap_scale(self, volts: float) -> float:
        return float(f"{volts:.3g}") if self.fine_scales else scpi.at_most(SCALES_V, volts)

    def offset_limits(self, channel: int) -> tuple[float, float]:
        return (-2, 2) if self.scale[channel] <= 0.1 else (-20, 20)

    def level_limits(self, channel: int) -> tuple[float, float]:
        reach_v = 4.5 * self.scale[channel]
        return -self.offset[channel] - reach_v, -self.offset[channel] + reach_v

    def set_time_scale(self, call: Call) -> None:
        self.time_scale[1] = scpi.at_most(SCALES_S, self.within(call.arg(), 2e-10, 1000))
        self.rolling[1] = self.time_scale[1] >= ROLLS_FROM_S

    def takes_depth(self) -> bool:
        return self.running and self.mode[1] == "AUTO" and not self.rolling[1]

    def show_rate(self, call: Call) -> str:
        """A new rate shows only at the second asking, and a stopped scope gives its record's."""
        if not self.running:
            return self.show(1 / self.shot.grid.dt_s)
        shown_hz, self._reported_hz = self._reported_hz, 1 / self.grid().dt_s
        return self.show(shown_hz)

    def status(self) -> str:
        if not self.running:
            return "Stop"
        if self.rolling[1]:
            return "Roll"
        return "Auto" if self.mode[1] == "AUTO" else "Ready" if self.ready else "Arm"

    def block(self, data: bytes) -> bytes:
        return scpi.as_block(data, 9) + self.block_end[1:]

    @staticmethod
    def limit_hz(limited: bool) -> float:
        return 20e6 if limited else math.inf
