"""HDF5 in which every value has a checksum, under a named and versioned format."""

import hashlib
import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_dataset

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


def format_of(file: h5py.File) -> str | None:
    name = file.attrs.get("format")
    return name if isinstance(name, str) else None


def require_format(file: h5py.File, format_name: str, newest: int, kind: str, cure: str) -> None:
    if format_of(file) != format_name:
        raise InputError(f"{file.filename} is HDF5, but not a labrc {kind}. {cure}")
    found = file.attrs.get("format_version")
    if not isinstance(found, int | np.integer) or found < 1:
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
    return group.create_dataset(
        name, data=values, chunks=(rows, *values.shape[1:]), fletcher32=True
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
    attributes = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in node.attrs.items()
    }
    if missing := [key for key in required if key not in attributes]:
        raise damaged(node, f"{node.name} lacks {', '.join(missing)}")
    if isinstance(seal := attributes.pop(_DIGEST, None), bytes):
        # The digest names its attributes, so that a user may add others.
        digest, _, keys = seal.decode(errors="replace").partition(" ")
        if digest != _digest({key: str(attributes.get(key)) for key in keys.split(",")}):
            raise damaged(node, f"the text stored on {node.name} does not match its checksum")
    return attributes


def _digest(texts: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()
