"""Runs and live shots on a bench that stays connected, and what they leave in memory."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.shots import take_shot
from labrc.acquisition.timing import MarkersNotFound
from labrc.analysis import METHODS
from labrc.bench.capture import trace_of
from labrc.bench.station import Station
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.measurement import Measurement
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import flattened
from labrc.storage.shot import Shot
from labrc.support.side_process import call_aside
from labrc.tasks.stimulus import Stimulus
from labrc_drivers import Trace

HELD_SHOTS = 20
_HELD_BYTES = 250e6


@dataclass(frozen=True, eq=False)
class Failure:
    """A fault of the bench, with what the scope saw if it saw anything."""

    text: str
    trace: Trace | None
    time: datetime = field(default_factory=datetime.now)

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(str(error), trace_of(error))


def changed_settings(old: Experiment, new: Experiment) -> dict[str, tuple[Any, Any]]:
    """Each dotted key that differs, with its two values. None is a default."""
    if old == new:
        return {}
    before, after = flattened(old.values()), flattened(new.values())
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def warm_up(progress: Progress) -> None:
    """Have the analysis loaded by the time of the first shot."""
    call_aside(_load_analysis, progress=progress)


def _load_analysis(progress: Progress) -> None:
    """To find this function, the other process imports this module and all that it needs."""


def bench_for(experiment: Experiment, station: Station) -> Bench:
    """The tanh network runs in software, whichever bench is connected."""
    return station.bench if experiment.reservoir.kind == "delay" else Bench()


def bench_name(experiment: Experiment, station: Station) -> str:
    return Path(station.bench.name).name if experiment.reservoir.kind == "delay" else "software"


@contextmanager
def station_shooter(
    station: Station, experiment: Experiment, progress: Progress
) -> Iterator[recorder.Shooter]:
    if experiment.reservoir.kind == "tanh":
        yield recorder.tanh_shot
        return
    with station.borrowed(experiment, progress) as session:

        def shoot(stimulus: Stimulus) -> Shot:
            shot = take_shot(session, stimulus, progress)
            station.read_back()
            return shot

        yield shoot


def record_run(station: Station, experiment: Experiment, folder: Path, progress: Progress) -> Path:
    """As `labrc run` records. The outputs are put back before the file is joined."""
    bench = bench_for(experiment, station)
    stimulus = recorder.prepare(experiment, bench, progress)
    path = recorder.default_output(experiment, folder)
    recorder.check_output(stimulus, path, force=False, progress=progress)
    repeats = experiment.acquisition.repeats

    def shots() -> Generator[Shot, None, None]:
        with station_shooter(
            station, experiment, progress.nested() if repeats > 1 else progress
        ) as shoot:
            for done in range(repeats):
                progress.step("Taking shots", done, repeats)
                shot = shoot(stimulus)
                if done < repeats - 1:
                    yield shot
        yield shot

    with closing(shots()) as taken:
        # A cancel is raised among the shots, so that it reaches the bench before the disk.
        return recorder.record(
            lambda _: next(taken),
            stimulus,
            recorder.origin_of(bench, experiment),
            path,
            progress=Progress(on_warning=progress.warn),
        )


@dataclass(frozen=True, kw_only=True, eq=False, slots=True)
class LivePoint:
    number: int
    time_s: float
    operating_point: tuple[float, float, float]
    """Beta, phi and rho; NaN for a reservoir that has none."""
    targets: dict[str, int]
    nrmse: NDArray[np.float64]
    """(targets, METHODS). It has no rows for a shot that gave no states."""
    experiment: Experiment = field(default_factory=Experiment)
    bench_name: str = ""
    source: str = ""
    """Simulated, emulated or instruments; empty for a shot that gave no states."""
    changes: str = ""
    """What differs from the shot before, in a few words."""

    def error(self, target: str, method: str) -> float:
        if target not in self.targets:
            return np.nan
        return float(self.nrmse[self.targets[target], METHODS.index(method)])


class LiveLog:
    """The error of every live shot, and the last few shots whole. Any thread may read it."""

    def __init__(self) -> None:
        self.points: list[LivePoint] = []
        self._held: deque[Measurement] = deque(maxlen=HELD_SHOTS)
        self._lock = threading.Lock()
        self._start_s = time.monotonic()
        self.failure: Failure | None = None
        """That of the newest shot, if it failed."""
        self.analyst = ThreadPoolExecutor(1, "labrc-live")
        """One for the log's life, so that shots stay in order across a restart."""
        self.analysing = Progress()
        self._restarted = False

    def cancel_analysis(self) -> None:
        """Stopping the shots does not do this, as a finished shot is worth its point."""
        self.analysing.cancel()

    def clear(self) -> None:
        with self._lock:
            self.points = []
            self._held.clear()

    def mark_restart(self) -> None:
        self._restarted = True

    def _changes(self, experiment: Experiment, bench_name: str) -> str:
        restarted, self._restarted = self._restarted, False
        if not self.points:
            return ""
        last = self.points[-1]
        changes = [bench_name] if bench_name != last.bench_name else []
        for key, (_, value) in changed_settings(last.experiment, experiment).items():
            shown = f"{value:.4g}" if isinstance(value, float) else f"{value}"[:20]
            changes.append(f"{key.rpartition('.')[2]} {'default' if value is None else shown}")
        return ", ".join(changes) or ("restart" if restarted else "")

    def held(self) -> list[Measurement]:
        with self._lock:
            return list(self._held)

    def add(
        self,
        experiment: Experiment,
        measurement: Measurement | Failure | None,
        bench_name: str = "",
    ) -> None:
        with self._lock:
            self._add(experiment, measurement, bench_name)

    def _add(
        self, experiment: Experiment, outcome: Measurement | Failure | None, bench_name: str
    ) -> None:
        measurement = outcome if isinstance(outcome, Measurement) else None
        number, reservoir = len(self.points) + 1, experiment.reservoir
        results = measurement.analysis.results if measurement and measurement.analysis else ()
        targets = {name: row for row, name in enumerate(dict.fromkeys(r.target for r in results))}
        if self.points and self.points[-1].targets == targets:
            targets = self.points[-1].targets
        nrmse = np.full((len(targets), len(METHODS)), np.nan)
        for result in results:
            nrmse[targets[result.target], METHODS.index(result.method)] = result.nrmse
        is_loop = reservoir.kind == "delay" and not (measurement and measurement.black_box)
        point = LivePoint(
            number=number,
            time_s=time.monotonic() - self._start_s,
            operating_point=(
                reservoir.beta if is_loop else np.nan,
                reservoir.phi if is_loop else np.nan,
                reservoir.rho if reservoir.kind == "delay" else np.nan,
            ),
            targets=targets,
            nrmse=nrmse,
            experiment=experiment,
            bench_name=bench_name,
            source=measurement.origin.source if measurement else "",
            changes=self._changes(experiment, bench_name),
        )
        if measurement:
            self._held.append(replace(measurement, live_number=number))
        while len(self._held) > 1 and sum(map(_size_bytes, self._held)) > _HELD_BYTES:
            self._held.popleft()
        self.failure = outcome if isinstance(outcome, Failure) else None
        self.points.append(point)


