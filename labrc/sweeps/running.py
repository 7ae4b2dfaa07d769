"""Running a planned sweep, or what is left of it."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from labrc.acquisition.shots import take_shot
from labrc.acquisition.timing import MarkersNotFound
from labrc.analysis.checks import METHODS
from labrc.bench.capture import Clipped
from labrc.bench.session import Session, open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.storage.csv_files import write_csv
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc.support.parallel import WorkerDied, check_workers, run_jobs
from labrc.sweeps import jobs
from labrc.sweeps.folder import FIGURE, SCRATCH, TABLE, claimed, take_over
from labrc.sweeps.plan import Plan, Point, Setup, label_of
from labrc.sweeps.results import Merits, PointResult, Sweep
from labrc_drivers.errors import InstrumentError, LinkError

_MOST_LINK_ERRORS = 3
_TABLE_INTERVAL_S = 5.0


def run_sweep(
    plan: Plan,
    folder: Path,
    *,
    method: str = "greedy",
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    session: Session | None = None,
    open_session: recorder.SessionOpener = open_bench,
    on_point: Callable[[PointResult, Sweep], None] | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Record every point that `folder` lacks, and write the table and the figure.

    A point that fails is noted, and the sweep goes on. A fault of an instrument itself, or a
    cancel, is raised once the table is written. `method` is the one that a heat map shows. A real
    bench uses the open `session`, if given, and leaves it open. `on_point` gets each point as it
    ends, with the sweep so far.
    """
    progress = progress or Progress()
    _check(plan, method, workers, scheduler)
    with termination_unwinds(), claimed(folder):
        finished = take_over(folder, plan, force=force, progress=progress)
        run = _Run(plan, folder, on_point or (lambda point, sweep: None), progress)
        run.rescore([plan.points[index] for index in sorted(finished)], workers)
        waiting = [point for point in plan.points if point.index not in finished]
        for point in waiting:
            if isinstance(point.setup, InputError):
                run.end(point, point.setup)
        setups = {p: p.setup for p in waiting if isinstance(p.setup, Setup)}
        try:
            run.start_clock(len(setups))
            if plan.bench.is_simulated:
                run.simulate(setups, workers, scheduler)
            elif setups:
                run.acquire(setups, session, open_session)
        except BaseException:
            with suppress(InputError):
                run.write_table()
                # It would show fewer points than the table.
                (folder / FIGURE).unlink(missing_ok=True)
            if done := sum(point.status == "done" for point in run.sweep().points):
                progress.warn(
                    f"{done} of {len(plan.points)} points are in {folder}. The same sweep, "
                    "started again, goes on from there."
                )
            raise
        table = run.write_table()
        return replace(run.sweep(), table=table, figure=_draw(run.sweep(), method, progress))


def _check(plan: Plan, method: str, workers: int | None, scheduler: str | None) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    check_workers(workers, scheduler)
    if not plan.bench.is_simulated and (scheduler is not None or (workers or 1) > 1):
        raise InputError(
            f"{plan.bench.name} has instruments, which take one shot at a time. "
            "Leave out --workers and --scheduler."
        )


def _draw(sweep: Sweep, method: str, progress: Progress) -> Path | None:
    """The numbers still stand if the figure cannot be saved, so that is only a warning."""
    if not sweep.scored:
        return None
    progress.step("Drawing the figure")
    # Matplotlib is slow to load, and a refused sweep should be refused quickly.
    from labrc.sweeps.figure import sweep_figure
    from labrc.views.figures import save_figure

    try:
        save_figure(sweep_figure(sweep, method), sweep.folder / FIGURE, force=True)
    except InputError as error:
        progress.warn(str(error))
        return None
    return sweep.folder / FIGURE


def _time_left_text(seconds: float) -> str:
    if seconds < 55:
        return f"about {max(5, 5 * round(seconds / 5))} s left"
    minutes = round(seconds / 60)
    return f"about {minutes} min left" if minutes < 100 else f"about {seconds / 3600:.1f} h left"


