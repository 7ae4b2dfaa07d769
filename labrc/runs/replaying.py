"""Analysing a recording, with any settings that need no new shot changed."""

import os
from dataclasses import replace
from pathlib import Path

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.runs.report import Report, analyse_states
from labrc.settings.toml_files import Overrides, flattened, split_overrides
from labrc.storage.recording import read_recording
from labrc.tasks.series import ahead_targets, steps_ahead
from labrc.tasks.stimulus import Stimulus

_REPLAY_KEYS = ("readout.", "task.washout", "task.train", "task.test", "task.ahead")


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
    if stimulus.sequences is not None and (split := changed & {"task.train", "task.test"}):
        raise InputError(
            f"{min(split)} cannot change once sequences are recorded: the split set the input's "
            "scaling and the order of play. A replay can change readout.*."
        )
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
            made = old.task.ahead or ()
            targets = {name: one for name, one in targets.items() if steps_ahead(name) not in made}
        else:
            targets = {}
        series = stimulus.inputs * stimulus.input_scale + stimulus.input_offset
        # A stored target may reach past the last input that was played, so it is the better one.
        remade = ahead_targets(series, new.task.ahead or ())
        targets |= {name: stimulus.targets.get(name, target) for name, target in remade.items()}
    return replace(stimulus, experiment=new, targets=targets)
