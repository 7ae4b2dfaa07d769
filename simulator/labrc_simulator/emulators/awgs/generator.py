"""A two-channel function generator, and the commands that Trueform and the AFG share."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.output import Output
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

OPEN_CIRCUIT_OHM = 9.9e37
MOST_CYCLES_PLAYED = 16
MOST_DELAY_POINTS = 1 << 20
# One cycle, for any built-in shape: they are accepted, and all play as a sine.
SINE = np.sin(np.linspace(0, 2 * np.pi, 256, endpoint=False))


class Generator(Output):
    """The levels of two channels, of which `wired_channel` drives the loop."""

    channels = 2
    least_vpp: ClassVar[float] = 1e-3
    output: Setting
    amplitude: Setting
    offset: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.played_v: NDArray[np.float64] | None = None
        """The last burst, as it left the wired output."""
        self.stray_bursts = 0
        """How many bursts the other channel has played with its output on."""
        self.load = self.stored(50.0)
        self._addressed = 1

    @property
    def output_on(self) -> bool:
        return any(self.output.values())

    def rest_level(self, channel: int) -> float | None:
        """From -1 to 1, while it waits for a trigger by command. None while it plays by itself."""
        return None

    def added_vpp(self, channel: int) -> float:
        """The size of what is mixed into the output: noise, or the other channel."""
        return 0.0

    def coupled(self) -> Iterable[Setting]:
        """The settings that the two channels now share."""
        return ()

    def before(self, call: Call) -> None:
        self._addressed = call.n

    def changed(self) -> None:
        for setting in self.coupled():
            setting[3 - self._addressed] = setting[self._addressed]
        n = self.wired_channel
        if self.output[n]:
            rest = self.rest_level(n)
            middle_v = self.offset[n] + self.amplitude[n] / 2 * (rest or 0.0)
            swing_v = (self.added_vpp(n) + (self.amplitude[n] if rest is None else 0.0)) / 2
            self.note(middle_v - swing_v, middle_v + swing_v)

    def load_share(self, channel: int) -> float:
        """The part of the open-circuit voltage that the stated load would get."""
        return self.load[channel] / (self.load[channel] + 50)

    def window_v(self, channel: int) -> tuple[float, float]:
        """The levels that the output may reach."""
        top_v = 10 * self.load_share(channel)
        return -top_v, top_v

    def amplitude_limits(self, channel: int) -> tuple[float, float]:
        (low_v, high_v), offset_v = self.window_v(channel), self.offset[channel]
        least = 2 * self.least_vpp * self.load_share(channel)
        return least, max(least, 2 * min(high_v - offset_v, offset_v - low_v))

    def offset_limits(self, channel: int) -> tuple[float, float]:
        low_v, high_v = self.window_v(channel)
        peak_v = min(self.amplitude[channel], high_v - low_v) / 2
        return low_v + peak_v, high_v - peak_v

    def set_load(self, channel: int, load_ohm: float) -> None:
        """The levels shown are rescaled; the output itself stays as it is."""
        before = self.load_share(channel)
        self.load[channel] = load_ohm
        for level in (self.amplitude, self.offset):
            level[channel] *= self.load_share(channel) / before

    def play(
        self,
        shape: NDArray[np.float64],
        rate_hz: float,
        *,
        cycles: float,
        sync: bool,
        delay_s: float = 0.0,
    ) -> None:
        """Start a burst of `shape`, which runs from -1 to 1, `delay_s` after the sync edge."""
        channel = self.wired_channel
        volts = np.tile(shape, int(min(cycles, MOST_CYCLES_PLAYED)))
        volts *= self.amplitude[channel] / 2
        volts += self.offset[channel]
        if added_vpp := self.added_vpp(channel):
            volts += added_vpp / 2 * np.resize(SINE, len(volts))
        self.played_v = volts if self.output[channel] else np.zeros(2)
        if self.output[channel]:
            self.note(volts.min(), volts.max())
        if sync:
            volts, waiting = self.played_v, round(delay_s * rate_hz)
            if waiting > MOST_DELAY_POINTS:
                volts = np.full(2, volts[0])
            elif waiting:
                volts = np.append(np.full(waiting, volts[0]), volts)
            self.wiring.on_sync(self.wiring.burst(volts, rate_hz))


class ScpiGenerator(Generator):
    out_of_range = "clamp"
    modulations: ClassVar[tuple[str, ...]]
    phase: Setting
    full_turn: ClassVar[float]

    def __init__(self, wiring: Wiring, load_header: str) -> None:
        super().__init__(wiring)
        self.output = self.switch("OUTPut#[:STATe]")
        self.polarity = self.choice("OUTPut#:POLarity", "NORMal", "INVerted")
        self.on(load_header, self._set_load, lambda call: self.show(self.load[call.n]))
        level = "[SOURce#:]VOLTage[:LEVel][:IMMediate]"
        self.amplitude = self.number(
            f"{level}[:AMPLitude]", 0.1, self.amplitude_limits, _four_digits
        )
        self.offset = self.number(f"{level}:OFFSet", 0.0, self.offset_limits, _four_digits)
        self.limit_high = self.number("[SOURce#:]VOLTage:LIMit:HIGH", 5.0, self._high_limits)
        self.limit_low = self.number("[SOURce#:]VOLTage:LIMit:LOW", -5.0, self._low_limits)
        self.choice("[SOURce#:]VOLTage:UNIT", "VPP", "VRMS", "DBM")
        self.frequency = self.number("[SOURce#:]FREQuency[:CW|FIXed]", 1e3, (1e-6, 30e6))
        self.run_mode = self.stored("CW")
        """A burst, a sweep and each modulation exclude one another."""
        for mode in ("BURSt", *self.modulations):
            self._offer_run_mode(mode)
        self.on("[SOURce#:]FREQuency:MODE", self._set_sweep, self._show_sweep)
        self.burst_mode = self.choice("[SOURce#:]BURSt:MODE", "TRIGgered", "GATed")
        self.cycles = self.number("[SOURce#:]BURSt:NCYCles", 1.0, (1, 1e8))

    def stored_shape(self, channel: int) -> NDArray[np.float64] | None:
        """None for a built-in shape."""
        raise NotImplementedError

    def takes_bus_trigger(self, channel: int) -> bool:
        raise NotImplementedError

    def is_limited(self, channel: int) -> bool:
        return True

    def window_v(self, channel: int) -> tuple[float, float]:
        low_v, high_v = super().window_v(channel)
        if not self.is_limited(channel):
            return low_v, high_v
        return max(low_v, self.limit_low[channel]), min(high_v, self.limit_high[channel])

    def in_burst(self, channel: int) -> bool:
        return self.run_mode[channel] == "BURS" and self.burst_mode[channel] == "TRIG"

    def rest_level(self, channel: int) -> float | None:
        if not (self.in_burst(channel) and self.takes_bus_trigger(channel)):
            return None
        shape = self.stored_shape(channel)
        shape = SINE if shape is None else shape
        return self._sign(channel) * float(shape[self._first_point(channel, len(shape))])

    def enter(self, channel: int, mode: str) -> None:
        self.run_mode[channel] = mode

    def trigger(
        self, channels: Iterable[int], rate_hz: float, *, sync: bool, delay_s: float = 0.0
    ) -> None:
        bursting = [n for n in channels if self.in_burst(n)]
        if not bursting:
            raise ScpiError(-211, "Trigger ignored")
        n = self.wired_channel
        self.stray_bursts += 3 - n in bursting and self.output[3 - n]
        if n in bursting:
            shape = self.stored_shape(n)
            if shape is None:
                shape, rate_hz = SINE, len(SINE) * self.frequency[n]
            shape = self._sign(n) * np.roll(shape, -self._first_point(n, len(shape)))
            self.play(shape, rate_hz, cycles=self.cycles[n], sync=sync, delay_s=delay_s)

    def _sign(self, channel: int) -> int:
        return -1 if self.polarity[channel] == "INV" else 1

    def _first_point(self, channel: int, points: int) -> int:
        return round(self.phase[channel] / self.full_turn * points) % points

    def _offer_run_mode(self, keyword: str) -> None:
        mode = scpi.short_form(keyword)

        def switch(call: Call) -> None:
            if scpi.switch(call.arg()):
                self.enter(call.n, mode)
            elif self.run_mode[call.n] == mode:
                self.run_mode[call.n] = "CW"

        self.on(
            f"[SOURce#:]{keyword}:STATe", switch, lambda call: f"{self.run_mode[call.n] == mode:d}"
        )

    def _set_sweep(self, call: Call) -> None:
        mode = self.choose(call.arg(), "CW", "FIXed", "SWEep", "LIST")
        if mode in ("SWE", "LIST"):
            self.enter(call.n, mode)
        elif self._show_sweep(call) != "CW":
            self.run_mode[call.n] = "CW"

    def _show_sweep(self, call: Call) -> str:
        return self.run_mode[call.n] if self.run_mode[call.n] in ("SWE", "LIST") else "CW"

    # A limit cannot cut into the signal that is set.
    def _high_limits(self, n: int) -> tuple[float, float]:
        top_v = 10 * self.load_share(n)
        return self.offset[n] + self.amplitude[n] / 2 if self.is_limited(n) else -top_v, top_v

    def _low_limits(self, n: int) -> tuple[float, float]:
        top_v = 10 * self.load_share(n)
        return -top_v, self.offset[n] - self.amplitude[n] / 2 if self.is_limited(n) else top_v

    def _set_load(self, call: Call) -> None:
        infinite = call.arg().upper().startswith("INF")
        self.set_load(call.n, OPEN_CIRCUIT_OHM if infinite else self.within(call.arg(), 1, 1e4))


def _four_digits(volts: float) -> float:
    return float(f"{volts:.4g}")


def values(call: Call, dtype: str) -> NDArray[np.float64]:
    """The numbers after a command's first parameter, from a block or a list."""
    if call.block is None:
        if len(call.args) > 1 + 65_536:
            raise ScpiError(-223, "Too much data")
        return np.array([scpi.number(word) for word in call.args[1:]])
    if len(call.block) % np.dtype(dtype).itemsize:
        raise ScpiError(-161, "Invalid block data")
    return np.frombuffer(call.block, dtype).astype(np.float64)