def _size_bytes(measurement: Measurement) -> int:
    results = measurement.analysis.results if measurement.analysis else ()
    return (
        measurement.states.nbytes
        + sum(piece.trace.codes.nbytes for piece in measurement.shot(0).pieces)
        + sum(result.wanted.nbytes for result in results)
    )


def run_live(
    station: Station, experiment_now: Callable[[], Experiment], log: LiveLog, progress: Progress
) -> None:
    """Take shots until cancelled, each with the newest settings, and log every one.

    A shot is analysed in another process while the next is taken, and the last may reach the log
    after this returns. The bench waits for a slow analysis, so no shot goes unscored.
    """
    wanted = played = experiment_now()
    name = bench_name(wanted, station)
    log.mark_restart()
    analysing = log.analysing = Progress(on_warning=progress.warn)
    stimulus = _live_stimulus(wanted, station, progress)
    previous: Future[None] | None = None
    with station_shooter(station, wanted, progress.nested()) as shoot:
        while True:
            progress.step("Live")
            if (newest := experiment_now()) != wanted:
                wanted = newest
                if following := _follow(played, wanted, station, progress):
                    played, stimulus = wanted, following
            outcome = _measure(shoot, stimulus, station)
            scoring = log.analyst.submit(_score, played, name, outcome, log, analysing, progress)
            while previous and not previous.done():
                progress.wait(0.005)
            if previous:
                previous.result()
            previous = scoring


def _live_stimulus(experiment: Experiment, station: Station, progress: Progress) -> Stimulus:
    single = experiment.changed({"acquisition.repeats": None})
    return recorder.prepare(single, bench_for(single, station), progress.nested())


def _follow(
    played: Experiment, wanted: Experiment, station: Station, progress: Progress
) -> Stimulus | None:
    try:
        if wanted.reservoir.kind != played.reservoir.kind:
            raise InputError("reservoir.kind cannot change while live. Stop, then start again.")
        return _live_stimulus(wanted, station, progress)
    except InputError as error:
        progress.warn(f"{error} Live shots go on with the settings from before.")
        return None


def _measure(
    shoot: recorder.Shooter, stimulus: Stimulus, station: Station
) -> Measurement | Failure:
    try:
        shot = shoot(stimulus)
    except MarkersNotFound as error:
        if station.is_stopping:
            raise
        # Someone who turns a polarisation controller passes through darkness on the way.
        return Failure.of(error)
    origin = recorder.origin_of(bench_for(stimulus.experiment, station), stimulus.experiment)
    return Measurement(stimulus=stimulus, states=shot.states, origin=origin, live_shot=shot)


def _score(
    experiment: Experiment,
    bench_name: str,
    outcome: Measurement | Failure,
    log: LiveLog,
    analysing: Progress,
    progress: Progress,
) -> None:
    if isinstance(outcome, Measurement):
        outcome = replace(outcome, asked=experiment, bench_name=bench_name)
        try:
            outcome = outcome.analysed(analysing)
        except Cancelled:
            return
        except InputError as error:
            progress.warn(f"A live shot could not be analysed. {error}")
    log.add(experiment, outcome, bench_name)
