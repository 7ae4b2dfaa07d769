"""A sweep's folder: which of its files are this sweep's, and which may be replaced."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.tallies import classes_of
from labrc.settings.experiment import Experiment
from labrc.settings.task import FILE_KEYS
from labrc.settings.toml_files import flattened, parse_toml
from labrc.storage import files
from labrc.storage.recording import Origin, Recording, read_recording
from labrc.sweeps.plan import Plan, Setup
from labrc.tasks.stimulus import Stimulus, stated_rows, with_rows

TABLE, FIGURE, SCRATCH = "sweep.csv", "sweep.png", ".sweep-scratch"
_INDEX, _LOCK, _EARLIER = ".sweep.json", ".sweep.lock", "earlier"
# What a user changes to get a failed point through. None of it changes a finished one.
_HARMLESS_KEYS = (
    *("timeout_s", "visa_library", "baud_rate", "ramp_a_per_s", "ramp_v_per_s"),
    *("max_vpp", "max_current_a", "min_v", "max_v"),
)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """One sweep at a time in a folder, with an empty scratch folder while it lasts."""
    lock = FileLock(folder / _LOCK, timeout=0, thread_local=False)
    with files.write_errors_explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another sweep is running in {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
        yield
    finally:
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
        lock.release()


def take_over(folder: Path, plan: Plan, *, force: bool, progress: Progress) -> set[int]:
    """Leave only this plan's finished points under its names, and return their indices.

    Whatever is in the way is moved to a subfolder. That needs `force`, unless it is a point of
    this sweep that broke off or was damaged.
    """
    listed = _listed_names(folder)
    names = [point.file_name for point in plan.points]
    foreign = dict.fromkeys(sorted(set(listed or ()) - set(names)), "is not a point of this sweep")
    if listed is None:
        foreign |= dict.fromkeys((TABLE, FIGURE), "was not written by this sweep")
    finished, broken = set(), []
    for point in plan.points:
        path = folder / point.file_name
        if not os.path.lexists(path):
            continue
        progress.step("Checking finished points", point.index, len(names))
        try:
            recording = read_recording(path)
        except InputError as error:
            if path.name in (listed or ()):
                broken.append(path.name)
            else:
                foreign[path.name] = f"cannot be read ({error})"
            continue
        if difference := _difference(recording, point.setup):
            foreign[path.name] = f"was recorded with {difference}"
        elif recording.complete:
            finished.add(point.index)
        else:
            broken.append(path.name)
    foreign = {name: why for name, why in foreign.items() if os.path.lexists(folder / name)}
    if foreign and not force:
        name, why = next(iter(foreign.items()))
        raise InputError(
            f"{folder / name} {why}. Choose another folder, or add --force to move "
            f"{len(foreign)} file(s) to {folder / _EARLIER} and go on."
        )
    if foreign:
        _set_aside(folder, [*foreign, TABLE, FIGURE], "of other settings", progress)
    if broken:
        _set_aside(folder, broken, "that are unfinished or damaged", progress)
    files.write_text(folder / _INDEX, json.dumps({"recordings": names}, indent=1), force=True)
    return finished


def _listed_names(folder: Path) -> list[str] | None:
    """The recordings of the last sweep that was started here, if one was."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        names = json.loads((folder / _INDEX).read_text(encoding="utf-8"))["recordings"]
        return [name for name in names if Path(name).name == name and Path(name).suffix == ".h5"]
    return None


def _set_aside(folder: Path, names: list[str], which: str, progress: Progress) -> None:
    present = [name for name in dict.fromkeys(names) if os.path.lexists(folder / name)]
    earlier = folder / _EARLIER
    with files.write_errors_explained(earlier):
        earlier.mkdir(exist_ok=True)
        for name in present:
            (folder / name).rename(files.free_path(earlier / name))
    progress.warn(f"Moved {len(present)} file(s) {which} to {earlier}.")


def _difference(recording: Recording, setup: Setup | InputError) -> str | None:
    """How a recording differs from the one that `setup` would make, if it does."""
    if isinstance(setup, InputError):
        return "other settings"
    rows = setup.series.rows if setup.series else stated_rows(setup.experiment.task)
    origin = recorder.origin_of(setup.bench, setup.experiment)
    wanted = _settings(with_rows(setup.experiment, rows), origin)
    found = _settings(recording.experiment, recording.origin)
    for key in wanted | found:
        if found.get(key) != wanted.get(key):
            was, now = (f"{values.get(key, 'unset')!s:.60}" for values in (found, wanted))
            return f"{key} = {was}, and it is now {now}"
    if setup.series and not _same_data(recording.stimulus, setup.series):
        return f"other data than {setup.experiment.task.file} holds now"
    return None


def _same_data(old: Stimulus, new: Stimulus) -> bool:
    def arrays(stimulus: Stimulus) -> list[np.ndarray]:
        if one := stimulus.sequences:
            return [stimulus.inputs[one.rows], one.lengths, one.labels, one.is_test]
        return [stimulus.inputs, *stimulus.targets.values()]

    pairs = itertools.zip_longest(arrays(old), arrays(new), fillvalue=np.zeros(0))
    return classes_of(old) == classes_of(new) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in pairs
    )


def _settings(experiment: Experiment, origin: Origin) -> dict[str, Any]:
    bench = flattened(parse_toml(origin.bench_toml, "A recording's bench"), "bench.")
    # A new calibration describes the same hardware, on which the experiment means the same.
    measured = flattened(parse_toml(origin.calibration_toml, "A calibration record"), "bench.")
    measured = {key.replace(".parts.", ".loop."): value for key, value in measured.items()}
    values = flattened(experiment.resolved().values()) | {
        key: value
        for key, value in bench.items()
        if key.rpartition(".")[2] not in _HARMLESS_KEYS
        and not (key.startswith("bench.loop.") and measured.get(key) == value)
    }
    # The series itself is compared, so its file may move.
    return {key: value for key, value in values.items() if key not in FILE_KEYS}
