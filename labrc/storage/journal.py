"""Saving a run shot by shot, so that a crash loses at most the shot in flight.

Each finished shot is a complete file in a folder beside the output, named `*.partial`. At the
end they are joined into the recording and the folder goes. `recover` does the same after a crash.
"""

import filecmp
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
from filelock import BaseFileLock, FileLock, Timeout

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_group
from labrc.progress import Progress
from labrc.storage import checked, files
from labrc.storage.hdf5_writing import hdf5_in
from labrc.storage.recording import (
    JOURNAL_SUFFIX,
    Origin,
    read_stimulus,
    shot_in,
    write_header,
    write_inputs,
    write_shot,
    write_shots,
)
from labrc.storage.shot import Shot
from labrc.tasks.stimulus import Stimulus

SUFFIX = JOURNAL_SUFFIX
_NAME = re.compile(rf"(.+)\.[0-9a-f]{{6}}\{SUFFIX}")
_HEADER = "header"
_SHOTS = "shot-" + "[0-9]" * 5
# What the header is renamed to once the recording is on the disk.
_SAVED = "saved"
_STARTING_S = 60.0


class Journal:
    """A run's shots on their way to `output`. Call `close` whatever happens."""

    def __init__(self, output: Path, stimulus: Stimulus, origin: Origin) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.{secrets.token_hex(3)}{SUFFIX}")
        self.shot_count = 0
        self._lock = _lock_of(self.folder)
        try:
            with files.write_errors_explained(output):
                files.make_folder(self.folder)
                # Another labrc may hold it for a moment, to see whether this run is alive.
                self._lock.acquire(timeout=10)
            with self._entry(_HEADER) as file:
                write_header(file, stimulus, origin)
        except BaseException:
            self.close()
            raise

    def add(self, shot: Shot) -> None:
        """Once this returns, the shot survives a crash or a power cut."""
        with self._entry(f"shot-{self.shot_count:05d}") as file:
            write_shot(file.create_group("shot"), shot)
        self.shot_count += 1

    def finish(self, *, force: bool) -> Path:
        """Join the shots. Without `force`, a name that has been taken meanwhile gets a number."""
        return _join(self.folder, self._lock, self.output, force, Progress())

    def finish_with_only(self, shot: Shot, *, force: bool) -> Path:
        """`add` and `finish` for a run of one shot, which is as safe as soon, in half the writing.

        If the recording cannot be saved, the shot is added, where that still can be done.
        """
        try:
            return _join(self.folder, self._lock, self.output, force, Progress(), shot)
        except InputError:
            self.add(shot)
            raise

    def close(self) -> None:
        """Shots that were not joined stay on the disk for `recover`."""
        self._lock.release()
        _remove(self.folder)

    @contextmanager
    def _entry(self, name: str) -> Iterator[h5py.File]:
        path = self.folder / name
        with files.write_errors_explained(self.output), files.temporary_beside(path) as temporary:
            with files.synced_file(temporary) as file, hdf5_in(file) as hdf5:
                yield hdf5
            files.publish(temporary, path, force=True)


def save_recording(
    output: Path, stimulus: Stimulus, origin: Origin, shot: Shot, *, force: bool = False
) -> None:
    """A recording of one shot that is already in memory."""
    with files.new_hdf5(output, force=force) as file:
        write_header(file, stimulus, origin)
        write_shots(file, [shot], stimulus.rows.washout)


def shot_files(folder: Path) -> list[Path]:
    try:
        return sorted(folder.glob(_SHOTS))
    except OSError:
        return []


def planned_run(journal: Path) -> Stimulus:
    with checked.open_file(journal / _HEADER) as header:
        return read_stimulus(header)


def is_running(journal: Path) -> bool:
    lock = _lock_of(journal)
    is_free = _take(lock)
    lock.release()
    return not is_free


def broken_runs(folder: Path) -> list[Path]:
    """The journals in `folder` that hold unsaved shots and that no running labrc owns.

    Those that a crash left with nothing to save are removed on the way.
    """
    broken = []
    for journal in sorted(folder.glob(f"*{SUFFIX}")):
        # Its own run may remove a journal at any moment.
        with suppress(OSError):
            if not _has_started(journal) or is_running(journal):
                continue
            if _has_unsaved_shots(journal):
                broken.append(journal)
            elif _NAME.fullmatch(journal.name):
                _remove(journal)
    return broken


