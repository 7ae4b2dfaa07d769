"""The search itself: the budget, the twin first if asked, and the file at the end."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from labrc.acquisition.shots import require_shot_memory
from labrc.acquisition.timing import MarkersNotFound
from labrc.analysis.checks import METHODS, check_training
from labrc.bench.session import Session, open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs.recorder import SessionOpener
from labrc.settings import bench_files
from labrc.settings.bench import MANUAL, Bench
from labrc.settings.experiment import Experiment
from labrc.storage import files
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc.tasks.stimulus import Stimulus, check_readout
from labrc.tuning.judging import Judge, training_part
from labrc.tuning.results import Trial, Tuning
from labrc.tuning.sampler import Sampler
from labrc.tuning.space import Point, Range, Space, check_request, search_space
from labrc_drivers import InstrumentError

TUNED_METHODS = tuple(method for method in METHODS if method != "input_only")
MOST_SHOTS = 100_000
MOST_MASK_NODES = 1000
_HOPELESS_POINTS = 15
_SUSPICIOUS_LOSSES = 5


@dataclass(frozen=True, kw_only=True)
class Search:
    """What to search, and how hard."""

    shots: int = 60
    """On the bench, repeats included."""
    method: str = "greedy"
    also: Collection[str] = ()
    """Any of delay_nodes and mask."""
    ranges: Mapping[str, Range] = field(default_factory=dict)
    """For beta, phi, rho, delay_nodes or knobs.NAME. Equal ends hold a value fixed."""
    twin_shots: int = 0
    """If not 0, the twin is searched, and the bench only confirms its best points."""
    min_consistency: float = 0.95


def tune(
    experiment: Experiment,
    bench: Bench,
    search: Search | None = None,
    *,
    output: Path | None = None,
    template: str = "",
    force: bool = False,
    session: Session | None = None,
    open_session: SessionOpener = open_bench,
    on_trial: Callable[[Tuning], None] | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Find the point with the least validation error, and save the experiment there as `output`.

    `template` is the text of the experiment's file, for its comments. An open `session` on
    `bench` is used and left open. `on_trial` gets the search so far after every point. A fault or
    a cancel is raised once the best point so far is saved, never over an older file.
    """
    search, progress = search or Search(), progress or Progress()
    _check(experiment, bench, search, progress)
    if search.twin_shots and (bench.knobs or bench.black_box):
        what = "is a black box" if bench.black_box else "has knobs that a twin knows nothing of"
        raise InputError(f"{bench.name} {what}, so no twin can be searched. Tune on the bench.")
    twin = bench_files.twin_of(bench) if search.twin_shots else None
    if output:
        files.require_writable(output, force=force)
    training = training_part(experiment, progress)
    _check_training(training, search.method)
    run = _Run(
        Tuning(given=experiment, source=bench.source, method=search.method, ranges={}),
        on_trial or (lambda tuning: None),
        progress,
    )

    def judge_on(opened: Session) -> Judge:
        return Judge(
            session=opened,
            training=training,
            method=search.method,
            min_consistency=search.min_consistency,
            progress=progress.nested(),
        )

    with termination_unwinds():
        try:
            with ExitStack() as stack:
                session = session or stack.enter_context(open_session(bench, experiment, progress))
                space = search_space(training, experiment, session, search.ranges, search.also)
                shown = {k: ends for k, ends in space.ranges.items() if not k.startswith("mask.")}
                run.tuning = replace(run.tuning, ranges=shown)
                if space.start is None:
                    progress.warn(
                        "The experiment's own point is outside the ranges or the bench's limits, "
                        "so it is not tried."
                    )
                if twin is None:
                    run.explore(space, judge_on(session), search.shots, on_twin=False)
                else:
                    with open_bench(twin, experiment, progress.nested()) as stand_in:
                        run.explore(space, judge_on(stand_in), search.twin_shots, on_twin=True)
                    run.confirm(judge_on(session), search.shots)
        except BaseException:
            if output and run.tuning.best:
                saved = _save(run.tuning, output, template, force=False)
                progress.warn(
                    f"The search ended after {run.tuning.shots()} shots. Its best point so far, "
                    f"with a validation NRMSE of {run.tuning.best.nrmse:.3g}, is in {saved}."
                )
            raise
        return replace(run.tuning, output=output and _save(run.tuning, output, template, force))


