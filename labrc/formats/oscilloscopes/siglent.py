"""Siglent .bin with a header of fixed fields: versions 0.1 to 4.

The files have no signature, and words that the scope leaves unset hold junk. So a layout is
recognised by the fields that are used, and by the file's size.
"""

import math
import struct
from typing import NamedTuple

import numpy as np

from labrc.formats.binary import BinaryFile
from labrc.formats.oscilloscopes.traces import (
    FileTrace,
    LogicTrace,
    NamedTraces,
    damaged,
    on_rail,
)
from labrc.progress import Progress

_HEADER_BYTES = 0x1000
_SHORT, _LONG = 16, 40
"""Bytes of a quantity: a double, its power of 1000, and one word or seven for its unit."""
_USUAL_CODES_PER_DIV, _USUAL_DIVISIONS = 25, 14
_UNITS = {(0, 1, 0, 0): "V", (0, 0, 1, 0): "A", (0, 1, 1, 0): "W"}
_NAMED_UNITS = {1: "dBV", 2: "dBA", 3: "dB", 4: "V", 5: "V", 6: "dBm"}


class _Fields(NamedTuple):
    """Where a channel's settings are."""

    name: str
    on: int
    scale: int
    offset: int
    probe: int | None = None
    codes_per_div: int | None = None


class _Layout(NamedTuple):
    quantity_bytes: int
    channels: tuple[_Fields, ...]
    time_div: int
    """The delay, the length and the sample rate follow it; then those of the logic lines."""
    data: int
    logic_on: int | None = None
    shift: int = 0
    """Of the later fields, in version 4."""


def _early(first_scale: int, step: int, time_div: int, data: int) -> _Layout:
    channels = tuple(
        _Fields(
            f"CH{i + 1}", *(start + i * step for start in (0x44, first_scale, first_scale + 16))
        )
        for i in range(4)
    )
    return _Layout(_SHORT, channels, time_div, data)


def _bank(first: int, on: int, probe: int, size: int, codes: int | None) -> tuple[_Fields, ...]:
    """Four switches, then four scales and four offsets."""
    return tuple(
        _Fields(
            f"CH{first + i}",
            on + 4 * i,
            on + 16 + size * i,
            on + 16 + size * (4 + i),
            probe + 8 * i,
            codes and codes + 4 * i,
        )
        for i in range(4)
    )


_VERSION_4 = _Layout(
    _LONG,
    _bank(1, 0x08, 0x244, _LONG, 0x270) + _bank(5, 0x404, 0x554, _LONG, 0x574),
    0x19C,
    0x1000,
    logic_on=0x158,
    shift=4,
)
_LAYOUTS = (
    _Layout(_LONG, _bank(1, 0x04, 0x240, _LONG, 0x26C), 0x198, 0x800, logic_on=0x154),
    _Layout(_SHORT, _bank(1, 0x00, 0x11C, _SHORT, None), 0xD4, 0x800, logic_on=0x90),
    _early(0xB4, 0xA4, 0xDB8, 0x932C),
    _early(0x90, 0x7C, 0xA84, 0x8A60),
)


class _Header:
    def __init__(self, start: bytes, layout: _Layout) -> None:
        self._bytes = start.ljust(_HEADER_BYTES, b"\0")
        self.layout = layout
        size = layout.quantity_bytes
        self.time_div_s = self.quantity(layout.time_div)
        self.delay_s = self.quantity(layout.time_div + size)
        self.length = self.word(layout.time_div + 2 * size)
        self.rate_hz = self.quantity(layout.time_div + 2 * size + 4)
        self.logic_length = self.word(layout.time_div + 3 * size + 4)
        self.logic_rate_hz = self.quantity(layout.time_div + 3 * size + 8)

    def word(self, offset: int) -> int:
        return int.from_bytes(self._bytes[offset : offset + 4], "little")

    def double(self, offset: int) -> float:
        return float(struct.unpack_from("<d", self._bytes, offset)[0])

    def quantity(self, offset: int) -> float:
        power = self.word(offset + 8)
        return self.double(offset) * 1000.0 ** (power - 8) if power <= 16 else math.nan

    def unit(self, offset: int) -> str:
        if self.layout.quantity_bytes == _SHORT:
            return "A" if self.word(offset + 12) == 1 else "V"
        kind, volts, _, amperes, _, seconds = (self.word(offset + 12 + 4 * i) for i in range(6))
        return _UNITS.get((kind, volts, amperes, seconds)) or _NAMED_UNITS.get(kind, "")

    def is_plausible(self) -> bool:
        switches = [self.word(channel.on) for channel in self.layout.channels[:4]]
        return max(switches) <= 1 and 1e-12 < self.time_div_s < 1e5 and 1e-3 < self.rate_hz < 1e13


def recognises(start: bytes) -> bool:
    return _header(start) is not None


