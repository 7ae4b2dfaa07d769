"""HDF5 in which every value has a checksum, under a named and versioned format."""

import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_dataset, open_hdf5
from labrc.storage.signals import interrupts_deferred_within
from labrc.storage.text_heap import HeapCheckedFile

_CHUNK_VALUES = 2**17
_DIGEST = "text_sha256"


def stamp(format_name: str, format_version: int) -> dict[str, Any]:
    """The root attributes that every labrc file starts with."""
    return {
        "format": format_name,
        "format_version": format_version,
        "program_version": version("labrc"),
        "created_utc": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    }


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Open for reading, without a lock. Damage of any kind becomes an `InputError`."""
    deferred = interrupts_deferred_within(HeapCheckedFile.__module__)
    with deferred, open_hdf5(path), HeapCheckedFile(path) as source:
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, source)
        try:
            identifier = h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access)
        finally:
            # It holds `source`, and HDF5 would crash at exit if a traceback had kept it alive.
            del access
        with h5py.File(identifier) as file:
            yield file


def format_of(file: h5py.File) -> str | None:
    """The name in `stamp`, or None for another program's file."""
    name = file.attrs["format"] if _kind(file, "format") == "O" else None
    if isinstance(name, str) and name.partition("-")[0] == "labrc":
        return name
    # A file of ours whose name is damaged must not pass for a foreign one.
    _sealed_texts(file)
    return None


def require_format(file: h5py.File, format_name: str, newest: int, kind: str, cure: str) -> None:
    if (name := format_of(file)) != format_name:
        _sealed_texts(file)
        what = f"has the format {name!r}, and is" if name else "is HDF5, but"
        raise InputError(f"{file.filename} {what} not a labrc {kind}. {cure}")
    found = file.attrs["format_version"] if _kind(file, "format_version") in ("i", "u") else 0
    if found < 1:
        raise damaged(file, "it has no format_version")
    if found > newest:
        raise InputError(
            f"{file.filename} has {kind} format version {found}, and this labrc reads up to "
            f"version {newest}. Install a newer labrc."
        )


def damaged(node: h5py.HLObject, detail: str) -> InputError:
    return InputError(f"{node.file.filename} is damaged: {detail}. Restore it from a copy.")


def member_name(name: str) -> str:
    """A user's text as one step of an HDF5 path; `urllib.parse.unquote` undoes it."""
    if name == ".":
        return "%2E"
    return "".join(quote(char, safe="") if char in "%/\0" else char for char in name)


def write_array(group: h5py.Group, name: str, values: NDArray[Any]) -> h5py.Dataset:
    rows = max(1, min(len(values), _CHUNK_VALUES // math.prod(values.shape[1:])))
    # Fletcher-32 passes a chunk that was wiped to zeros. Gzip does not, and level 0 only copies.
    return group.create_dataset(
        name,
        data=values,
        chunks=(rows, *values.shape[1:]),
        compression="gzip",
        compression_opts=0,
        fletcher32=True,
    )


def read_array(group: h5py.Group, name: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    """`shape` has None where any length will do."""
    dataset = checked_dataset(group, name)
    fits = len(dataset.shape) == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, dataset.shape, strict=True)
    )
    if not fits or dataset.dtype.kind not in "iuf":
        raise damaged(group, f"{dataset.name} holds {dataset.dtype} of shape {dataset.shape}")
    values: NDArray[Any] = dataset[()]
    return values


def write_attributes(node: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    """HDF5 keeps text outside its checksummed headers, so text gets a digest of its own."""
    texts = {
        key: value.replace("\0", "").encode("utf-8", "backslashreplace").decode()
        for key, value in attributes.items()
        if isinstance(value, str)
    }
    node.attrs.update({**attributes, **texts})
    if texts:
        node.attrs[_DIGEST] = np.bytes_(f"{_digest(texts)} {','.join(texts)}")


def read_attributes(node: h5py.HLObject, required: tuple[str, ...] = ()) -> dict[str, Any]:
    """Single numbers, and the text that labrc wrote. Whatever else a user added is passed over."""
    texts = _sealed_texts(node)
    attributes = {
        key: texts[key] if key in texts else node.attrs[key].item()
        for key in node.attrs
        if key in texts or (isinstance(key, str) and _kind(node, key) in ("b", "i", "u", "f"))
    }
    if missing := [key for key in required if key not in attributes]:
        raise damaged(node, f"{node.name} lacks {', '.join(missing)}")
    return attributes


def _kind(node: h5py.HLObject, key: str) -> str | None:
    """NumPy's letter for the type of an attribute that is a single value, found unread."""
    if key not in node.attrs:
        return None
    attribute = node.attrs.get_id(key)
    try:
        return attribute.dtype.kind if attribute.shape == () else None
    except (TypeError, ValueError):
        return None


def _sealed_texts(node: h5py.HLObject) -> dict[str, str]:
    if _kind(node, _DIGEST) != "S":
        return {}
    # The digest names its attributes, so that a user may add others.
    digest, _, keys = node.attrs[_DIGEST].decode(errors="replace").partition(" ")
    texts = {key: str(node.attrs[key]) for key in keys.split(",") if key and key in node.attrs}
    if digest != _digest(texts):
        raise damaged(node, f"the text stored on {node.name} does not match its checksum")
    return texts


def _digest(texts: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()
