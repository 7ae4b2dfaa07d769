"""Writing a file whole or not at all, and never over another without being told to."""

import io
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from labrc.errors import InputError
from labrc.memory import size_text


def require_writable(path: Path, *, force: bool = False, size_bytes: float = 0) -> None:
    """Refuse now an output that could not be saved later. Makes its folder."""
    with write_errors_explained(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Choose another name.")
        if os.path.lexists(path) and not force:
            raise _exists(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _temporary_beside(path)
        probe.touch()
        probe.unlink()
        free_bytes = shutil.disk_usage(path.parent).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{path} needs about {size_text(size_bytes)} while it is written, and its disk has "
            f"{size_text(free_bytes)} free. Make room, or save to another disk."
        )


def free_path(path: Path) -> Path:
    """`path` if no file has that name, else the first of `name-2`, `name-3`... that is free."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


@contextmanager
def write_errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "a file stands where its folder should be"
        if not isinstance(error, FileExistsError | NotADirectoryError):
            reason = error.strerror or str(error)
        raise InputError(
            f"Cannot write {path}: {reason}. Save to a folder that you may write in and that "
            "has room."
        ) from error


@contextmanager
def new_file(path: Path, *, force: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on the disk."""
    require_writable(path, force=force)
    temporary = _temporary_beside(path)
    try:
        with write_errors_explained(path):
            with temporary.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            publish(temporary, path, force=force)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, force: bool = False) -> None:
    with new_file(path, force=force) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


@contextmanager
def new_hdf5(path: Path, *, force: bool = False) -> Iterator[h5py.File]:
    with new_file(path, force=force) as file:
        guarded = _DeferredErrors(file)
        try:
            # The 1.10 layout has a checksum on every header and index.
            with h5py.File(guarded, "w", libver=("v110", "v110"), track_order=True) as hdf5:
                yield hdf5
        finally:
            if guarded.error:
                raise guarded.error


def publish(temporary: Path, path: Path, *, force: bool) -> None:
    """Give a finished file its name, in one step that survives a power cut."""
    if force:
        temporary.replace(path)
    else:
        try:
            # Unlike a rename, this fails if another program has just taken the name.
            os.link(temporary, path)
            temporary.unlink()
        except OSError:
            # FAT and some network disks have no hard links.
            if os.path.lexists(path):
                raise _exists(path) from None
            temporary.rename(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    # Windows and some network disks cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}.tmp")


def _exists(path: Path) -> InputError:
    return InputError(f"{path} already exists. Choose another name, or add --force to replace it.")


class _DeferredErrors(io.RawIOBase):
    """Hides a full disk from HDF5, which cannot close a file after a failed write."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)
