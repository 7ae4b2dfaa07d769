"""Tables from other programs' HDF5 files, MATLAB's version 7.3 among them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.arrays import NUMBER_KINDS, StoredArray, array_columns
from labrc.formats.columns import Column
from labrc.formats.hdf5 import checked_dataset, open_hdf5

_PLAIN_CLASSES = (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING)


def read_hdf5(path: Path, variable: str | None, *, from_matlab: bool) -> list[Column]:
    with open_hdf5_arrays(path, variable, from_matlab=from_matlab) as arrays:
        return array_columns(path, arrays, variable)


@contextmanager
def open_hdf5_arrays(
    path: Path, variable: str | None, *, from_matlab: bool, with_text: bool = False
) -> Iterator[dict[str, StoredArray]]:
    arrays: dict[str, StoredArray] = {}

    def note(name: str | bytes, member: h5py.HLObject) -> None:
        if (
            not isinstance(name, str)
            or not isinstance(member, h5py.Dataset)
            or member.shape is None
        ):
            return
        if from_matlab and _is_matlab_internal(name, member):
            return
        is_text = with_text and h5py.check_string_dtype(member.dtype)
        if member.dtype.kind in NUMBER_KINDS + "c" or member.dtype.names or is_text:
            note_array(name, member)

    def note_array(name: str, dataset: h5py.Dataset) -> None:
        # MATLAB stores columns first, so its arrays look transposed from here.
        shape = dataset.shape[::-1] if from_matlab else dataset.shape
        load = partial(_load, file, name, transposed=from_matlab)
        arrays[name] = StoredArray(shape, load, partial(_attributes, dataset))

    with open_hdf5(path) as file:
        file.visititems(note)  # Follows hard links only.
        name = (variable or "").strip("/")
        if name in list(file) and not isinstance(file.get(name, getlink=True), h5py.HardLink):
            note_array(name, checked_dataset(file, name))
        yield arrays


def _attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    """The single numbers and texts on a dataset and on its group."""
    found = {}
    for attributes in (dataset.parent.attrs, dataset.attrs):
        for key in attributes:
            stored = attributes.get_id(key)
            is_plain = stored.get_type().get_class() in _PLAIN_CLASSES
            if is_plain and stored.shape in ((), (1,)):
                value = np.asarray(attributes[key]).item()
                found[key] = value.decode("latin-1") if isinstance(value, bytes) else value
    return found


def _is_matlab_internal(name: str, dataset: h5py.Dataset) -> bool:
    """Text, objects, empty arrays and sparse matrices are stored as plain numbers too."""
    if name.startswith("#") or {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs):
        return True
    return "MATLAB_sparse" in dataset.parent.attrs or dataset.attrs.get("MATLAB_class") == b"char"


def _load(file: h5py.File, name: str, *, transposed: bool) -> NDArray[Any]:
    dataset = checked_dataset(file, name)
    if dataset.dtype.names == ("real", "imag"):
        raise InputError(
            f"{file.filename}: '{name}' holds complex numbers. Save real ones instead."
        )
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr("utf-8", "replace")[...].tolist())
    values: NDArray[Any] = dataset[...]
    return values.T if transposed else values
