"""Writing a file whole or not at all, and never over another without being told to."""

import errno
import itertools
import os
import platform
import re
import secrets
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import h5py
import psutil

from labrc.errors import InputError
from labrc.storage.hdf5_writing import hdf5_in
from labrc.support.memory import size_text

# A temporary file names its computer and process, so that it is known when nobody needs it.
_COMPUTER = f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"
_TEMPORARY = re.compile(rf"\..*\.labrc-{_COMPUTER}-(\d{{1,9}})-[0-9a-f]{{8}}\.tmp")

_OTHER_FORMATS = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".npy", ".npz", ".mat"),
    *(".toml", ".json", ".html", ".png", ".svg", ".pdf"),
)


def require_hdf5_name(path: Path) -> None:
    """An ending that promises another format would mislead people and programs."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{path} would hold HDF5, not {path.suffix}. End its name in .h5; "
            "`labrc export` turns that file into .csv, .npz or .mat."
        )


def require_writable(path: Path, *, force: bool = False, size_bytes: float = 0) -> None:
    """Refuse now an output that could not be saved later. Makes and tidies its folder."""
    with write_errors_explained(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Choose another name.")
        if os.path.lexists(path) and not force:
            raise _exists(path)
        make_folder(path.parent)
        _remove_abandoned(path.parent)
        with temporary_beside(path) as probe:
            probe.touch()
        free_bytes = shutil.disk_usage(path.parent).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{path} needs about {size_text(size_bytes)} while it is written, and its disk has "
            f"{size_text(free_bytes)} free. Make room, or save to another disk."
        )


def require_apart(output: Path, sources: Iterable[str | os.PathLike[str] | None]) -> None:
    """Not even `force` may replace what the output is made from."""
    for source in (Path(source) for source in sources if source):
        with write_errors_explained(output):
            both_exist = output.exists() and source.exists()
            same = output.samefile(source) if both_exist else _spelt_alike(output, source)
        if same:
            raise InputError(f"{output} is also one of this command's files. Choose another name.")


def _spelt_alike(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


def make_folder(folder: Path) -> None:
    """With its parents, each of which then survives a power cut."""
    missing = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    folder.mkdir(parents=True, exist_ok=True)
    for made in missing:
        sync_folder(made.parent)


def free_path(path: Path) -> Path:
    """`path` if no file has that name, else the first of `name-2`, `name-3`... that is free."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


def dated_path(name: str, folder: Path = Path("recordings")) -> Path:
    """For a recording that the user has not named."""
    return free_path(folder / f"{name}-{datetime.now():%Y%m%d-%H%M%S}.h5")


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
    with write_errors_explained(path), temporary_beside(path) as temporary:
        with synced_file(temporary) as file:
            yield file
        publish(temporary, path, force=force)


def write_text(path: Path, text: str, *, force: bool = False) -> None:
    with new_file(path, force=force) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


@contextmanager
def new_hdf5(path: Path, *, force: bool = False) -> Iterator[h5py.File]:
    with new_file(path, force=force) as file, hdf5_in(file) as hdf5:
        yield hdf5


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """A free, hidden name. Whatever still has it afterwards is removed."""
    unique = f"labrc-{_COMPUTER}-{os.getpid()}-{secrets.token_hex(4)}"
    temporary = path.with_name(f".{path.name[:40]}.{unique}.tmp")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def synced_file(path: Path) -> Iterator[BinaryIO]:
    with path.open("x+b") as file:
        yield file
        file.flush()
        _sync(file.fileno())


def publish(temporary: Path, path: Path, *, force: bool) -> None:
    """Give a finished file from `temporary_beside` its name, in one step, on the disk."""
    if force:
        temporary.replace(path)
    else:
        try:
            # Unlike a rename, this fails if another program has just taken the name.
            os.link(temporary, path)
        except OSError:
            # FAT and some network disks have no hard links.
            if os.path.lexists(path):
                raise _exists(path) from None
            temporary.rename(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows and some network disks cannot sync a folder, which is no fault of the disk.
        if error.errno in (errno.EIO, errno.ENOSPC):
            raise


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the data in the drive's own cache.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _remove_abandoned(folder: Path) -> None:
    """What a labrc that was killed was writing at that moment."""
    for path in folder.glob(".*.tmp"):
        if (match := _TEMPORARY.fullmatch(path.name)) and not psutil.pid_exists(int(match[1])):
            with suppress(OSError):
                path.unlink()


def _exists(path: Path) -> InputError:
    return InputError(f"{path} already exists. Choose another name, or add --force to replace it.")
