"""Read HDF5 files that may be foreign, damaged, or in use by another program."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.decoding import read_start

_MAX_SOFT_LINKS = 16
# h5py reports damage as any of these, depending on which structure was hit.
_H5PY_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError)


@contextmanager
def open_hdf5(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Open for reading, without a lock. Whatever h5py raises inside becomes an `InputError`."""
    path = Path(path)
    read_start(path)
    try:
        if not h5py.is_hdf5(path):
            raise InputError(
                f"{path} is not an HDF5 file, as recordings and readouts are. `labrc import` makes "
                "a recording from a table or a scope file, and `labrc run` from an experiment."
            )
        with _open(path) as file:
            yield file
    except _H5PY_ERRORS as error:
        if not _raised_by_h5py(error):
            raise
        raise InputError(
            f"{path} is cut short or damaged ({error}). Restore it from a copy."
        ) from error


def checked_group(group: h5py.Group, name: str) -> h5py.Group:
    """`group[name]`, if that is a group in this same file."""
    member = _member(group, name)
    if not isinstance(member, h5py.Group):
        raise InputError(f"{group.file.filename}: '{name}' is not a group. Check the file.")
    return member


def checked_dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """`group[name]`, if that is a dataset held whole in this same file and within the limits."""
    dataset = _member(group, name)
    source = f"{group.file.filename}: '{name}'"
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{source} is not an array. Name a dataset that holds values.")
    if dataset.is_virtual or dataset.external:
        raise _leads_elsewhere(source)
    count = math.prod(dataset.shape)
    longest = max(dataset.shape, default=1)
    limits.check_shape(source, longest, count // max(1, longest))
    stored_bytes = dataset.id.get_storage_size()
    limits.check_claim(source, stored_bytes, dataset.file.id.get_filesize())
    claimed_bytes = count * dataset.id.get_type().get_size()
    if dataset.chunks:
        _check_chunks(source, dataset)
    packed = dataset.id.get_create_plist().get_nfilters() > 0
    limits.check_claim(
        source, claimed_bytes, stored_bytes * (limits.MAX_DEFLATE_RATIO if packed else 1)
    )
    limits.check_memory(source, claimed_bytes)
    return dataset


def _check_chunks(source: str, dataset: h5py.Dataset) -> None:
    """HDF5 would read a chunk that was never written as zeros."""
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    needed = math.prod(-(-size // side) for size, side in sides)
    if (written := dataset.id.get_num_chunks()) < needed:
        raise InputError(
            f"{source} has shape {dataset.shape}, but only {written:,} of its {needed:,} chunks "
            "were written. Save it again, whole."
        )


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        # HDF5 shares one handle on a file within a process, and its settings must then agree.
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


def _member(group: h5py.Group, name: str) -> h5py.HLObject:
    """Walk the path one link at a time, so that HDF5 never follows one out of the file."""
    source = f"{group.file.filename}: '{name}'"
    here = group.file["/"] if name.startswith("/") else group
    steps = name.split("/")
    soft_links = 0
    while steps:
        step = steps.pop(0)
        if step in ("", "."):
            continue
        link = here.get(step, getlink=True) if isinstance(here, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            here = here[step]
        elif isinstance(link, h5py.ExternalLink):
            raise _leads_elsewhere(source)
        elif isinstance(link, h5py.SoftLink) and soft_links < _MAX_SOFT_LINKS:
            soft_links += 1
            steps = link.path.split("/") + steps
            here = group.file["/"] if link.path.startswith("/") else here
        else:
            raise InputError(f"{source} is missing. Check the name, and that the file is whole.")
    return here


def _leads_elsewhere(source: str) -> InputError:
    return InputError(
        f"{source} refers to data in another file, which labrc does not follow. "
        "Read that file itself, or copy the data into this one."
    )


def _raised_by_h5py(error: BaseException) -> bool:
    frames = error.__traceback__
    while frames:
        if frames.tb_frame.f_globals.get("__name__", "").partition(".")[0] == "h5py":
            return True
        frames = frames.tb_next
    return False
