"""Run and replay: what the command line, the window and users' scripts all call."""

import os
from dataclasses import replace
from pathlib import Path

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.report import Report, analyse_states
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import Acquisition, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened, split_overrides
from labrc.storage import files
from labrc.storage.recording import read_recording
from labrc.tasks.series import ahead_targets
from labrc.tasks.stimulus import Stimulus

_REPLAY_KEYS = ("readout.", "task.washout", "task.train", "task.test", "task.ahead")


def run(
    experiment: ExperimentSource = None,
    *,
    bench: BenchSource = "ideal",
    output: str | os.PathLike[str] | None = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Acquire, save and analyse.

    `experiment` is a TOML file, nested dicts, or None for the paper's. `settings` overrides keys,
    as in `{"reservoir.nodes": 50, "bench.simulated.noise_v": 0}`. With no `output`, the recording
    gets a dated name in `recordings/`.
    """
    # Replay needs none of the acquisition code, which is slow to load.
    from labrc import recorder

    progress = progress or Progress()
    experiment_settings, bench_settings = split_overrides(settings)
    loaded = load_experiment(experiment, experiment_settings)
    loaded_bench = load_bench(bench, bench_settings)
    stimulus = recorder.prepare(loaded, loaded_bench, progress)
    path = recorder.default_output(loaded) if output is None else Path(output)
    named = [source for source in (experiment, bench) if isinstance(source, str | os.PathLike)]
    files.require_apart(path, [*named, loaded.task.file])
    files.require_hdf5_name(path)
    if loaded.reservoir.kind == "tanh" and (
        loaded_bench.name != "ideal" or bench_settings or loaded.acquisition != Acquisition()
    ):
        progress.warn(
            "The tanh network is computed exactly, so the bench and acquisition.* do not change "
            "its states."
        )
    recorder.check_output(stimulus, path, force=force, progress=progress)
    origin = recorder.origin_of(loaded_bench, loaded)
    with recorder.open_reservoir(loaded_bench, loaded, progress) as shoot:
        path = recorder.record(shoot, stimulus, origin, path, force=force, progress=progress)
    return analyse_saved(path, progress)


def analyse_saved(path: Path, progress: Progress) -> Report:
    """Analyse a recording that was just made. Any failure says that the data is safe."""
    where = f"The recording is intact in {path}: analyse it with `labrc replay`."
    try:
        return replace(replay(path, progress=progress), replayed=False)
    except (Cancelled, KeyboardInterrupt):
        progress.warn(where)
        raise
    except Exception as error:
        raise InputError(f"The analysis failed: {str(error) or repr(error)}\n{where}") from error


def replay(
    path: str | os.PathLike[str],
    *,
    settings: Overrides | None = None,
    progress: Progress | None = None,
) -> Report:
    """Analyse a recording, which is only read. `settings` may change the readout and the rows."""
    progress = progress or Progress()
    progress.step("Reading the recording")
    recording = read_recording(path)
    stimulus = reconsidered(recording.stimulus, settings or {})
    return Report(
        data=recording,
        stimulus=stimulus,
        analysis=analyse_states(recording.states, stimulus, progress=progress),
        replayed=True,
    )


def reconsidered(stimulus: Stimulus, settings: Overrides) -> Stimulus:
    """A recorded stimulus with the settings that need no new shot changed."""
    experiment_settings, bench_settings = split_overrides(settings)
    old, new = stimulus.experiment, stimulus.experiment.changed(experiment_settings)
    before, after = flattened(old.unresolved().values()), flattened(new.unresolved().values())
    changed = {key for key in before | after if before.get(key) != after.get(key)}
    fixed = sorted(key for key in changed if not key.startswith(_REPLAY_KEYS))
    if fixed := fixed + [f"bench.{key}" for key in bench_settings]:
        raise InputError(
            f"{', '.join(fixed)} cannot change once the data is recorded. A replay can change "
            "readout.*, task.washout, task.train, task.test and task.ahead; for the rest, "
            "use `labrc run`."
        )
    targets = stimulus.targets
    if "task.ahead" in changed:
        if old.task.target is not None:
            made = {f"ahead{step:+d}" for step in old.task.ahead or ()}
            targets = {name: target for name, target in targets.items() if name not in made}
        else:
            targets = {}
        series = stimulus.inputs * stimulus.input_scale + stimulus.input_offset
        # A stored target may reach past the last input that was played, so it is the better one.
        remade = ahead_targets(series, new.task.ahead or ())
        targets |= {name: stimulus.targets.get(name, target) for name, target in remade.items()}
    return replace(stimulus, experiment=new, targets=targets)
