"""Keysight and Agilent .bin ("AG"), and the Rigol .bin ("RG") that follows its layout."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.binary import BinaryFile
from labrc.formats.oscilloscopes.traces import (
    FileTrace,
    LogicTrace,
    NamedTraces,
    check_time_axis,
    damaged,
)
from labrc.progress import Progress

_SHORT_HEADER_BYTES, _SEGMENT_HEADER_BYTES = 128, 140
_PEAK_DETECT, _HISTOGRAMS, _LOGIC = 2, (4, 5), 6
_SUFFIX_OF_BUFFER = {1: "", 2: " max", 3: " min"}
_FIXED_SIZE_BYTES = 4168
_VOLTS = 1
_UNITS = {3: "constant", 4: "A", 5: "dB", 6: "Hz"}


class _Buffer(NamedTuple):
    values: NDArray[Any]
    dt_s: float
    t0_s: float
    unit: str
    is_logic: bool
    is_peak_detect: bool
    segment: int
    time_tag_s: float


def recognises(start: bytes) -> bool:
    return bool(re.match(rb"(AG|RG)\d\d", start)) and b"\0" in start[4:16]


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    from_rigol = file.read(0, 2) == b"RG"
    wide = file.read(2, 2) == b"03"
    (count,) = file.unpack("<I", 12 if wide else 8)
    offset = 16 if wide else 12
    file.check(offset, count * _SHORT_HEADER_BYTES)
    if from_rigol and count == 1 and file.unpack("<I", 4) == (_FIXED_SIZE_BYTES,):
        _require_fixed_size(file)
    channels: list[tuple[str, list[_Buffer]]] = []
    latest: dict[str, list[_Buffer]] = {}
    for _ in range(count):
        buffers, offset = _read_waveform(file, offset, wide=wide, from_rigol=from_rigol)
        for label, buffer in buffers:
            if label not in latest or buffer.segment <= latest[label][-1].segment:
                latest[label] = []
                channels.append((label or f"CH{len(channels) + 1}", latest[label]))
            latest[label].append(buffer)
    if from_rigol and offset < file.size_bytes:
        raise damaged(file.path, f"its headers cover {offset:,} of its {file.size_bytes:,} bytes")
    return [(name, _join(file, segments)) for name, segments in channels]


def _require_fixed_size(file: BinaryFile) -> None:
    if file.size_bytes != _FIXED_SIZE_BYTES:
        raise InputError(
            f"{file.path} has {file.size_bytes:,} bytes but states {_FIXED_SIZE_BYTES:,}, as the "
            "MSO5000 firmware does that writes a fixed header, with no true interval or scale. "
            "Save the trace as CSV."
        )


def _read_waveform(
    file: BinaryFile, offset: int, *, wide: bool, from_rigol: bool
) -> tuple[list[tuple[str, _Buffer]], int]:
    """A waveform's buffers under their names, and where the next waveform starts."""
    header_bytes, kind, buffer_count, points = file.unpack("<4I", offset)
    dt_s, origin_s, x_unit, y_unit = file.unpack("<2d2I", offset + 32)
    label = file.text(offset + 112, 16)
    if header_bytes < _SHORT_HEADER_BYTES or kind in _HISTOGRAMS:
        raise damaged(file.path, f"waveform '{label}' is not a record of samples")
    check_time_axis(file.path, _UNITS.get(x_unit, ""))
    time_tag_s, segment = 0.0, 0
    if header_bytes >= _SEGMENT_HEADER_BYTES and not from_rigol:
        time_tag_s, segment = file.unpack("<dI", offset + 128)
    offset += header_bytes
    buffers = []
    for _ in range(buffer_count):
        header_bytes, buffer_type, point_bytes, size = file.unpack(
            "<IHHQ" if wide else "<IHHI", offset
        )
        is_logic = kind == _LOGIC or buffer_type in (5, 6) or (from_rigol and label[:2] == "LA")
        known = (
            point_bytes in (1, 2, 4)
            if is_logic
            else point_bytes == 4 and buffer_type in _SUFFIX_OF_BUFFER
        )
        if header_bytes < 12 or not known or size != points * point_bytes:
            raise damaged(
                file.path,
                f"waveform '{label}' has {points:,} points in {size:,} bytes of type {buffer_type}",
            )
        values = file.array(
            offset + header_bytes, "<f4" if point_bytes == 4 else f"<u{point_bytes}", points
        )
        suffix = _SUFFIX_OF_BUFFER.get(buffer_type, "")
        buffer = _Buffer(
            values=values,
            dt_s=dt_s,
            # Rigol stores the time from the first sample to the trigger.
            t0_s=-origin_s if from_rigol else origin_s,
            unit="V" if y_unit == _VOLTS else _UNITS.get(y_unit, ""),
            is_logic=is_logic,
            is_peak_detect=kind == _PEAK_DETECT or bool(suffix),
            segment=segment,
            time_tag_s=time_tag_s,
        )
        buffers.append((label + suffix, buffer))
        offset += header_bytes + size
    return buffers, offset


def _join(file: BinaryFile, segments: list[_Buffer]) -> FileTrace:
    first = segments[0]
    segmented = len(segments) > 1
    if segmented and len({(len(segment.values), segment.dt_s) for segment in segments}) > 1:
        raise damaged(file.path, "its segments differ in length or sample rate")
    return (LogicTrace if first.is_logic else FileTrace)(
        codes=np.concatenate([segment.values for segment in segments])
        if segmented
        else first.values,
        dt_s=first.dt_s,
        t0_s=first.t0_s,
        unit=first.unit,
        kind="peak_detect" if first.is_peak_detect else "samples",
        segment_times_s=tuple(segment.time_tag_s for segment in segments) if segmented else (),
    )
