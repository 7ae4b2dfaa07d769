"""What the scope emulators share: arming, triggering and the ADC."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators.instrument import Instrument
from labrc_simulator.emulators.scopes.front_end import SYNC_HIGH_V, Path, Trigger
from labrc_simulator.emulators.wiring import Burst, Wiring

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
    paths: dict[int, Path] = field(default_factory=dict)
    trigger_s: float = 0.0
    """From the start of the burst."""
    earlier: tuple[Burst, ...] = ()
    """Those that are averaged with it."""
    words: dict[tuple[int, int], NDArray[np.uint16]] = field(default_factory=dict)


def centred_grid(centre_s: float, rate_hz: float, points: int) -> Grid:
    """The trigger falls between two samples, as it does on a free-running clock."""
    first = math.floor(centre_s * rate_hz - points / 2) + 0.3
    return Grid(t0_s=first / rate_hz, dt_s=1 / rate_hz, points=points)


class Scope(Instrument, ABC):
    """The receiver is on `wired_channel`, and the AWG's sync on every other input."""

    channels = 4
    bits: ClassVar[int] = 8
    converter_gain: ClassVar[float] = 1.0
    """Words are the converter's codes, shifted left, times this."""
    panel: ClassVar[tuple[str, ...]] = ()
    """What other users leave behind: commands, with `{n}` for a channel and `|` between choices."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.arming_s = 0.002
        """How long after arming a trigger is still lost."""
        self.running = True
        self.single = False
        self.acquisitions = 0
        """Since it was last started."""
        self._started_s = self._triggered_s = -math.inf
        self._triggers = 0
        self._shot: Shot | None = None
        wiring.on_sync = self._take_trigger

    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def adc(self, channel: int) -> Adc: ...

    @abstractmethod
    def trigger_level_v(self) -> float: ...

    def path(self, channel: int) -> Path:
        return Path()

    def trigger(self) -> Trigger:
        return Trigger()

    def source_path(self, source: str, external: Path) -> Path:
        """Of a trigger source such as CHAN2, C2 or CH2, or else of the external input."""
        return self.path(int(source[-1])) if source.startswith("C") else external

    def scramble(self, rng: np.random.Generator) -> None:
        for line in self.panel:
            for channel in range(1, self.channels + 1 if "{n}" in line else 2):
                if rng.random() < 0.5:
                    self.press(str(rng.choice(line.split("|"))).format(n=channel))
        with self.wiring.turn:
            if rng.random() < 0.5:
                self.stop()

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
        self.acquisitions = self._triggers = 0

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
            volts = self._seen_v(shot, channel, shot.grid.every(stride))
            shot.words[channel, stride] = self._digitise(volts, shot.adcs[channel])
        return shot.words[channel, stride]

    def _acquire(self, burst: Burst, trigger_s: float = 0.0) -> Shot:
        inputs, grid, last = range(1, self.channels + 1), self.grid(), self._shot
        adcs, paths = {n: self.adc(n) for n in inputs}, {n: self.path(n) for n in inputs}
        earlier: tuple[Burst, ...] = ()
        # An average starts again only when a setting changes.
        if last is not None and (last.grid, last.adcs, last.paths) == (grid, adcs, paths):
            earlier = (last.burst, *last.earlier)[: paths[self.wired_channel].sweeps - 1]
        return Shot(
            burst=burst, grid=grid, adcs=adcs, paths=paths, trigger_s=trigger_s, earlier=earlier
        )

    def _take_trigger(self, burst: Burst) -> None:
        trigger, now_s = self.trigger(), time.monotonic()
        trigger_s = trigger.time_s(self.trigger_level_v(), len(burst.volts) / burst.rate_hz)
        if trigger_s is None or not self.ready or now_s < self._triggered_s + trigger.holdoff_s:
            return
        self._triggered_s = now_s
        self._triggers += 1
        if self._triggers < trigger.per_record:
            return
        if self._shot is None or not trigger.keeps_old_record:
            self._shot = self._acquire(burst, trigger_s)
        self.acquisitions += 1
        self.triggered()
        if self.single:
            self.stop()

    def _seen_v(self, shot: Shot, channel: int, grid: Grid) -> NDArray[np.float64]:
        path = shot.paths[channel]
        grid = replace(grid, t0_s=grid.t0_s + shot.trigger_s - path.lag_s(grid.dt_s))
        volts = self._input_v(shot.burst, channel, grid)
        for count, burst in enumerate(shot.earlier, start=2):
            volts += (self._input_v(burst, channel, grid) - volts) / count
        return path.shape(volts, grid.dt_s)

    def _input_v(self, burst: Burst, channel: int, grid: Grid) -> NDArray[np.float64]:
        if channel == self.wired_channel:
            return self.wiring.receive(burst, grid.t0_s, grid.dt_s, grid.points)
        times_s = grid.t0_s + grid.dt_s * np.arange(grid.points)
        during = (times_s >= 0) & (times_s < len(burst.volts) / burst.rate_hz)
        return np.where(during, SYNC_HIGH_V, 0.0)

    def _digitise(self, volts: NDArray[np.float64], adc: Adc) -> NDArray[np.uint16]:
        bits = min(self.bits, self.wiring.rig.truth.adc_bits or self.bits)
        step = (1 << (16 - bits)) * (self.converter_gain if bits == self.bits else 1)
        top = math.floor(TOP_CODE / step)
        volts -= adc.mid_v - MID_CODE * adc.word_v
        volts /= step * adc.word_v
        np.clip(np.rint(volts, out=volts), 0, top, out=volts)
        volts *= step
        words = np.rint(volts, out=volts).astype(np.uint16)
        words[words == round(top * step)] = TOP_CODE
        return words


def signed(words: NDArray[np.uint16], width: int, *, little_endian: bool) -> bytes:
    """Two's complement codes of one or two bytes."""
    codes = (words ^ np.uint16(MID_CODE)).view(np.int16)
    if width == 1:
        return (codes >> 8).astype(np.int8).tobytes()
    return codes.astype("<i2" if little_endian else ">i2").tobytes()