def _check(experiment: Experiment, bench: Bench, search: Search, progress: Progress) -> None:
    reservoir = experiment.reservoir
    if reservoir.kind != "delay":
        raise InputError(
            f'Tuning searches the delay loop, and reservoir.kind is "{reservoir.kind}". '
            "Use `labrc sweep` for other settings."
        )
    if search.method not in TUNED_METHODS:
        raise InputError(
            f"The method {search.method!r} cannot be tuned. Choose from {', '.join(TUNED_METHODS)}."
        )
    least = max(2, experiment.acquisition.repeats)
    for option, shots in (("--shots", search.shots), ("--twin-shots", search.twin_shots or least)):
        if not least <= shots <= MOST_SHOTS:
            raise InputError(
                f"{option} is {shots}, and a point with its repeats takes {least}. "
                f"Give a number from {least} to {MOST_SHOTS:,}."
            )
    if not 0 <= search.min_consistency <= 1:
        raise InputError(f"--min-consistency is {search.min_consistency:g}. Give from 0 to 1.")
    check_request(search.ranges, search.also, bench)
    if "mask" in search.also and reservoir.nodes > MOST_MASK_NODES:
        raise InputError(
            f"A mask of {reservoir.nodes:,} values is too long to search; the limit is "
            f"{MOST_MASK_NODES:,}. Leave the mask out, or lower reservoir.nodes."
        )
    turned = {f"knobs.{name}": f"knobs.{name}" for name in bench.knobs}
    values = bench.knob_values(experiment)
    if not bench.black_box:
        # Raises if the loop is not known, before any instrument is opened.
        bench.known_loop(reservoir)
        turned |= {"attenuator" if bench.attenuator else "laser": "beta", "bias": "phi"}
        values |= {"beta": reservoir.beta, "phi": reservoir.phi}
    for table, name in turned.items():
        spec = bench.knob_specs[table]
        if spec.port.resource == MANUAL and len(set(search.ranges.get(name, (0, 1)))) > 1:
            progress.warn(
                f"The {spec.switch_title} is set by hand, so every point will ask for a new value. "
                f"To hold it, add --range {name}={values.get(name, spec.limits[0]):g}."
            )


def _check_training(training: Stimulus, method: str) -> None:
    readout = training.experiment.readout
    if training.sequences:
        check_readout(training)
    else:
        check_training(
            len(training.inputs),
            len(training.mask),
            training.targets,
            replace(training.rows, test=0),
            readout.max_shift,
            readout.keep,
            [method],
        )
    require_shot_memory(training)


def _save(tuning: Tuning, output: Path, template: str, force: bool) -> Path:
    with interrupts_held():
        path = output if force else files.free_path(output)
        try:
            files.write_text(path, tuning.file_text(path, template), force=force)
        except InputError as error:
            assert tuning.best is not None
            raise InputError(f"{error} The best point was {tuning.best.settings}.") from error
    return path


@dataclass
class _Run:
    tuning: Tuning
    on_trial: Callable[[Tuning], None]
    progress: Progress
    _failures: list[Exception] = field(default_factory=list)
    """Of the points rejected since the last good one."""

    def explore(self, space: Space, judge: Judge, budget: int, *, on_twin: bool) -> None:
        sampler = Sampler(space)
        point: Point | None = space.start
        is_fixed = all(low == high for low, high in space.ranges.values())
        while self.tuning.shots(on_twin=on_twin) + judge.most_shots <= budget:
            is_start, point = point is not None, point or sampler.suggest()
            trial = self._try(judge, space.settings(point), budget, on_twin, is_start)
            sampler.tell(point, trial.nrmse)
            point = None
            if is_fixed:
                break
        self._require_a_point(on_twin)

    def confirm(self, judge: Judge, budget: int) -> None:
        """The twin's best point, then the experiment's own to compare, then the runners-up."""
        leaders = self.tuning.ranked(on_twin=True)
        start = [trial for trial in self.tuning.trials if trial.is_start]
        for trial in {t.number: t for t in [leaders[0], *start, *leaders[1:]]}.values():
            if self.tuning.shots() + judge.most_shots > budget:
                break
            self._try(judge, trial.settings, budget, False, trial.is_start)
        self._require_a_point(on_twin=False)

    def _try(
        self, judge: Judge, settings: Mapping[str, object], budget: int, on_twin: bool, start: bool
    ) -> Trial:
        leader = next(iter(self.tuning.ranked(on_twin=on_twin)), None)
        used = self.tuning.shots(on_twin=on_twin)
        self.progress.step("Searching the twin" if on_twin else "Tuning", used, budget)
        blank = Trial(
            number=len(self.tuning.trials) + 1,
            on_twin=on_twin,
            is_start=start,
            settings=dict(settings),
            shots=0,
        )
        to_beat = math.inf if leader is None or leader.nrmse is None else leader.nrmse
        trial, failure = judge.judged(blank, to_beat)
        self._failures = [*self._failures, failure] if failure else []
        losses = sum(isinstance(failure, MarkersNotFound) for failure in self._failures)
        if leader and losses >= _SUSPICIOUS_LOSSES and used + trial.shots < budget:
            # A point that worked tells a run of bad points from a bench that has gone dark.
            try:
                judge.states(leader)
            except MarkersNotFound as error:
                raise InstrumentError(f"A point that worked before fails now. {error}") from error
            trial, self._failures = replace(trial, shots=trial.shots + 1), []
        self.tuning = replace(self.tuning, trials=(*self.tuning.trials, trial))
        self.on_trial(self.tuning)
        if len(self._failures) >= _HOPELESS_POINTS:
            self._require_a_point(on_twin)
        return trial

    def _require_a_point(self, on_twin: bool) -> None:
        if not self.tuning.ranked(on_twin=on_twin):
            count = sum(trial.on_twin == on_twin for trial in self.tuning.trials)
            failure = self._failures[-count]
            kind = InputError if isinstance(failure, InputError) else InstrumentError
            raise kind(
                f"Every one of the {count} points tried on the {'twin' if on_twin else 'bench'} "
                f"was rejected. The first: {failure}"
            )
