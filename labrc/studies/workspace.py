"""A study's finished work, kept on the disk until all is done, so that it can resume.

Each file is named by a digest of all that went into it. Other settings or other data give other
names, so their results cannot mix.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.black_box import drive_scale
from labrc.acquisition.shots import require_shot_memory, shot_size_bytes
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.settings.bench import Bench
from labrc.storage import files
from labrc.storage.recording import read_recording
from labrc.studies.trials import Measurement, Trial, measure
from labrc.support.parallel import WorkerDied, run_jobs
from labrc.tasks.stimulus import Stimulus


class Workspace:
    def __init__(
        self, folder: Path, open_reservoir: recorder.ReservoirOpener, progress: Progress
    ) -> None:
        self.folder, self._open_reservoir, self._progress = folder, open_reservoir, progress
        self._used: set[Path] = set()
        self._version = version("labrc")
        # Trials share their large arrays. Holding each one keeps its id from being reused.
        self._digests: dict[int, tuple[NDArray[np.float64], str]] = {}

    def measure(
        self, trials: list[Trial], workers: int | None, scheduler: str | None
    ) -> list[Measurement]:
        paths = [
            self._path(
                ".json", trial.stimulus, trial.keeps, trial.input_gain, self._of(trial.states)
            )
            for trial in trials
        ]
        unique = dict(zip(paths, trials, strict=True))
        done = {path: saved for path in unique if (saved := _read_measurement(path))}
        if done:
            self._progress.warn(f"Resuming: {len(done)} of {len(unique)} trials were done before.")
        jobs = {path: trial for path, trial in unique.items() if path not in done}
        self._progress.step("Running trials", len(done), len(unique))
        outcomes = run_jobs(
            measure, jobs, workers=workers, scheduler=scheduler, progress=self._progress
        )
        with closing(outcomes):
            for path, outcome in outcomes:
                if isinstance(outcome, WorkerDied) or (scheduler and type(outcome) is RuntimeError):
                    raise InputError(f"A trial failed. {outcome}") from outcome
                if isinstance(outcome, Exception):
                    raise outcome
                files.write_text(path, json.dumps(outcome), force=True)
                done[path] = outcome
                self._progress.step("Running trials", len(done), len(unique))
        return [done[path] for path in paths]

    def recording_paths(self, stimuli: list[Stimulus], bench: Bench) -> list[Path]:
        origin = recorder.origin_of(bench, stimuli[0].experiment)
        # Two binary masks may be alike, and each still gets its own shot.
        return [self._path(".h5", one, origin, number) for number, one in enumerate(stimuli)]

    def record(self, stimuli: dict[Path, Stimulus], bench: Bench) -> None:
        """Those not yet recorded. All are checked against the limits before any is played."""
        wanted = {path: stimulus for path, stimulus in stimuli.items() if not _is_recorded(path)}
        if not wanted:
            return
        first_path, first = next(iter(wanted.items()))
        origin = recorder.origin_of(bench, first.experiment)
        for stimulus in wanted.values():
            drive_scale(stimulus, bench)
        require_shot_memory(first)
        shots = (len(wanted) + 1) * (first.experiment.acquisition.repeats + 1)
        files.require_writable(first_path, force=True, size_bytes=shots * shot_size_bytes(first))
        inner = self._progress.nested()
        with self._open_reservoir(bench, first.experiment, inner) as shoot:
            for done, (path, stimulus) in enumerate(wanted.items(), len(stimuli) - len(wanted)):
                self._progress.step("Recording masks", done, len(stimuli))
                recorder.record(shoot, stimulus, origin, path, force=True, progress=inner)

    @property
    def holds_work(self) -> bool:
        return any(path.exists() for path in self._used)

    def clear(self) -> None:
        """Work that was left by other settings stays, and so does the folder then."""
        for path in self._used:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, suffix: str, stimulus: Stimulus, *details: object) -> Path:
        arrays: Iterable[NDArray[np.float64]] = (
            stimulus.inputs,
            stimulus.mask,
            *stimulus.targets.values(),
        )
        settings = (self._version, stimulus.experiment.model_dump(), list(stimulus.targets))
        text = ascii((settings, list(map(self._of, arrays)), details))
        path = self.folder / (hashlib.sha256(text.encode()).hexdigest()[:24] + suffix)
        self._used.add(path)
        return path

    def _of(self, array: NDArray[np.float64] | None) -> str:
        if array is None:
            return ""
        if id(array) not in self._digests:
            self._digests[id(array)] = array, hashlib.sha256(array.tobytes()).hexdigest()
        return self._digests[id(array)][1]


def _read_measurement(path: Path) -> Measurement | None:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def _is_recorded(path: Path) -> bool:
    try:
        return read_recording(path).complete
    except InputError:
        return False
