"""Keeping damaged text away from the HDF5 library.

Text attributes lie in "global heap" collections, the one structure that HDF5 gives no checksum.
A wrong length in one can hang the library, so each is checked as it is read from the disk.
"""

import io
import os
import struct
from typing import Any

_SIGNATURE = b"GCOL\x01"
_SMALLEST_BYTES = 4096
_LARGEST_BYTES = 10**9
# The collection's header and each object's have the same shape: a number, and a size.
_HEADER = struct.Struct("<H6xQ")


class HeapCheckedFile(io.FileIO):
    """Blanks the signature of a damaged collection, which HDF5 then refuses cleanly."""

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view)
        if count >= _HEADER.size and view[:5] == _SIGNATURE and not self._is_whole(start):
            view[:5] = bytes(5)
        return count

    def _is_whole(self, start: int) -> bool:
        self.seek(start)
        _, size = _HEADER.unpack(self.read(_HEADER.size))
        room = min(os.fstat(self.fileno()).st_size - start, _LARGEST_BYTES)
        if not _SMALLEST_BYTES <= size <= room:
            return False
        objects = self.read(size - _HEADER.size)
        place = last_number = 0
        while place + _HEADER.size <= len(objects):
            number, length = _HEADER.unpack_from(objects, place)
            if number == 0:
                # The free space, which must reach exactly to the end.
                return bool(place + length == len(objects))
            if number <= last_number:
                return False
            place, last_number = place + _HEADER.size + -(-length // 8) * 8, number
        return place <= len(objects)
