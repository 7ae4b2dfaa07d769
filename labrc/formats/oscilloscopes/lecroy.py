"""LeCroy .trc: a WAVEDESC block (template 2.x), trigger times, then the codes."""

import numpy as np

from labrc.formats.binary import BinaryFile
from labrc.formats.oscilloscopes.traces import (
    FileTrace,
    Kind,
    NamedTraces,
    check_time_axis,
    damaged,
    on_rail,
)
from labrc.progress import Progress

_DESCRIPTOR_BYTES = 346
_EXTREMA, _PEAK_DETECT = 6, 9
_NOT_WAVEFORMS = {2: "a histogram", 4: "filter coefficients", 5: "a complex spectrum"}


def recognises(start: bytes) -> bool:
    return b"WAVEDESC\0" in start[:64]


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    base = file.read(0, 64).index(b"WAVEDESC")
    if not (template := file.text(base + 16, 16)).startswith("LECROY_2"):
        raise damaged(file.path, f"its template is '{template}'")
    order = "<" if file.read(base + 34, 1) == b"\x01" else ">"
    dtype = np.dtype(order + ("i2" if any(file.read(base + 32, 2)) else "i1"))
    *before, first_bytes, second_bytes = file.unpack(f"{order}8I", base + 36)
    count, _, first_valid, last_valid, first_point, sparsing, _, segments = file.unpack(
        f"{order}8i", base + 116
    )
    gain, offset_v = file.unpack(f"{order}2f", base + 156)
    dt_s, t0_s = file.unpack(f"{order}fd", base + 176)
    (record_type,) = file.unpack(f"{order}H", base + 316)
    (source,) = file.unpack(f"{order}H", base + 344)
    if record_type in _NOT_WAVEFORMS:
        raise damaged(file.path, f"it holds {_NOT_WAVEFORMS[record_type]}")
    check_time_axis(file.path, file.text(base + 244, 48))
    data_offset = base + sum(before)
    file.check(data_offset, first_bytes + second_bytes)
    if before[0] < _DESCRIPTOR_BYTES or count * dtype.itemsize != first_bytes:
        raise damaged(file.path, f"its header gives {count:,} points in {first_bytes:,} bytes")
    name = f"C{source + 1}" if source < 8 else file.text(base + 96, 16) or "waveform"

    t0_s += first_point * dt_s
    dt_s *= max(1, sparsing)
    valid = slice(None)
    segment_times_s: tuple[float, ...] = ()
    if segments > 1:
        if count % segments or before[3] < 16 * segments:
            raise damaged(file.path, f"{count:,} points do not make {segments:,} timed segments")
        times_s = file.array(base + sum(before[:3]), f"{order}f8", 2 * segments)
        segment_times_s = tuple(times_s[::2].tolist())
    elif 0 <= first_valid <= last_valid < count:
        valid = slice(first_valid, last_valid + 1)
        t0_s += first_valid * dt_s

    def trace(offset: int, size_bytes: int, kind: Kind) -> FileTrace:
        codes = file.array(offset, dtype, size_bytes // dtype.itemsize)[valid]
        return FileTrace(
            codes=codes,
            dt_s=dt_s,
            t0_s=t0_s,
            volts_per_code=gain,
            offset_v=-offset_v,
            clipped=on_rail(codes),
            kind=kind,
            unit=file.text(base + 196, 48),
            segment_times_s=segment_times_s,
        )

    if record_type == _EXTREMA:
        return [
            (f"{name} max", trace(data_offset, first_bytes, "envelope")),
            (f"{name} min", trace(data_offset + first_bytes, second_bytes, "envelope")),
        ]
    kind: Kind = "peak_detect" if record_type == _PEAK_DETECT else "samples"
    return [(name, trace(data_offset, first_bytes, kind))]
