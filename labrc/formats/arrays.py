"""Tables from the named arrays in .npy, .npz, .mat and HDF5 files."""

import difflib
import math
import tokenize
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.columns import Column, Surroundings
from labrc.formats.decoding import file_size, open_binary

NUMBER_KINDS = "biuf"


@dataclass(frozen=True)
class StoredArray:
    """An array whose shape is known before it is read."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    attributes: Callable[[], Mapping[str, Any]] = dict
    """What the file states of it, such as a unit or a sample interval."""

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Without axes of length 1, so that a row vector is a column too."""
        return tuple(size for size in self.shape if size != 1)


def array_columns(
    path: Path, arrays: Mapping[str, StoredArray], variable: str | None
) -> list[Column]:
    """The named arrays, or else all vectors and matrices (of a named group) side by side."""
    arrays = {name: array for name, array in arrays.items() if array.shape or not name}
    listing = ", ".join(f"'{name}' {array.shape}" for name, array in list(arrays.items())[:30])
    group = f"{(variable or '').strip('/')}/"
    if inside := {name: array for name, array in arrays.items() if name.startswith(group)}:
        arrays, variable = inside, None
    if variable is None:
        names = [name for name, array in arrays.items() if len(array.table_shape) in (1, 2)]
        names = [name for name in names if 0 not in arrays[name].shape] or list(arrays)[:1]
    else:
        names = [variable] if variable in arrays else [n.strip(" /") for n in variable.split(",")]
    if not names:
        raise InputError(f"{path} holds no array of numbers. Save the data as a plain matrix.")
    # The last part of a path will do, where only one array ends so.
    ends = Counter(name.rpartition("/")[2] for name in arrays)
    paths = {end: name for name in arrays if ends[end := name.rpartition("/")[2]] == 1}
    names = [name if name in arrays else paths.get(name, name) for name in names]
    cases = Counter(name.casefold() for name in arrays)
    spelt = {name.casefold(): name for name in arrays if cases[name.casefold()] == 1}
    names = [name if name in arrays else spelt.get(name.casefold(), name) for name in names]
    for name in names:
        if name not in arrays:
            nearest = difflib.get_close_matches(name, arrays, n=1)
            hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
            raise InputError(f"{path} has no array '{name}'.{hint} It holds {listing or 'none'}.")
    shapes = [_checked_shape(path, name, arrays[name]) for name in names]
    if len({rows for rows, _ in shapes}) > 1:
        raise InputError(
            f"{path} holds arrays with different numbers of rows: {listing}. "
            "Set variable (--variable, or task.variable for a series) to the one to read, or to "
            "several with commas between."
        )
    rows, width = shapes[0][0], sum(width for _, width in shapes)
    limits.check_shape(path, rows, width)
    limits.check_memory(path, 8 * rows * width)
    passed_over = {
        key: _too_many_dimensions(path, name, array)
        for name, array in arrays.items()
        for key in (name, name.rpartition("/")[2])
        if len(array.table_shape) > 2
    }
    around = Surroundings(passed_over=passed_over)
    return [column for name in names for column in _columns(path, name, arrays[name], rows, around)]


@contextmanager
def open_npy(path: Path) -> Iterator[dict[str, StoredArray]]:
    with open_binary(path) as stream:
        array = _npy_array(str(path), partial(open_binary, path), stream, file_size(path))
    yield {"": array}


def read_npy(path: Path) -> list[Column]:
    with open_npy(path) as arrays:
        return array_columns(path, arrays, None)


def read_npz(path: Path, variable: str | None) -> list[Column]:
    with open_npz(path) as arrays:
        return array_columns(path, arrays, variable)


def columns_of(name: str, values: ArrayLike) -> list[Column]:
    """Of a vector or matrix in memory. `name` stands for it in messages."""
    array = np.asarray(values)
    return array_columns(Path(name), {"": StoredArray(array.shape, lambda: array)}, None)


