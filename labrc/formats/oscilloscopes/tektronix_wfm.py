"""Tektronix .wfm, versions 1 to 3, with any number of FastFrame frames."""

import re
from typing import NamedTuple

import numpy as np

from labrc.formats.binary import BinaryFile
from labrc.formats.oscilloscopes.traces import (
    FileTrace,
    LogicTrace,
    NamedTraces,
    check_time_axis,
    damaged,
    on_rail,
)
from labrc.progress import Progress


class _Offsets(NamedTuple):
    vertical: int
    horizontal: int
    first_frame: int


_OFFSETS = {
    b"1": _Offsets(166, 478, 766),
    b"2": _Offsets(168, 480, 768),
    b"3": _Offsets(168, 488, 784),
}
_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_VECTOR, _DIGITAL = 2, 6
_MIN_MAX = 1
_TRIGGER_BYTES, _CURVE_BYTES = 24, 30
_METADATA_BYTES = 1 << 16


def recognises(start: bytes) -> bool:
    return bool(re.match(rb"(\x0f\x0f|\xf0\xf0):WFM#00\d", start))


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    order = "<" if file.read(0, 1) == b"\x0f" else ">"
    if (offsets := _OFFSETS.get(file.read(9, 1))) is None:
        raise damaged(file.path, f"its version is {file.text(3, 7)}")
    point_bytes, data_offset = file.unpack(f"{order}BI", 15)
    frames = 1 + file.unpack(f"{order}I", 72)[0]
    (data_type,) = file.unpack(f"{order}i", 122)
    scale, offset_v = file.unpack(f"{order}2d", offsets.vertical)
    type_code, storage = file.unpack(f"{order}2I", offsets.vertical + 72)
    dt_s, t0_s = file.unpack(f"{order}2d", offsets.horizontal)
    check_time_axis(file.path, file.text(offsets.horizontal + 20, 20))
    if data_type not in (_VECTOR, _DIGITAL) or type_code >= len(_TYPES) or storage > _MIN_MAX:
        raise damaged(file.path, "it holds something other than samples against time")
    is_logic = data_type == _DIGITAL
    dtype = np.dtype(order + _TYPES[type_code].replace("i", "u" if is_logic else "i"))

    # Each frame has the same run-in and run-out points, which are there for interpolation.
    start, stop, _, frame_bytes = file.unpack(
        f"{order}4I", offsets.first_frame + _TRIGGER_BYTES + 14
    )
    sizes_fit = dtype.itemsize == point_bytes and not any(
        n % point_bytes for n in (start, stop, frame_bytes)
    )
    if not sizes_fit or not start < stop <= frame_bytes:
        raise damaged(
            file.path, f"its samples lie at bytes {start:,} to {stop:,} of {frame_bytes:,}"
        )
    record = file.array(data_offset, dtype, frames * frame_bytes // point_bytes).reshape(frames, -1)
    codes = record[:, start // point_bytes : stop // point_bytes].ravel()
    end = data_offset + frames * frame_bytes
    if b"IQ_" in file.read(end, min(_METADATA_BYTES, file.size_bytes - end)):
        raise damaged(file.path, "it holds I/Q pairs")

    name = file.text(40, 32) or "waveform"
    trace = (LogicTrace if is_logic else FileTrace)(
        codes=codes,
        dt_s=dt_s,
        t0_s=t0_s,
        volts_per_code=1.0 if is_logic else scale,
        offset_v=0.0 if is_logic else offset_v,
        clipped=not is_logic and on_rail(codes),
        kind="envelope" if storage == _MIN_MAX else "samples",
        unit=file.text(offsets.vertical + 20, 20),
        segment_times_s=_frame_times_s(file, order, offsets.first_frame, frames),
    )
    return [(name, trace)]


def _frame_times_s(
    file: BinaryFile, order: str, first_frame: int, frames: int
) -> tuple[float, ...]:
    if frames == 1:
        return ()
    later = first_frame + _TRIGGER_BYTES + _CURVE_BYTES
    file.check(later, (frames - 1) * (_TRIGGER_BYTES + _CURVE_BYTES))
    offsets = [first_frame, *range(later, later + (frames - 1) * _TRIGGER_BYTES, _TRIGGER_BYTES)]
    stamps = [file.unpack(f"{order}di", offset + 12) for offset in offsets]
    # Whole seconds are subtracted apart, or their size would swallow the fractions.
    return tuple((whole - stamps[0][1]) + (part - stamps[0][0]) for part, whole in stamps)
