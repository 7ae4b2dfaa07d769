"""Traces from named arrays that come with their sample interval.

Keysight's and Tektronix's .h5 and .mat, PicoScope's .mat and LabVIEW's .tdms differ only in what
they call each setting, and in whether it is an attribute or a single number beside the samples.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.arrays import NUMBER_KINDS, StoredArray
from labrc.formats.oscilloscopes.traces import (
    NO_START,
    FileTrace,
    LogicTrace,
    NamedTraces,
    check_time_axis,
    damaged,
    on_rail,
)
from labrc.progress import Progress

_INTERVAL = ("XInc", "wf_increment", "Spacing", "Tinterval", "sampleInterval")
_START = ("XOrg", "wf_start_offset", "StartTime", "Tstart")
_TIME_UNIT = ("XUnits", "wf_xunit_string")
_UNIT = ("YUnits", "unit_string", "NI_UnitDescription")
_SCALARS = {*_INTERVAL, *_START, "YInc", "YOrg"}
_TIME_ARRAYS = ("t", "time")
_SEGMENT = re.compile(r"(.*) ?Seg(\d+) ?Data")
_KEYSIGHT_PEAK_DETECT = 2

_Record = tuple[StoredArray, dict[str, Any]]


def channels_in(arrays: Mapping[str, StoredArray]) -> dict[str, list[_Record]]:
    """Each vector whose interval is stated, with its settings; or each of its segments."""
    scalars: dict[str, dict[str, Any]] = {}
    for name, array in arrays.items():
        group, _, leaf = name.rpartition("/")
        if leaf in _SCALARS and not array.table_shape:
            scalars.setdefault(group, {})[leaf] = array.load().item()
    segments: dict[str, dict[int, _Record]] = {}
    for name, array in arrays.items():
        group, _, leaf = name.rpartition("/")
        if len(array.table_shape) != 1 or leaf.lower() in _TIME_ARRAYS:
            continue
        stated = scalars.get(group, {}) | dict(array.attributes())
        if _number(stated, *_INTERVAL) is None:
            continue
        # Keysight keeps "Channel 1Data" in a group "Channel 1".
        is_keysight = "XInc" in stated and group and leaf.endswith("Data")
        number = int(match[2]) if is_keysight and (match := _SEGMENT.fullmatch(leaf)) else 0
        label = group.rpartition("/")[2] if is_keysight else name
        segments.setdefault(name if number in segments.get(label, ()) else label, {})[number] = (
            array,
            stated,
        )
    return {label: [found[key] for key in sorted(found)] for label, found in segments.items()}


def read(path: Path, channels: Mapping[str, list[_Record]], progress: Progress) -> NamedTraces:
    traces: NamedTraces = []
    refusals: dict[str, InputError] = {}
    for name, records in channels.items():
        progress.step(f"Reading {path.name}", len(traces), len(channels))
        stated = records[0][1]
        is_spectrum = "freq" in _text(stated, "wf_xname").lower()
        try:
            check_time_axis(path, _text(stated, *_TIME_UNIT) or ("Hz" if is_spectrum else ""))
        except InputError as refusal:
            refusals[name] = refusal
        else:
            traces.append((name, _trace(path, name, records)))
    for name, reason in refusals.items():
        if not traces:
            raise reason
        progress.warn(f"{path}: '{name}' is not a record in time, and is left out.")
    return traces


def _trace(path: Path, name: str, records: list[_Record]) -> FileTrace:
    stated = records[0][1]
    if len({array.table_shape for array, _ in records}) > 1:
        raise damaged(path, f"the segments of '{name}' differ in length")
    limits.check_shape(path, len(records) * records[0][0].table_shape[0])
    parts = [array.load().ravel() for array, _ in records]
    codes = np.concatenate(parts) if len(parts) > 1 else parts[0]
    if codes.dtype.kind not in NUMBER_KINDS:
        raise damaged(path, f"'{name}' holds values of type {codes.dtype}")
    count = _number(stated, "NumPoints")
    if count and count > len(parts[0]):
        raise damaged(path, f"'{name}' has {len(parts[0]):,} of its {count:,.0f} samples")

    unit, step, offset = _text(stated, *_UNIT), None, None
    if codes.dtype.kind != "f":
        step, offset = _number(stated, "YInc"), _number(stated, "YOrg")
        unit = unit if step else "codes"
    is_logic = codes.dtype.kind == "b" or bool(re.match(r"(?i)digital|pod|bus", name) and not step)
    t0_s = _number(stated, *_START)
    assumed = {"t0_s": NO_START} if t0_s is None else {}
    if _number(stated, "wf_increment") == 1:
        assumed["dt_s"] = "1 s is what LabVIEW writes when it is given no interval"
    times_s = [_number(each, "SegmentedTimeTag") for _, each in records]
    return (LogicTrace if is_logic else FileTrace)(
        codes=codes.astype(np.uint8) if codes.dtype.kind == "b" else codes,
        dt_s=_number(stated, *_INTERVAL) or 0.0,
        t0_s=t0_s or 0.0,
        volts_per_code=step or 1.0,
        offset_v=offset or 0.0,
        clipped=bool(step) and on_rail(codes),
        kind="peak_detect" if stated.get("WaveformType") == _KEYSIGHT_PEAK_DETECT else "samples",
        segment_times_s=tuple(math.nan if time_s is None else time_s for time_s in times_s)
        if len(records) > 1
        else (),
        unit=unit,
        assumed=assumed,
    )


def _number(stated: Mapping[str, Any], *keys: str) -> float | None:
    values = (stated.get(key) for key in keys)
    return next((float(value) for value in values if isinstance(value, int | float)), None)


def _text(stated: Mapping[str, Any], *keys: str) -> str:
    values = (stated.get(key) for key in keys)
    return next((value.strip("\0 ") for value in values if isinstance(value, str) and value), "")
