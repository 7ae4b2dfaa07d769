"""Tektronix .isf: the scope's answer to WFMOutpre? and CURVe?, once for each channel."""

import re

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

_PREAMBLE_BYTES = 4096
_CURVE = re.compile(rb":CURVE? +#([1-9])", re.IGNORECASE)
_FIELD = re.compile(r'([A-Za-z_]+) +("[^"]*"|[^;]*)')
_SHORT_KEYS = re.compile(r"BYT_[NO]|BN_F|NR_P|PT_[FO]|WFI|[XY](?:UN|ZE)|XIN|YMU|YOF")
_TYPE_LETTERS = {"RI": "i", "RP": "u", "FP": "f"}


def recognises(start: bytes) -> bool:
    return bool(re.match(rb"\s*:WFM(P|O)", start, re.IGNORECASE) or _CURVE.search(start))


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    traces = []
    offset = 0
    while (text := file.read(offset, min(_PREAMBLE_BYTES, file.size_bytes - offset))).strip(
        b"\r\n;\0 "
    ):
        if not (curve := _CURVE.search(text)):
            raise damaged(file.path, f"no binary curve follows byte {offset:,}")
        fields = {
            key[0]: value.strip('" ')
            for word, value in _FIELD.findall(text[: curve.start()].decode("latin-1"))
            if (key := _SHORT_KEYS.match(word.upper()))
        }
        digits = int(curve[1])
        length = file.read(offset + curve.end(), digits)
        if not length.isdigit():
            raise damaged(file.path, "its curve states no length")
        offset += curve.end() + digits
        traces.append(_read_curve(file, fields, offset, int(length)))
        offset += int(length)
    return traces


def _read_curve(
    file: BinaryFile, fields: dict[str, str], offset: int, size_bytes: int
) -> tuple[str, FileTrace]:
    try:
        order = "<" if fields.get("BYT_O", "MSB").upper() == "LSB" else ">"
        dtype = np.dtype(f"{order}{_TYPE_LETTERS[fields['BN_F'].upper()]}{int(fields['BYT_N'])}")
        dt_s, scale = float(fields["XIN"]), float(fields["YMU"])
        zero_s, trigger, zero_v, zero_code = (
            float(fields.get(key, 0)) for key in ("XZE", "PT_O", "YZE", "YOF")
        )
        count = int(fields.get("NR_P", size_bytes // dtype.itemsize))
    except (KeyError, ValueError, TypeError) as error:
        raise damaged(file.path, f"a field of its header is missing or wrong ({error})") from None
    is_envelope = fields.get("PT_F", "Y").upper().startswith("ENV")
    # Some models count an envelope's pairs, and others its values.
    if size_bytes not in (count * dtype.itemsize, count * dtype.itemsize * (1 + is_envelope)):
        raise damaged(file.path, f"its header gives {count:,} points in {size_bytes:,} bytes")
    check_time_axis(file.path, fields.get("XUN", ""))
    description = fields.get("WFI", "")
    name = description.partition(",")[0].strip() or "waveform"
    kind: Kind = "peak_detect" if re.search(r"(?i)p(ea)?k ?detect", description) else "samples"
    codes = file.array(offset, dtype, size_bytes // dtype.itemsize)
    return name, FileTrace(
        codes=codes,
        dt_s=dt_s,
        t0_s=zero_s - trigger * dt_s,
        volts_per_code=scale,
        offset_v=zero_v - zero_code * scale,
        unit=fields.get("YUN", ""),
        clipped=on_rail(codes),
        kind="envelope" if is_envelope else kind,
    )
