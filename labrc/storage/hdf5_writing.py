"""Writing HDF5 so that a full disk or Ctrl-C is an exception and never a crash.

The library cannot close a file once a write has failed, so it is not told of the failure.
"""

import io
import os
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, BinaryIO

import h5py


@contextmanager
def hdf5_in(file: BinaryIO) -> Iterator[h5py.File]:
    guarded = _DeferredErrors(file)
    try:
        # The 1.10 layout has a checksum on every header and index.
        with (
            _interrupts_deferred(guarded),
            h5py.File(guarded, "w", libver=("v110", "v110"), track_order=True) as hdf5,
        ):
            yield hdf5
    finally:
        if guarded.error:
            raise guarded.error


class _DeferredErrors(io.RawIOBase):
    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: BaseException | None = None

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


@contextmanager
def _interrupts_deferred(guarded: _DeferredErrors) -> Iterator[None]:
    """What a signal's handler raises while HDF5 is at work waits until the file is closed."""
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            guarded.error = error
            modules = [str(f.f_globals.get("__name__")) for f, _ in traceback.walk_stack(frame)]
            in_hdf5 = any(module.startswith(("h5py", __name__)) for module in modules)
            # Raised within contextlib, it could skip the closing of the file.
            if not in_hdf5 and modules[0] not in ("contextlib", "weakref"):
                raise

    try:
        # Only the main thread may set handlers, and only it is interrupted.
        if threading.current_thread() is threading.main_thread():
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, handle)
        yield
    finally:
        for replaced, handler in handlers.items():
            signal.signal(replaced, handler)