@contextmanager
def open_npz(path: Path) -> Iterator[dict[str, StoredArray]]:
    arrays = {}
    with open_zip(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                with archive.open(member) as stream:
                    reopen = partial(archive.open, member)
                    arrays[name] = _npy_array(f"{path}: '{name}'", reopen, stream, member.file_size)
        yield arrays


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip archive whose members could really fit in it."""
    try:
        with open_binary(path) as stream, zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            limits.check_claim(path, sum(m.compress_size for m in members), file_size(path))
            for member in members:
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("unknown compression")
                room_bytes = member.compress_size * limits.MAX_DEFLATE_RATIO
                limits.check_claim(path, member.file_size, room_bytes)
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is cut short, damaged or locked with a password ({error}). Save it again."
        ) from None


def _npy_array(
    source: str, reopen: Callable[[], Any], stream: IO[bytes], size_bytes: int
) -> StoredArray:
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{source} has a damaged .npy header. Save it again.") from None
    start = stream.tell()

    def load() -> NDArray[Any]:
        if dtype.hasobject:
            raise InputError(
                f"{source} holds pickled Python objects, which labrc never loads. "
                "Save it as an array of floats."
            )
        count_bytes = math.prod(shape) * dtype.itemsize
        limits.check_claim(source, count_bytes, size_bytes - start)
        with reopen() as stream:
            stream.seek(start)
            content = stream.read(count_bytes)
        limits.check_claim(source, count_bytes, len(content))
        return np.ndarray(shape, dtype, content, order="F" if fortran_order else "C")

    return StoredArray(shape, load)


def _checked_shape(path: Path, name: str, array: StoredArray) -> tuple[int, int]:
    shape = array.table_shape
    if len(shape) > 2:
        raise InputError(_too_many_dimensions(path, name, array))
    if min(array.shape, default=1) < 1:
        raise InputError(
            f"{_source(path, name)} has shape {array.shape}. "
            "Save it as a vector, or as a matrix with one row for each step."
        )
    rows, width = (*shape, 1, 1)[:2]
    return rows, width


def _too_many_dimensions(path: Path, name: str, array: StoredArray) -> str:
    return (
        f"{_source(path, name)} has {len(array.shape)} dimensions, shape {array.shape}, and a "
        "table has one row for each step. If it holds (sequences, steps, nodes), reshape it to "
        f"lay them end to end, as with {name or 'X'}.reshape(-1, {array.shape[-1]}), and the "
        "input likewise. If each sequence has a label, set task.name=sequences instead."
    )


def _source(path: Path, name: str) -> str:
    return f"{path}: '{name}'" if name else str(path)


def _columns(
    path: Path, name: str, array: StoredArray, rows: int, surroundings: Surroundings
) -> Iterator[Column]:
    source = _source(path, name)
    matrix = array.load().reshape(rows, -1)
    unit = str(array.attributes().get("unit_string", ""))
    if matrix.dtype.names and matrix.shape[1] == 1:
        parts = [(field, matrix[field][:, 0]) for field in matrix.dtype.names]
    elif name and matrix.shape[1] == 1:
        parts = [(name, matrix[:, 0])]
    else:
        parts = [(f"{name}[{i}]" if name else str(i), part) for i, part in enumerate(matrix.T)]
    for part_name, part in parts:
        usable = part.dtype.kind in NUMBER_KINDS and part.ndim == 1
        kind = "complex numbers" if part.dtype.kind == "c" else f"values of type {part.dtype}"
        yield Column(
            name=part_name,
            values=part if usable else np.broadcast_to(np.nan, rows),
            locate=lambda row: f"{source}, row {row} (from 0)",
            unit=unit,
            first_cells=part.astype(str).tolist() if part.dtype.kind == "U" else (),
            surroundings=surroundings,
            aliases=(name, name.rpartition("/")[2]) if name else (),
            fault="" if usable else f"{source} holds {kind}. Save real numbers instead.",
        )
