"""Writing HDF5 so that a full disk or Ctrl-C is an exception and never a crash.

The library cannot close a file once a write has failed, so it is not told of the failure.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py

from labrc.storage.signals import interrupts_deferred_within


@contextmanager
def hdf5_in(file: BinaryIO) -> Iterator[h5py.File]:
    guarded = _DeferredErrors(file)
    try:
        # The 1.10 layout has a checksum on every header and index.
        with (
            interrupts_deferred_within("h5py", __name__),
            h5py.File(guarded, "w", libver=("v110", "v110"), track_order=True) as hdf5,
        ):
            _keep_headers_in_memory(hdf5)
            yield hdf5
    finally:
        # Left in place, the error's traceback makes a cycle through HDF5, which crashes at exit.
        error, guarded.error = guarded.error, None
        if error:
            raise error


def _keep_headers_in_memory(hdf5: h5py.File) -> None:
    """Else HDF5 would write some out early, and read back what a full disk never took."""
    cache = hdf5.id.get_mdc_config()
    cache.incr_mode = cache.flash_incr_mode = cache.decr_mode = cache.evictions_enabled = 0
    hdf5.id.set_mdc_config(cache)


class _DeferredErrors(io.RawIOBase):
    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)
