"""Playing a test pattern and watching the scope. It needs no calibration and no experiment."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.clock import points_and_rate
from labrc.bench.capture import Clipped, trace_of
from labrc.bench.session import Session
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import FITTED_NODE_TIME_S, Bench
from labrc.settings.experiment import Experiment
from labrc_drivers import Trace

Array = NDArray[np.float64]
# Each goes from -1 to 1 or less, over a phase from 0 to 1.
SHAPES: dict[str, Callable[[Array], Array]] = {
    "square": lambda phase: np.where(phase < 0.5, 1.0, -1.0),
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "triangle": lambda phase: 1 - 4 * np.abs((phase + 0.25) % 1 - 0.5),
    "pulse": lambda phase: np.where(phase < 0.05, 1.0, 0.0),
    "none": np.zeros_like,
}
_PERIODS = 4
_LEVELS, _FEWEST_LEVELS = 200, 8
_SAMPLES_PER_LEVEL = 4
_LONGEST_PERIOD_S = 1.0
_PAUSE_S = 0.08


@dataclass(frozen=True, kw_only=True)
class Pattern:
    shape: str
    height_vpp: float
    period_s: float

    @classmethod
    def usual(cls, bench: Bench) -> "Pattern":
        node_time_s = bench.black_box.node_time_s if bench.black_box else FITTED_NODE_TIME_S
        height_vpp = float(f"{min(0.5, _room_vpp(bench) / 4):.2g}")
        return cls(shape="square", height_vpp=height_vpp, period_s=float(f"{50 * node_time_s:.2g}"))

    def check(self, bench: Bench) -> None:
        if not 0 <= self.height_vpp <= _room_vpp(bench):
            raise InputError(
                f"The pattern cannot be {self.height_vpp:g} Vpp high. Give from 0 to "
                f"{_room_vpp(bench):g} Vpp, which is what awg.max_vpp allows."
            )
        if not 0 < self.period_s <= _LONGEST_PERIOD_S:
            raise InputError(
                f"The pattern's period cannot be {self.period_s:g} s. Give a time above 0 and up "
                f"to {_LONGEST_PERIOD_S:g} s, as in 50 us."
            )


def _rest_v(bench: Bench) -> float:
    return bench.black_box.offset_v if bench.black_box else 0.0


def _room_vpp(bench: Bench) -> float:
    return bench.max_vpp - 2 * abs(_rest_v(bench))


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    trace: Trace
    drive_v: Array
    level_s: float
    """How long each value of `drive_v` lasts."""
    time: datetime = field(default_factory=datetime.now)


class Watch:
    """Between the user and the thread that plays. Either may use it at any time."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.frame: Frame | None = None
        self._turns: dict[str, float | None] = {}
        self._lock = threading.Lock()

    def turn(self, name: str, value: float | None) -> None:
        """Before the next frame, bring a knob to `value`, or with None switch it off."""
        with self._lock:
            self._turns[name] = value

    def take_turns(self) -> dict[str, float | None]:
        with self._lock:
            turns, self._turns = self._turns, {}
        return turns


def watch_scope(station: Station, experiment: Experiment, watch: Watch, progress: Progress) -> None:
    """Until cancelled. `experiment` only shapes a simulated loop. No knob moves unasked."""
    with station.borrowed(experiment, progress) as session:
        while True:
            progress.step("Watching")
            for name, value in watch.take_turns().items():
                try:
                    if value is None:
                        session.knobs[name].switch_off()
                    else:
                        session.knobs[name].set(value, progress)
                except InputError as error:
                    progress.warn(str(error))
            watch.frame = _play(session, watch.pattern, progress)
            station.read_back()
            progress.wait(_PAUSE_S)


def _play(session: Session, pattern: Pattern, progress: Progress) -> Frame:
    pattern.check(session.bench)
    awg, scope = session.awg.capabilities(), session.scope.capabilities()
    levels = min(_LEVELS, int(awg.max_rate_hz * pattern.period_s))
    if levels < _FEWEST_LEVELS:
        raise InputError(
            f"A period of {pattern.period_s:g} s is too short for the AWG's top rate. "
            f"Give {_FEWEST_LEVELS / awg.max_rate_hz:.3g} s or more."
        )
    shape = np.tile(SHAPES[pattern.shape](np.arange(levels) / levels), _PERIODS)
    # A rest on either side shows the level with no drive, and what goes on echoing.
    drive_v = _rest_v(session.bench) + pattern.height_vpp / 2 * np.pad(shape, (levels // 2, levels))
    points, rate_hz = points_and_rate(awg, pattern.period_s / levels, 1)
    scope_rate_hz = min(_SAMPLES_PER_LEVEL * rate_hz / points, scope.max_rate_hz)
    try:
        with session.capturer.tracing_failures():
            capture = session.capturer.capture(
                np.repeat(drive_v, points),
                rate_hz,
                min_scope_rate_hz=scope_rate_hz,
                progress=progress,
            )
    except Clipped as error:
        if (trace := trace_of(error)) is None:
            raise
        return Frame(trace=trace, drive_v=drive_v, level_s=points / rate_hz)
    return Frame(trace=capture.trace, drive_v=drive_v, level_s=points / capture.awg.rate_hz)
