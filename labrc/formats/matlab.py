"""The numeric arrays in a MATLAB file of level 4 or 5 (saved with -v4, -v6 or -v7).

SciPy's reader trusts the type codes and sizes in a file, and a damaged one can crash it.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.arrays import StoredArray, array_columns
from labrc.formats.binary import BinaryFile, open_checked
from labrc.formats.columns import Column

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 2, range(6, 16), 0x800
_CELL_CLASS, _CHAR_CLASS = 1, 4
_ENCODINGS = {2: "latin-1", 4: "utf-16-{}", 16: "utf-8", 17: "utf-16-{}", 18: "utf-32-{}"}
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_DESCRIPTION_BYTES = 1024
_MAX_DEPTH = 20
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LEVEL_4_HEADER_BYTES = 20


def level_4_order(start: bytes) -> str | None:
    """The byte order, if a file starts as one of level 4, which has no signature."""
    for order, machine in (("<", 0), (">", 1000)):
        if len(start) > _LEVEL_4_HEADER_BYTES:
            kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start)
            name = start[_LEVEL_4_HEADER_BYTES:][:length]
            is_named = re.fullmatch(rb"[A-Za-z_][ -~]*\0", name)
            if 0 <= kind - machine <= 52 and is_complex <= 1 and is_named:
                return order
    return None


def read_mat(path: Path, variable: str | None) -> list[Column]:
    with open_mat(path) as arrays:
        return array_columns(path, arrays, variable)


@contextmanager
def open_mat(path: Path, *, with_text: bool = False) -> Iterator[dict[str, StoredArray]]:
    """Fields of a struct are named "struct/field", as they are in a version 7.3 file.

    `with_text` adds the matrices of characters and the cell arrays, as vectors of text.
    """
    try:
        with open_checked(path) as file:
            if order := level_4_order(file.read(0, min(file.size_bytes, _HEADER_BYTES))):
                yield dict(_level_4_variables(file, order))
            else:
                order = ">" if file.read(_HEADER_BYTES - 2, 2) == b"MI" else "<"
                yield dict(_variables(file, order, with_text))
    except InputError:
        raise
    except (struct.error, zlib.error, ValueError, LookupError, StopIteration, RuntimeError):
        raise InputError(f"{path} is a damaged MATLAB file. Save it again.") from None


def _level_4_variables(file: BinaryFile, order: str) -> Iterator[tuple[str, StoredArray]]:
    offset = 0
    while offset < file.size_bytes:
        kind, rows, columns, is_complex, length = file.unpack(f"{order}5I", offset)
        if kind % 1000 > 52 or is_complex > 1 or not length:
            raise ValueError(kind)
        dtype = np.dtype(order + _LEVEL_4_TYPES[kind // 10 % 10])
        name = file.text(offset + _LEVEL_4_HEADER_BYTES, length)
        offset += _LEVEL_4_HEADER_BYTES + length
        size = rows * columns * dtype.itemsize * (1 + is_complex)
        file.check(offset, size)
        if kind % 10 == 0:  # Else it is text, or sparse.
            shape = (rows, columns)
            load = partial(_level_4_values, file, offset, dtype, shape, bool(is_complex))
            yield name, StoredArray(shape, load)
        offset += size


def _level_4_values(
    file: BinaryFile, offset: int, dtype: np.dtype[Any], shape: tuple[int, int], is_complex: bool
) -> NDArray[Any]:
    if is_complex:
        return np.broadcast_to(np.complex64(np.nan), shape)
    return file.array(offset, dtype, math.prod(shape)).reshape(shape, order="F")


def _variables(file: BinaryFile, order: str, with_text: bool) -> Iterator[tuple[str, StoredArray]]:
    offset = _HEADER_BYTES
    while offset < file.size_bytes:
        kind, size = file.unpack(f"{order}II", offset)
        file.check(offset + 8, size)
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(kind)
        fetch = partial(_inflate, file, order) if kind == _COMPRESSED else partial(_copy, file)
        yield from _arrays(partial(fetch, offset + 8, size), order, (), None)
        if with_text:
            yield from _text_vectors(partial(fetch, offset + 8, size), order)
        offset += 8 + size


def _copy(file: BinaryFile, offset: int, size: int, whole: bool) -> memoryview:
    return memoryview(file.read(offset, size if whole else min(size, _DESCRIPTION_BYTES)))


def _inflate(file: BinaryFile, order: str, offset: int, size: int, whole: bool) -> memoryview:
    inflater = zlib.decompressobj()
    packed = file.read(offset, size if whole else min(size, 4 * _DESCRIPTION_BYTES))
    _, claimed_bytes = struct.unpack(f"{order}II", inflater.decompress(packed, 8))
    limits.check_claim(file.path, claimed_bytes, size * limits.MAX_DEFLATE_RATIO)
    if whole:
        limits.check_memory(file.path, claimed_bytes)
    wanted_bytes = claimed_bytes + 8 if whole else _DESCRIPTION_BYTES
    content = inflater.decompress(inflater.unconsumed_tail, wanted_bytes)
    if whole and not inflater.eof:
        raise ValueError("no checksum")
    return memoryview(content)


def _arrays(
    fetch: Callable[[bool], memoryview], order: str, parents: tuple[str, ...], name: str | None
) -> Iterator[tuple[str, StoredArray]]:
    """The array in one matrix element, or those in its fields. `fetch(False)` gives its start."""
    if not (start := fetch(False)):
        return
    elements = _elements(start, order)
    (flags,) = struct.unpack_from(f"{order}I", next(elements)[1])
    if flags & 0xFF not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
        return
    shape = tuple(np.frombuffer(next(elements)[1], f"{order}i4").tolist())
    names = (*parents, name or bytes(next(elements)[1]).decode("latin-1"))
    if flags & 0xFF in _NUMERIC_CLASSES:
        # MATLAB keeps its own bookkeeping in an array without a name.
        if names[0]:
            yield (
                "/".join(names),
                StoredArray(shape, lambda: _values(fetch(True), order, shape, flags)),
            )
    elif math.prod(shape) == 1 and len(names) < _MAX_DEPTH:
        _, _, _, (_, length), (_, labels), *fields = _elements(fetch(True), order)
        (step,) = struct.unpack(f"{order}i", length)
        for index, (_, field) in enumerate(fields):
            label = bytes(labels[index * step : (index + 1) * step]).partition(b"\0")[0]
            yield from _arrays(partial(_held, field), order, names, label.decode("latin-1"))


def _text_vectors(
    fetch: Callable[[bool], memoryview], order: str
) -> Iterator[tuple[str, StoredArray]]:
    if not (start := fetch(False)):
        return
    elements = _elements(start, order)
    kind = struct.unpack_from(f"{order}I", next(elements)[1])[0] & 0xFF
    if kind in (_CELL_CLASS, _CHAR_CLASS):
        shape = np.frombuffer(next(elements)[1], f"{order}i4").tolist()
        count = math.prod(shape) if kind == _CELL_CLASS else shape[0]
        name = bytes(next(elements)[1]).decode("latin-1")
        yield name, StoredArray((count,), lambda: np.array(_texts(fetch(True), order)))


def _texts(content: memoryview, order: str, *, in_cell: bool = False) -> list[str | None]:
    """A matrix's rows, or each cell's one row. None stands for a cell that holds anything else."""
    (_, flags), (_, shape), _, *parts = _elements(content, order)
    kind = struct.unpack_from(f"{order}I", flags)[0] & 0xFF
    if kind == _CELL_CLASS and not in_cell:
        cells = (_texts(cell, order, in_cell=True) if cell else [] for _, cell in parts)
        return [rows[0] if len(rows) == 1 else None for rows in cells]
    if kind != _CHAR_CLASS:
        return []
    ((code, coded),), (row_count,) = parts, struct.unpack_from(f"{order}i", shape)
    text = bytes(coded).decode(_ENCODINGS[code].format("le" if order == "<" else "be"))
    return [text[row::row_count] for row in range(min(row_count, len(text)))]


def _held(content: memoryview, whole: bool) -> memoryview:
    return content


def _values(content: memoryview, order: str, shape: tuple[int, ...], flags: int) -> NDArray[Any]:
    if flags & _COMPLEX_FLAG:
        return np.broadcast_to(np.complex64(np.nan), shape)
    _, _, _, (kind, values) = _elements(content, order)
    return np.frombuffer(values, order + _TYPES[kind]).reshape(shape, order="F")


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    offset = 0
    while offset + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, offset)
        if kind >> 16:  # Up to four bytes share the eight of their tag.
            yield kind & 0xFFFF, content[offset + 4 : offset + 4 + min(4, kind >> 16)]
            offset += 8
        else:
            yield kind, content[offset + 8 : offset + 8 + size]
            offset += 8 + size + -size % 8
