"""Reads at offsets that a file's own header gives, each checked against the file's size."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from labrc.formats import limits
from labrc.formats.decoding import file_size, open_binary


@dataclass(frozen=True)
class BinaryFile:
    path: Path
    stream: BinaryIO
    size_bytes: int

    def check(self, offset: int, count_bytes: int) -> None:
        for claimed_bytes in (offset + count_bytes, offset, count_bytes):
            limits.check_claim(self.path, claimed_bytes, self.size_bytes)

    def read(self, offset: int, count_bytes: int) -> bytes:
        self.check(offset, count_bytes)
        limits.check_memory(self.path, count_bytes)
        self.stream.seek(offset)
        content = self.stream.read(count_bytes)
        limits.check_claim(self.path, count_bytes, len(content))
        return content

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout)))

    def text(self, offset: int, count_bytes: int) -> str:
        return self.read(offset, count_bytes).partition(b"\0")[0].decode("latin-1").strip()

    def array(self, offset: int, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """In this computer's byte order."""
        dtype = np.dtype(dtype)
        self.check(offset, count * dtype.itemsize)
        limits.check_shape(self.path, count)
        values = np.frombuffer(self.read(offset, count * dtype.itemsize), dtype)
        return values.astype(dtype.newbyteorder("="), copy=False)


@contextmanager
def open_checked(path: Path) -> Iterator[BinaryFile]:
    with open_binary(path) as stream:
        yield BinaryFile(path, stream, file_size(path))
