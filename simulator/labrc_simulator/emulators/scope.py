"""What the scope emulators share: arming, triggering and the ADC."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators.instrument import Instrument
from labrc_simulator.emulators.wiring import Burst, Wiring

SYNC_HIGH_V = 3.3
MID_CODE, TOP_CODE = 0x8000, 0xFFFF


@dataclass(frozen=True, kw_only=True)
class Grid:
    t0_s: float
    dt_s: float
    points: int

    def every(self, stride: int) -> "Grid":
        return Grid(t0_s=self.t0_s, dt_s=self.dt_s * stride, points=-(-self.points // stride))


@dataclass(frozen=True, kw_only=True)
class Adc:
    """A 16-bit word `w` stands for `mid_v + (w - 0x8000) * word_v`."""

    mid_v: float
    word_v: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Shot:
    """One acquisition, with the settings that it was taken at."""

    burst: Burst
    grid: Grid
    adcs: dict[int, Adc]
    words: dict[tuple[int, int], NDArray[np.uint16]] = field(default_factory=dict)


def centred_grid(centre_s: float, rate_hz: float, points: int) -> Grid:
    """The trigger falls between two samples, as it does on a free-running clock."""
    first = math.floor(centre_s * rate_hz - points / 2) + 0.3
    return Grid(t0_s=first / rate_hz, dt_s=1 / rate_hz, points=points)


class Scope(Instrument, ABC):
    """The receiver is on `wired_channel`, and the AWG's sync on every other input."""

    channels = 4
    bits: ClassVar[int] = 8

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.arming_s = 0.002
        """How long after arming a trigger is still lost."""
        self.running = True
        self.single = False
        self.acquisitions = 0
        """Since it was last started."""
        self._started_s = -math.inf
        self._shot: Shot | None = None
        wiring.on_sync = self._take_trigger

    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def adc(self, channel: int) -> Adc: ...

    @abstractmethod
    def trigger_level_v(self) -> float: ...

    @property
    def ready(self) -> bool:
        return self.running and time.monotonic() >= self._started_s + self.arming_s

    @property
    def shot(self) -> Shot:
        """The last acquisition, however old; a quiet loop if there has been none."""
        if self._shot is None:
            quiet = self._acquire(self.wiring.burst(np.zeros(2), 1 / self.grid().dt_s))
            if self.running:
                return quiet
            self._shot = quiet
        return self._shot

    def start(self, *, single: bool) -> None:
        self.running, self.single, self._started_s = True, single, time.monotonic()
        self.acquisitions = 0

    def stop(self) -> None:
        self.running = False
        self.wiring.turn.notify_all()

    def reset(self) -> None:
        super().reset()
        self._shot = None
        self.start(single=False)

    def wait_for_shot(self) -> None:
        """Block this client, and no other, until a single acquisition has ended."""
        while self.running and self.single and not self.wiring.closing.is_set():
            self.wiring.turn.wait(0.05)

    def triggered(self) -> None:
        """Note an acquisition in the family's own registers."""

    def words(self, channel: int, stride: int = 1) -> NDArray[np.uint16]:
        """Every `stride`-th sample, shifted left to 16 bits; 0 and 0xFFFF where clipped."""
        shot = self.shot
        if (channel, 1) in shot.words:
            return shot.words[channel, 1][::stride]
        if (channel, stride) not in shot.words:
            volts = self._input_v(shot.burst, channel, shot.grid.every(stride))
            shot.words[channel, stride] = self._digitise(volts, shot.adcs[channel])
        return shot.words[channel, stride]

    def _acquire(self, burst: Burst) -> Shot:
        adcs = {channel: self.adc(channel) for channel in range(1, self.channels + 1)}
        return Shot(burst=burst, grid=self.grid(), adcs=adcs)

    def _take_trigger(self, burst: Burst) -> None:
        if self.ready and 0 <= self.trigger_level_v() < SYNC_HIGH_V:
            self._shot = self._acquire(burst)
            self.acquisitions += 1
            self.triggered()
            if self.single:
                self.stop()

    def _input_v(self, burst: Burst, channel: int, grid: Grid) -> NDArray[np.float64]:
        if channel == self.wired_channel:
            return self.wiring.receive(burst, grid.t0_s, grid.dt_s, grid.points)
        times_s = grid.t0_s + grid.dt_s * np.arange(grid.points)
        during = (times_s >= 0) & (times_s < len(burst.volts) / burst.rate_hz)
        return np.where(during, SYNC_HIGH_V, 0.0)

    def _digitise(self, volts: NDArray[np.float64], adc: Adc) -> NDArray[np.uint16]:
        bits = min(self.bits, self.wiring.rig.truth.adc_bits or self.bits)
        step, top = 1 << (16 - bits), (1 << bits) - 1
        volts -= adc.mid_v - MID_CODE * adc.word_v
        volts /= step * adc.word_v
        words = np.clip(np.rint(volts, out=volts), 0, top, out=volts).astype(np.uint16)
        words *= step
        words[words == top * step] = TOP_CODE
        return words


def signed(words: NDArray[np.uint16], width: int, *, little_endian: bool) -> bytes:
    """Two's complement codes of one or two bytes."""
    codes = (words ^ np.uint16(MID_CODE)).view(np.int16)
    if width == 1:
        return (codes >> 8).astype(np.int8).tobytes()
    return codes.astype("<i2" if little_endian else ">i2").tobytes()