def _header(start: bytes) -> _Header | None:
    version = int.from_bytes(start[:4], "little")
    layouts = (_VERSION_4,) if version == 4 else () if version in (5, 6) else _LAYOUTS
    headers = (_Header(start, layout) for layout in layouts)
    return next((header for header in headers if header.is_plausible()), None)


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    header = _header(file.read(0, min(_HEADER_BYTES, file.size_bytes)))
    assert header
    layout = header.layout
    is_long = layout.quantity_bytes == _LONG
    wide, big_endian = file.read(0x260 + layout.shift, 2) if is_long else (0, 0)
    if wide > 1:
        raise damaged(file.path, f"its samples have width {wide}")
    dtype = np.dtype(f"{'>' if big_endian == 1 else '<'}u{wide + 1}")
    place = header.word(4) if layout is _VERSION_4 else layout.data
    t0_s, assumed = _start(header)

    records = [(fields, header.length, 1 / header.rate_hz) for fields in layout.channels]
    traces: NamedTraces = []
    for fields, length, dt_s in records + _math_records(header):
        if header.word(fields.on) != 1:
            continue
        codes = file.array(place, dtype, length)
        place += codes.nbytes
        step, offset, doubt = _scale(header, fields, dtype.itemsize)
        if doubt:
            progress.warn(f"{file.path}, channel '{fields.name}': {doubt}.")
        trace = FileTrace(
            codes=codes,
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=step,
            offset_v=offset,
            clipped=on_rail(codes),
            unit=header.unit(fields.scale),
            assumed=assumed | ({"values": doubt} if doubt else {}),
        )
        traces.append((fields.name, trace))
    for line in _logic_lines(header):
        packed = file.array(place, "u1", -(-header.logic_length // 8))
        place += len(packed)
        bits = np.unpackbits(packed, count=header.logic_length, bitorder="little")
        dt_s = 1 / header.logic_rate_hz
        traces.append((f"D{line}", LogicTrace(codes=bits, dt_s=dt_s, t0_s=t0_s, assumed=assumed)))
    if file.size_bytes - place >= max(header.length, _HEADER_BYTES):
        progress.warn(
            f"{file.path}: its last {file.size_bytes - place:,} bytes belong to no channel that "
            "the header describes, and are left out."
        )
    return traces


def _start(header: _Header) -> tuple[float, dict[str, str]]:
    layout = header.layout
    time_div_s, delay_s, divisions = header.time_div_s, header.delay_s, _USUAL_DIVISIONS
    if layout.quantity_bytes == _LONG and 1 <= header.word(0x268 + layout.shift) <= 20:
        divisions = header.word(0x268 + layout.shift)
    elif math.isclose(header.length / header.rate_hz, 10 * time_div_s, rel_tol=0.01):
        divisions = 10  # Version 2 does not state that the screen is narrower.
    if layout is not _VERSION_4:
        # Siglent's document has this sign; version 4 was measured to have the other.
        delay_s = -delay_s
    elif header.word(0xAF4) == 1:
        time_div_s, delay_s = header.quantity(0xAF8), header.quantity(0xB20)  # Of the zoom.
    t0_s = (delay_s if math.isfinite(delay_s) else 0.0) - time_div_s * divisions / 2
    return t0_s, {"t0_s": "the delay is taken to count from the middle of the screen"}


def _math_records(header: _Header) -> list[tuple[_Fields, int, float]]:
    if header.layout.quantity_bytes == _SHORT:
        return []
    on = 0x27C + header.layout.shift
    return [
        (
            _Fields(f"F{i + 1}", on + 4 * i, scale, scale + 4 * _LONG, None, on + 0x180),
            header.word(on + 0x150 + 4 * i),
            header.double(on + 0x160 + 8 * i),
        )
        for i, scale in enumerate(range(on + 16, on + 16 + 4 * _LONG, _LONG))
    ]


def _logic_lines(header: _Header) -> list[int]:
    on = header.layout.logic_on
    if on is None or header.word(on) != 1 or not header.logic_rate_hz > 0:
        return []
    return [line for line in range(16) if header.word(on + 4 + 4 * line) == 1]


def _scale(header: _Header, fields: _Fields, sample_bytes: int) -> tuple[float, float, str]:
    """Volts per code, volts at code 0, and what had to be assumed."""
    code_count, doubt = 256**sample_bytes, ""
    codes_per_div = header.word(fields.codes_per_div) if fields.codes_per_div else 0
    if not 4 <= code_count / max(codes_per_div, 1) <= 16:
        codes_per_div = _USUAL_CODES_PER_DIV * code_count // 256
        if fields.codes_per_div:
            doubt = (
                "the file does not say how many codes make a division, and "
                f"{codes_per_div:,} are taken"
            )
    probe = header.double(fields.probe) if fields.probe else 1.0
    if not 1e-6 <= probe <= 1e6:
        probe = 1.0
    step = header.quantity(fields.scale) * probe / codes_per_div
    # Siglent's document adds the offset, but captures of known levels show that it is subtracted.
    return step, -step * code_count / 2 - header.quantity(fields.offset) * probe, doubt