def recover(
    journal: Path,
    output: Path | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Make a recording of a broken run's finished shots, by default under the name it was due."""
    if not _has_unsaved_shots(journal):
        raise InputError(f"{journal} holds no unsaved shot. Give a *{SUFFIX} folder that does.")
    lock = _lock_of(journal)
    try:
        if not _take(lock):
            raise InputError(f"The run in {journal} is still going. Let it finish, or stop it.")
        if output and output.resolve().is_relative_to(journal.resolve()):
            raise InputError(f"{output} is inside the folder to recover. Save it elsewhere.")
        due = _NAME.fullmatch(journal.name)
        target = output or journal.with_name(due[1] if due else "recovered.h5")
        size_bytes = sum(path.stat().st_size for path in shot_files(journal))
        files.require_writable(
            output or files.free_path(target), force=force, size_bytes=size_bytes
        )
        return _join(journal, lock, target, force and bool(output), progress or Progress())
    finally:
        lock.release()


def _lock_of(journal: Path) -> BaseFileLock:
    """The system drops it when its process dies, so it is never stale."""
    return FileLock(journal / "lock", timeout=0, thread_local=False)


def _take(lock: BaseFileLock) -> bool:
    """False if a run holds it."""
    try:
        # Locking would bring back a folder that has just been removed.
        if Path(lock.lock_file).exists():
            lock.acquire()
    except Timeout:
        return False
    except OSError:
        # A folder that cannot be written to has no run going in it.
        pass
    return True


def _has_unsaved_shots(journal: Path) -> bool:
    return not (journal / _SAVED).exists() and bool(shot_files(journal))


def _has_started(journal: Path) -> bool:
    """A folder that is new and empty may belong to a run that is about to lock it."""
    has_header = (journal / _HEADER).exists() or (journal / _SAVED).exists()
    return has_header or time.time() - journal.stat().st_mtime > _STARTING_S


def _remove(journal: Path) -> None:
    """Only labrc's own files, and shots only once they are saved."""
    with suppress(OSError):
        # Unlike a glob, this fails if the folder cannot be listed.
        entries = list(journal.iterdir())
        shots = [path for path in entries if path.match(_SHOTS)]
        if shots and journal / _SAVED not in entries:
            return
        for path in (*shots, *journal.glob(".*.labrc-*.tmp")):
            path.unlink(missing_ok=True)
        for name in ("lock", _HEADER, _SAVED):
            (journal / name).unlink(missing_ok=True)
        journal.rmdir()


def _join(
    journal: Path,
    lock: BaseFileLock,
    output: Path,
    force: bool,
    progress: Progress,
    only: Shot | None = None,
) -> Path:
    paths = shot_files(journal)
    with files.write_errors_explained(output), files.temporary_beside(output) as temporary:
        with files.synced_file(temporary) as raw, hdf5_in(raw) as file:
            with checked.open_file(journal / _HEADER) as header:
                stimulus = read_stimulus(header)
                checked.write_attributes(file, checked.read_attributes(header))
            write_inputs(file, stimulus)
            shots = [only] if only else _readable_shots(paths, progress)
            count = write_shots(file, shots, stimulus.rows.washout)
            if not count:
                raise InputError(f"No shot in {journal} can be read. Restore it from a copy.")
        # A recording that lacks shots must never replace an older recording.
        output = _publish(temporary, output, force=force and count >= len(paths))
    with suppress(OSError):
        if count < len(paths):
            lock.release()
            kept = journal.rename(journal.with_suffix(".damaged"))
            progress.warn(f"The files of all {len(paths)} shots are kept in {kept}.")
        else:
            (journal / _HEADER).rename(journal / _SAVED)
            lock.release()
            _remove(journal)
    return output


def _readable_shots(paths: list[Path], progress: Progress) -> Iterator[Shot]:
    for done, path in enumerate(paths):
        progress.step("Joining the shots", done, len(paths))
        try:
            with checked.open_file(path) as file:
                shot = shot_in(checked_group(file, "shot"))
        except InputError as error:
            progress.warn(f"{error} That shot is left out.")
        else:
            yield shot


def _publish(temporary: Path, output: Path, *, force: bool) -> Path:
    if not force and output.is_file() and filecmp.cmp(temporary, output, shallow=False):
        # The crash came just after this same recording was saved.
        return output
    while True:
        free = output if force else files.free_path(output)
        # Another program may take the name first.
        with suppress(InputError):
            files.publish(temporary, free, force=force)
            return free