class _Run:
    def __init__(
        self,
        plan: Plan,
        folder: Path,
        on_point: Callable[[PointResult, Sweep], None],
        progress: Progress,
    ) -> None:
        self._plan, self._folder = plan, folder
        self._on_point, self._progress = on_point, progress
        self._results = [PointResult(index=p.index, values=p.values) for p in plan.points]
        self._warned: set[str] = set()
        self._ended = self._timed = self._to_time = 0
        self._started_s = self._written_s = time.monotonic()

    def sweep(self) -> Sweep:
        return Sweep(
            folder=self._folder,
            source=self._plan.bench.source,
            vary=self._plan.vary,
            points=tuple(self._results),
            seconds_left=self._seconds_left(),
        )

    def start_clock(self, point_count: int) -> None:
        """Points that were already there say nothing of how long the others will take."""
        self._started_s, self._to_time = time.monotonic(), point_count
        self._step()

    def rescore(self, points: Sequence[Point], workers: int | None) -> None:
        paths = {point: self._folder / point.file_name for point in points}
        with closing(run_jobs(jobs.score, paths, workers=workers, progress=self._progress)) as ends:
            for point, scores in ends:
                self.end(point, scores, paths[point], resumed=True)

    def simulate(
        self, setups: dict[Point, Setup], workers: int | None, scheduler: str | None
    ) -> None:
        scratch = self._folder.absolute() / SCRATCH
        work = {
            point.index: (setup, scratch / point.file_name if scheduler is None else None)
            for point, setup in setups.items()
        }
        ends = run_jobs(
            jobs.simulate, work, workers=workers, scheduler=scheduler, progress=self._progress
        )
        with closing(ends):
            for index, simulation in ends:
                point = self._plan.points[index]
                if isinstance(simulation, Exception):
                    self.end(point, simulation)
                    continue
                jobs.keep(simulation, self._folder / point.file_name)
                for warning in simulation.warnings:
                    self._warn_once(warning)
                self.end(point, simulation.scores, self._folder / point.file_name)

    def acquire(
        self,
        setups: dict[Point, Setup],
        session: Session | None,
        open_session: recorder.SessionOpener,
    ) -> None:
        inner = self._progress.nested()
        with ExitStack() as stack:
            if session is None:
                experiment = next(iter(setups.values())).experiment
                session = stack.enter_context(
                    open_session(self._plan.bench, experiment, self._progress)
                )
            stack.callback(setattr, session, "bench", session.bench)
            link_errors = 0
            for point, setup in setups.items():
                session.bench = setup.bench
                saved, outcome = self._acquire_one(session, point, setup, inner)
                self.end(point, outcome, saved)
                link_errors = link_errors + 1 if isinstance(outcome, LinkError) else 0
                # After an interlock or a lost cable, the next point must not switch on again.
                survivable = isinstance(outcome, MarkersNotFound | Clipped | LinkError)
                if isinstance(outcome, InstrumentError) and (
                    not survivable or link_errors == _MOST_LINK_ERRORS
                ):
                    raise outcome

    def _acquire_one(
        self, session: Session, point: Point, setup: Setup, progress: Progress
    ) -> tuple[Path | None, Merits | Exception]:
        saved, path = None, self._folder / point.file_name
        try:
            stimulus = setup.stimulus(progress)
            recorder.check_output(stimulus, path, force=False, progress=progress)
            saved = recorder.record(
                lambda stimulus: take_shot(session, stimulus, progress),
                stimulus,
                recorder.origin_of(setup.bench, setup.experiment),
                path,
                progress=progress,
            )
            return saved, jobs.score(saved, progress)
        except (ValueError, MemoryError, InstrumentError) as error:
            return saved, error

    def end(
        self,
        point: Point,
        outcome: Merits | Exception,
        recording: Path | None = None,
        *,
        resumed: bool = False,
    ) -> None:
        result = replace(self._results[point.index], recording=recording, resumed=resumed)
        if isinstance(outcome, Exception):
            expected = isinstance(outcome, InputError | InstrumentError | WorkerDied)
            error = str(outcome) if expected else f"{type(outcome).__name__}: {outcome}"
            fault = isinstance(outcome, InstrumentError)
            result = replace(result, error=error, instrument_fault=fault)
            self._progress.warn(f"{label_of(point.values)} failed: {error}")
        else:
            result = replace(result, nrmse=outcome.nrmse, accuracy=outcome.accuracy)
        self._results[point.index] = result
        self._ended += 1
        if self._to_time:
            self._timed += 1
            if time.monotonic() - self._written_s > _TABLE_INTERVAL_S:
                # A spreadsheet may hold the file open; the last write reports that.
                with suppress(InputError):
                    self.write_table()
        self._on_point(result, self.sweep())
        self._step()

    def write_table(self) -> Path:
        self._written_s = time.monotonic()
        with interrupts_held():
            write_csv(self._folder / TABLE, self.sweep().columns(), force=True)
        return self._folder / TABLE

    def _seconds_left(self) -> float | None:
        if not self._timed:
            return None
        return (time.monotonic() - self._started_s) / self._timed * (self._to_time - self._timed)

    def _step(self) -> None:
        left_s = self._seconds_left()
        stage = f"Sweeping, {_time_left_text(left_s)}" if left_s else "Sweeping"
        self._progress.step(stage, self._ended, len(self._results))

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._progress.warn(warning)
