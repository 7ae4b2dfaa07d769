"""Tables from other programs' HDF5 files, MATLAB's version 7.3 among them."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.arrays import NUMBER_KINDS, StoredArray, array_columns
from labrc.formats.columns import Column
from labrc.formats.hdf5 import checked_dataset, open_hdf5


def read_hdf5(path: Path, variable: str | None, *, from_matlab: bool) -> list[Column]:
    arrays: dict[str, StoredArray] = {}

    def note(name: str | bytes, member: h5py.HLObject) -> None:
        if not isinstance(name, str) or not isinstance(member, h5py.Dataset) or not member.shape:
            return
        if from_matlab and _is_matlab_internal(name, member):
            return
        if member.dtype.kind in NUMBER_KINDS + "c" or member.dtype.names:
            note_array(name, member)

    def note_array(name: str, dataset: h5py.Dataset) -> None:
        # MATLAB stores columns first, so its arrays look transposed from here.
        shape = dataset.shape[::-1] if from_matlab else dataset.shape
        arrays[name] = StoredArray(shape, partial(_load, file, name, transposed=from_matlab))

    with open_hdf5(path) as file:
        file.visititems(note)  # Follows hard links only.
        name = (variable or "").strip("/")
        if name in list(file) and not isinstance(file.get(name, getlink=True), h5py.HardLink):
            note_array(name, checked_dataset(file, name))
        return array_columns(path, arrays, variable)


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
    values: NDArray[Any] = dataset[...]
    return values.T if transposed else values
