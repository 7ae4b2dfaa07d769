"""Saving a run shot by shot, so that a crash loses at most the shot in flight.

Each finished shot is a complete file in a folder beside the output, named `*.partial`. At the
end they are joined into the recording and the folder goes. `recover` does the same after a crash.
"""

import math
import secrets
import shutil
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_group, open_hdf5
from labrc.shot import Shot
from labrc.storage import checked, files
from labrc.storage.recording import Agreement, Origin, read_stimulus, write_header, write_shot
from labrc.tasks.stimulus import Stimulus

SUFFIX = ".partial"


class Journal:
    """A run's shots on their way to `output`. Call `close` whatever happens."""

    def __init__(self, output: Path, stimulus: Stimulus, origin: Origin) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.{secrets.token_hex(3)}{SUFFIX}")
        self.shot_count = 0
        self._lock = _lock_of(self.folder)
        try:
            with files.write_errors_explained(output):
                self.folder.mkdir(parents=True)
                self._lock.acquire()
            files.sync_folder(output.parent)
            with files.new_hdf5(self.folder / "header") as file:
                write_header(file, stimulus, origin)
        except BaseException:
            self.close()
            raise

    def add(self, shot: Shot) -> None:
        with files.new_hdf5(self.folder / f"shot-{self.shot_count:05d}") as file:
            write_shot(file.create_group("shot"), shot)
        self.shot_count += 1

    def finish(self, *, force: bool) -> Path:
        """Join the shots. Without `force`, a name that has been taken meanwhile gets a number."""
        saved = _join(self.folder, self.output, force=force)
        self._lock.release()
        shutil.rmtree(self.folder, ignore_errors=True)
        return saved

    def close(self) -> None:
        """Shots that were not joined stay on the disk for `recover`."""
        self._lock.release()
        if not shot_files(self.folder):
            shutil.rmtree(self.folder, ignore_errors=True)


def save_recording(
    output: Path, stimulus: Stimulus, origin: Origin, shot: Shot, *, force: bool = False
) -> None:
    """A recording of one shot that is already in memory."""
    with files.new_hdf5(output, force=force) as file:
        write_header(file, stimulus, origin)
        write_shot(file.create_group("shots/0"), shot)
        # The mean of one shot is that shot, so both names lead to one array.
        file["states"] = file["shots/0/states"]


def shot_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("shot-*"))


def broken_runs(folder: Path) -> list[Path]:
    """The journals in `folder` that hold finished shots and that no running labrc owns."""
    return [
        journal
        for journal in sorted(folder.glob(f"*{SUFFIX}"))
        if shot_files(journal) and not _is_running(journal)
    ]


def recover(journal: Path, output: Path | None = None, *, force: bool = False) -> Path:
    """Make a recording of a broken run's finished shots, by default under the name it was due."""
    if not shot_files(journal):
        raise InputError(f"{journal} holds no finished shot. Give a *{SUFFIX} folder that does.")
    if _is_running(journal):
        raise InputError(f"The run in {journal} is still going. Let it finish, or stop it first.")
    if output:
        files.require_writable(output, force=force)
    due = journal.with_suffix("").with_suffix("")
    saved = _join(journal, output or due, force=force and output is not None)
    shutil.rmtree(journal, ignore_errors=True)
    return saved


def _lock_of(journal: Path) -> FileLock:
    return FileLock(journal / "lock", timeout=0, thread_local=False)


def _is_running(journal: Path) -> bool:
    try:
        with _lock_of(journal):
            return False
    except Timeout:
        return True
    except OSError:
        # A folder that cannot be written to has no run going in it.
        return False


def _join(journal: Path, output: Path, *, force: bool) -> Path:
    joined = journal / "joined"
    # A crash in an earlier attempt may have left its temporary file, which takes up room.
    for leftover in journal.glob(".*.tmp"):
        leftover.unlink()
    with files.new_hdf5(joined, force=True) as file:
        with open_hdf5(journal / "header") as header:
            washout = read_stimulus(header).rows.washout
            checked.write_attributes(file, checked.read_attributes(header))
            for name in ("inputs", "mask", "targets"):
                _copy(header[name], file, name)
        shots = file.create_group("shots", track_order=True)
        paths = shot_files(journal)
        mean, agreement = _average((_copy_shot(path, shots) for path in paths), washout)
        if agreement:
            checked.write_array(file, "states", mean).attrs.update(asdict(agreement))
        else:
            file["states"] = shots["0/states"]
    with files.write_errors_explained(output):
        output = output if force else files.free_path(output)
        if output.parent.stat().st_dev == joined.stat().st_dev:
            files.publish(joined, output, force=force)
        else:
            with files.new_file(output, force=force) as target, joined.open("rb") as source:
                shutil.copyfileobj(source, target)
    return output


def _copy(node: h5py.Group | h5py.Dataset, into: h5py.Group, name: str) -> None:
    """Through memory rather than as raw chunks, so that the checksums are verified on the way."""
    if isinstance(node, h5py.Dataset):
        copy = checked.write_array(into, name, node[()])
    else:
        copy = into.create_group(name, track_order=True)
        for member in node:
            _copy(node[member], copy, member)
    checked.write_attributes(copy, checked.read_attributes(node))


def _copy_shot(path: Path, shots: h5py.Group) -> NDArray[np.float64]:
    with open_hdf5(path) as file:
        shot = checked_group(file, "shot")
        _copy(shot, shots, str(len(shots)))
        return checked.read_array(shot, "states", (None, None))


def _average(
    shots: Iterable[NDArray[np.float64]], washout: int
) -> tuple[NDArray[np.float64], Agreement | None]:
    """Welford's running mean and spread, so that memory does not grow with the repeats."""
    remaining = iter(shots)
    mean, squares, count = next(remaining), 0.0, 1
    for states in remaining:
        count += 1
        step = states - mean
        mean += step / count
        squares += float(np.mean(step[washout:] ** 2)) * (count - 1) / count
    if count == 1:
        return mean, None
    noise = squares / (count - 1)
    signal = max(float(mean[washout:].var(axis=0).mean()) - noise / count, 0.0)
    if noise == 0 or signal == 0:
        return mean, Agreement(0.0, -math.inf) if noise else Agreement(1.0, math.inf)
    return mean, Agreement(signal / (signal + noise), 10 * math.log10(signal / noise))
