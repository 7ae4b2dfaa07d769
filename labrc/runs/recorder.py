"""From an experiment and a bench to a recording on the disk."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import labrc_simulator
from labrc.acquisition.black_box import drive_scale
from labrc.acquisition.shots import require_shot_memory, shot_size_bytes, take_shot
from labrc.bench.session import Session, open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.storage import files
from labrc.storage.journal import Journal, broken_runs, shot_files
from labrc.storage.recording import Origin
from labrc.storage.shot import Shot
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc.tasks.stimulus import Stimulus, check_readout, make_stimulus

Shooter = Callable[[Stimulus], Shot]
ReservoirOpener = Callable[[Bench, Experiment, Progress], AbstractContextManager[Shooter]]
"""`open_reservoir`, or a stand-in from a front end that already holds the bench."""
SessionOpener = Callable[[Bench, Experiment, Progress], AbstractContextManager[Session]]
"""`open_bench`, or a stand-in from a script that keeps the bench connected."""


def prepare(experiment: Experiment, bench: Bench, progress: Progress) -> Stimulus:
    """Make the input, and refuse all that can be known to fail before acquisition."""
    stimulus = make_stimulus(experiment, progress)
    check_readout(stimulus)
    check_playable(stimulus, bench)
    return stimulus


def check_playable(stimulus: Stimulus, bench: Bench) -> None:
    """Refuse a drive or a setting that the bench cannot take. It needs no instrument."""
    experiment = stimulus.experiment
    require_shot_memory(stimulus)
    if experiment.reservoir.kind == "delay":
        drive_scale(stimulus, bench)
    elif not bench.is_simulated:
        raise InputError(
            f'reservoir.kind "tanh" runs in software, so the bench {bench.name} would not be '
            'used. Leave the bench out, or set the kind to "delay".'
        )


def origin_of(bench: Bench, experiment: Experiment) -> Origin:
    if experiment.reservoir.kind != "delay":
        return Origin(source="simulated")
    if bench.black_box:
        return Origin(source=bench.source, bench_toml=bench.to_toml())
    loop = bench.known_loop(experiment.reservoir).model_dump(exclude_none=True)
    return Origin(
        source=bench.source,
        bench_toml=bench.model_copy(update={"loop": bench.loop.model_copy(update=loop)}).to_toml(),
        calibration_toml=bench.calibration_toml,
    )


def default_output(experiment: Experiment, folder: Path = Path("recordings")) -> Path:
    return files.dated_path(experiment.task.name, folder)


def tanh_shot(stimulus: Stimulus) -> Shot:
    reservoir = stimulus.experiment.reservoir
    try:
        states = labrc_simulator.tanh_states(
            stimulus.inputs,
            stimulus.mask * reservoir.input_scale,
            leak=reservoir.leak,
            spectral_radius=reservoir.spectral_radius,
            density=reservoir.density,
            seed=stimulus.experiment.seed,
        )
    except ValueError as error:
        raise InputError(str(error)) from error
    return Shot(states=states)


@contextmanager
def open_reservoir(
    bench: Bench,
    experiment: Experiment,
    progress: Progress,
    open_session: SessionOpener = open_bench,
) -> Iterator[Shooter]:
    """A function that takes one shot, on the bench or, for the tanh network, in software."""
    if experiment.reservoir.kind == "tanh":
        yield tanh_shot
        return
    with open_session(bench, experiment, progress) as session:
        yield lambda stimulus: take_shot(session, stimulus, progress)


def check_output(stimulus: Stimulus, output: Path, *, force: bool, progress: Progress) -> None:
    # Until they are joined, the shots stand on the disk twice.
    size_bytes = (2 * stimulus.experiment.acquisition.repeats + 1) * shot_size_bytes(stimulus)
    files.require_writable(output, force=force, size_bytes=size_bytes)
    for journal in broken_runs(output.parent):
        progress.warn(
            f"A run that broke off left {len(shot_files(journal))} finished shot(s). "
            f'Save them with: labrc recover "{journal}"'
        )


def record(
    shoot: Shooter,
    stimulus: Stimulus,
    origin: Origin,
    output: Path,
    *,
    force: bool = False,
    progress: Progress,
) -> Path:
    """Take and save every repeat, and return the recording's path.

    On any failure the finished shots are saved too, never over an older file, and a warning says
    where they are.
    """
    repeats = stimulus.experiment.acquisition.repeats
    with termination_unwinds(), closing(Journal(output, stimulus, origin)) as journal:
        try:
            for done in range(repeats):
                progress.step("Taking shots", done, repeats)
                shot = shoot(stimulus)
                if repeats > 1:
                    with interrupts_held():
                        journal.add(shot)
        except BaseException:
            if journal.shot_count:
                _save_finished_shots(journal, repeats, progress)
            raise
        try:
            with interrupts_held():
                if repeats == 1:
                    return journal.finish_with_only(shot, force=force)
                return journal.finish(force=force)
        except InputError as error:
            if not journal.shot_count:
                raise
            raise InputError(f"{error} {_how_to_recover(journal)}") from error


def _save_finished_shots(journal: Journal, repeats: int, progress: Progress) -> None:
    try:
        with interrupts_held():
            saved = journal.finish(force=False)
    except InputError:
        progress.warn(_how_to_recover(journal))
    else:
        progress.warn(f"{journal.shot_count} of {repeats} shots were finished, and are in {saved}.")


def _how_to_recover(journal: Journal) -> str:
    return (
        f"{journal.shot_count} finished shot(s) are safe. "
        f'Save them with: labrc recover "{journal.folder}"'
    )
