"""Traces from a table: which column is time, which are channels, and in what units."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.columns import Column
from labrc.formats.delimited import TextTable
from labrc.formats.oscilloscopes import timebase
from labrc.formats.oscilloscopes.settings import Settings, other_unit, parse_unit, split_name
from labrc.formats.oscilloscopes.sheets import SETTINGS_ROWS, Sheet, read_sheet, settings_of
from labrc.formats.oscilloscopes.traces import (
    NO_START,
    FileTrace,
    Kind,
    LogicTrace,
    NamedTraces,
    check_time_axis,
    without_marks,
)
from labrc.progress import Progress

__all__ = ["looks_like_export", "read_sheet", "traces_of"]

_TIME = re.compile(
    r"t|x|x-axis|(relative )?time( ?(stamp|tags?|axis))?s?|zeit|temps|tiempo", re.IGNORECASE
)
_INDEX = re.compile(r"sequence|index|samples?|points?|n|no\.?|#", re.IGNORECASE)
_LOGIC = re.compile(r"(D|DIO ?|Digital ?|POD ?)\d+([-_:]D?\d+)?( .*)?", re.IGNORECASE)
_EXTREME = re.compile(r"(?<![a-z])(min|max|peak|env)(imum|elope)?(?![a-z])", re.IGNORECASE)
_CHANNEL = re.compile(
    r"(c|ch|chan|channel|kanal|canal|ref|math|ampl) ?(\d*|[a-h])\b.*|volt.*|", re.IGNORECASE
)
_IN_SECONDS = "the times have no unit, and seconds are taken"
_SCREEN_DIVISIONS = 12
_STEP_KEYS = ("ymult", "yinc", "yincrement")


@dataclass(frozen=True, kw_only=True)
class _Timing:
    dt_s: float
    t0_s: float
    segments: int = 1
    paired: bool = False
    rows: slice = dataclasses.field(default_factory=lambda: slice(None))
    assumed: dict[str, str] = dataclasses.field(default_factory=dict)


def looks_like_export(table: TextTable) -> bool:
    """Whether the header states a sample interval, or names a time column and channels."""
    layout = table.layout
    settings = settings_of(table)
    if layout.header and layout.header.maker == "labview":
        # Written a point at a time, it is a log and no waveform.
        return settings.number("samples") != 1 and _is_in_time(settings.text("xdimension"))
    if layout.header or settings.interval_s():
        return True
    first, *others = [i for i in layout.numeric if not _INDEX.fullmatch(layout.names[i])] or [0]
    if others and not _names_time(layout.names[first], layout.units[first]):
        first, others = others[-1], [first, *others[:-1]]
    if not others or not _names_time(layout.names[first], layout.units[first]):
        return False
    stamps = [row.cells[first] for row in table.head_rows[:SETTINGS_ROWS] if len(row.cells) > first]
    if len(stamps) > 2 and len(set(stamps)) == 1:
        return False
    return all(
        _CHANNEL.fullmatch(split_name(layout.names[index])[0])
        or _LOGIC.fullmatch(layout.names[index])
        or _names_time(layout.names[index], "")
        or (layout.units[index].lower() == "volt")
        for index in others
    )


def traces_of(sheet: Sheet, dt_s: float | None, progress: Progress) -> NamedTraces:
    traces: NamedTraces = []
    if doubt := sheet.columns[0].surroundings.doubt:
        progress.warn(f"{doubt} It is read as data.")
    for index, column in enumerate(sheet.columns):
        if (
            column.fault
            and sheet.names[index]
            and index > sheet.numeric[0]
            and index not in sheet.numeric
        ):
            progress.warn(f"{sheet.path}: column '{column.name}' holds text, and is left out.")
    for time_index, channels in _groups(sheet):
        timing = None
        for index in channels:
            if timing is None or time_index is None:
                timing = _timing(sheet, time_index, index, dt_s, progress)
            traces += _channel_traces(sheet, index, timing, f"CH{len(traces) + 1}", progress)
    return traces


def _is_in_time(dimension: str) -> bool:
    return dimension.lower() in ("", "time")


def _names_time(name: str, unit_cell: str) -> bool:
    name, unit = split_name(name, unit_cell)
    return unit.symbol == "s" if unit else bool(_TIME.fullmatch(name))


def _groups(sheet: Sheet) -> Iterator[tuple[int | None, list[int]]]:
    """Each column of times or row numbers (if there is one) with the channels that follow it."""
    used = [
        index
        for index, column in enumerate(sheet.columns)
        if index in sheet.numeric
        or (column.fault and _names_time(sheet.names[index], sheet.units[index]))
        or (sheet.names[index] and not column.fault and not np.isnan(column.values).all())
    ]
    axes = [index for index in used if _is_axis(sheet, index, used)]
    if len(axes) == 1 and axes[0] == used[-1] != used[0]:
        yield axes[0], used[:-1]
        return
    # A row number beside the time stamps is not a channel, and leads none.
    for axis, end in zip([None, *axes], [*axes, math.inf], strict=True):
        if channels := [index for index in used if (axis is None or index > axis) and index < end]:
            yield axis, channels


def _is_axis(sheet: Sheet, index: int, used: Sequence[int]) -> bool:
    name, unit = sheet.name_and_unit(index)
    leads = index - 1 not in used and index + 1 in used
    if sheet.by_channel:
        return sheet.names[index] in ("Time", "Time (s)") and (index == 0 or not sheet.units[index])
    if sheet.units[index].lower() == "sequence":
        return True
    if leads and unit and unit.symbol == "Hz":
        check_time_axis(sheet.path, unit.symbol)
    if _names_time(sheet.names[index], sheet.units[index]):
        # Without a unit, "x" and "t" are common names of other things.
        return bool(unit) or len(name) > 1 or leads
    if not leads or unit:
        return False
    if name:
        return bool(_INDEX.fullmatch(name) or _INDEX.fullmatch(sheet.units[index]))
    values = sheet.columns[index].values[:1000]
    values = values[~np.isnan(values)]
    rising = np.count_nonzero(values[1:] >= values[:-1])
    return len(values) > 1 and bool(
        rising >= 0.95 * (len(values) - 1) and values.max() > values.min()
    )


def _timing(
    sheet: Sheet, axis: int | None, channel: int, dt_s: float | None, progress: Progress
) -> _Timing:
    settings = sheet.settings
    place = channel if axis is None or sheet.by_channel else axis
    if settings.text("horizontalunits", "xunits", "hunit", column=place).lower() in ("hz", "hertz"):
        check_time_axis(sheet.path, "Hz")
    if not _is_in_time(dimension := settings.text("xdimension", column=place)):
        check_time_axis(sheet.path, dimension)
    stated_s = settings.interval_s(place)
    segments = sheet.segments or _stated_segments(sheet)
    if axis is None or (dt_s and sheet.columns[axis].fault):
        start_s = settings.start_s(place)
        return _Timing(
            dt_s=stated_s or dt_s or _no_time(sheet),
            t0_s=start_s or 0.0,
            segments=segments,
            assumed={"t0_s": NO_START} if start_s is None else {},
        )

    column = sheet.columns[axis]
    stamps = column.checked(allow_missing=True)
    # A shorter channel beside a longer one ends in empty cells.
    rows = slice(len(stamps) - int(np.isnan(stamps)[::-1].argmin()))
    if not np.isnan(sheet.columns[channel].values[rows.stop :]).all():
        rows = slice(None)
    stamps = np.asarray(dataclasses.replace(column, values=stamps[rows]).checked(), np.float64)
    counts_down = _counts_down(sheet, axis, stamps)
    if counts_down:
        stamps = -stamps
    if segments == 1:
        segments = timebase.count_restarts(stamps)
    length = len(stamps) // segments
    factor_s, start_s, assumed = _stamp_scale(sheet, axis, stamps[:length], stated_s, dt_s)
    if counts_down:
        assumed["t0_s"] = "the times fall, and are taken to count down to the trigger"
        progress.warn(
            f"{sheet.path}: the time falls as the row number rises, as in Owon's files. The rows "
            "are taken to be in order, and the times to count down to the trigger."
        )
    first = stamps[:length]
    paired = timebase.come_in_pairs(first) and not (
        stated_s and math.isclose((first[2] - first[0]) * factor_s, 2 * stated_s, rel_tol=0.01)
    )
    stride = 1 + paired
    try:
        interval_s = factor_s * timebase.even_interval(
            first[::stride],
            stated_s and stated_s / factor_s,
            lambda row: column.locate(stride * row),
        )
    except InputError:
        if dt_s is None:
            raise
        progress.warn(f"{sheet.path}: column '{column.name}' is uneven as time, and is left out.")
        interval_s = dt_s
    if stated_s and not dt_s and not math.isclose(interval_s, stated_s, rel_tol=0.01):
        progress.warn(
            f"{sheet.path} states {stated_s:g} s per sample, but its time column steps by "
            f"{interval_s:g} s. The time column is used."
        )
    elif stated_s and assumed.get("dt_s") == _IN_SECONDS:
        assumed = {}  # The stated interval bears the unit out.
    t0_s = start_s + float(first[0]) * factor_s
    return _Timing(
        dt_s=interval_s, t0_s=t0_s, segments=segments, paired=paired, rows=rows, assumed=assumed
    )


def _counts_down(sheet: Sheet, axis: int, stamps: NDArray[np.float64]) -> bool:
    """Only a rising row number beside falling times shows that the rows are in order."""
    if not axis or not _INDEX.fullmatch(sheet.names[axis - 1]) or not stamps[-1] < stamps[0]:
        return False
    numbers = sheet.columns[axis - 1].values
    return bool((np.diff(numbers) == 1).all() and (np.diff(stamps) <= 0).all())


def _stamp_scale(
    sheet: Sheet, axis: int, stamps: NDArray[np.float64], stated_s: float | None, dt_s: float | None
) -> tuple[float, float, dict[str, str]]:
    """Seconds per unit of the stamps, the time of stamp 0, and what had to be assumed."""
    name, unit = sheet.name_and_unit(axis)
    if unit:
        return unit.factor, 0.0, {}
    if sheet.units[axis] and not _INDEX.fullmatch(sheet.units[axis]) and not dt_s:
        check_time_axis(sheet.path, sheet.units[axis])
    start = stamps[:100]
    counts = len(start) > 1 and bool((start == np.round(start)).all())
    if counts or _INDEX.fullmatch(name) or _INDEX.fullmatch(sheet.units[axis]):
        if stated_s and start[1:2].tolist() != [start[0] + 1] and len(start) > 1:
            reason = "the times have no unit, and are scaled to step by the stated interval"
            return stated_s / (abs(float(start[1] - start[0])) or 1), 0.0, {"t0_s": reason}
        start_s = sheet.settings.start_s(axis)
        assumed = {"t0_s": "the file states no start, so row 0 is at 0"} if start_s is None else {}
        return stated_s or dt_s or _no_time(sheet), start_s or 0.0, assumed
    return 1.0, 0.0, dict.fromkeys(("dt_s", "t0_s"), _IN_SECONDS)


def _stated_segments(sheet: Sheet) -> int:
    count = sheet.settings.number("segments", "fastframecount", "numberofacquisitions") or 1
    if count < 2:
        return 1
    rows = len(sheet.columns[0].values)
    length = sheet.settings.number("segmentsize", "signalrecordlength") or rows // count
    if rows != int(count) * length:
        raise InputError(
            f"{sheet.path} states {count:,.0f} segments, but its {rows:,} rows do not make that "
            f"many of {length:,.0f} samples. It may be cut short: save it again."
        )
    return int(count)


def _no_time(sheet: Sheet) -> float:
    raise InputError(
        f"{sheet.path} has no column of times with a unit, and states no sample interval. "
        "Give the interval (--dt, or dt_s in Python), or save the trace with its time column."
    )


def _channel_traces(
    sheet: Sheet, index: int, timing: _Timing, fallback: str, progress: Progress
) -> NamedTraces:
    column = sheet.columns[index]
    if column.fault:
        raise InputError(column.fault)
    name = sheet.name_and_unit(index)[0]
    name = name or split_name(sheet.settings.text("source", column=index))[0] or fallback
    unit, step, offset = _vertical_scale(sheet, index)
    values = column.values[timing.rows]
    times_s = sheet.segment_times_s
    if len(times_s) != timing.segments:
        times_s = (0.0, *[math.nan] * (timing.segments - 1))
    trace = (LogicTrace if _LOGIC.fullmatch(name) else FileTrace)(
        codes=values,
        dt_s=timing.dt_s,
        t0_s=timing.t0_s,
        volts_per_code=step,
        offset_v=offset,
        unit=unit,
        assumed={**timing.assumed, **sheet.assumed},
        kind="peak_detect" if timing.paired else _kind(sheet.settings, name, index),
        segment_times_s=times_s if timing.segments > 1 else (),
    )
    trace = without_marks(trace, f"{sheet.path}, channel '{name}'", progress, column.locate)
    if not timing.paired:
        return [(name, trace)]
    if len(values) % 2:
        raise InputError(
            f"{column.locate(len(values) - 1)}: the file ends within a peak-detect pair. "
            "Delete the line."
        )
    pairs = trace.codes.reshape(-1, 2)
    return [
        (f"{name} min", dataclasses.replace(trace, codes=pairs.min(axis=1))),
        (f"{name} max", dataclasses.replace(trace, codes=pairs.max(axis=1))),
    ]


def _vertical_scale(sheet: Sheet, index: int) -> tuple[str, float, float]:
    """A column's unit, and the step and offset that turn its numbers into that unit."""
    settings = sheet.settings
    own = sheet.name_and_unit(index)[1] or split_name(settings.text("source", column=index))[1]
    if own:
        return own.spelt, 1.0, 0.0
    if (cell := sheet.units[index].strip("()[] ")) not in ("", "Value", "Voltage"):
        return cell, 1.0, 0.0
    if other := other_unit(sheet.names[index]):
        return other, 1.0, 0.0
    stated = settings.text("verticalunits", "yunits", "baseunit", column=index).rpartition(":")[2]
    # Of a setting, only a unit that is known is believed: its key may mean something else.
    stated = unit.spelt if (unit := parse_unit(stated)) else ""
    if not _holds_codes(column := sheet.columns[index]):
        return stated, 1.0, 0.0
    if step := sheet.steps.get(index) or settings.number(*_STEP_KEYS, column=index):
        zero_code = settings.number("yoff", "yreference", "yref", column=index) or 0.0
        zero = settings.number("yzero", "yorg", "yorigin", column=index) or 0.0
        return stated, step, zero - zero_code * step
    # Whole volts are possible, but only within the screen.
    per_division = settings.number("verticalscale", column=index) or 0.0
    span = np.nanmax(column.values) - np.nanmin(column.values)
    on_screen = per_division >= 1 and span <= _SCREEN_DIVISIONS * per_division
    return stated if (stated and on_screen) or not span else "codes", 1.0, 0.0


def _holds_codes(column: Column) -> bool:
    """Whether the values are whole, and written as whole numbers."""
    if not all(cell.lstrip("+-").isdigit() for cell in column.first_cells if cell):
        return False
    if not column.first_cells and column.values.dtype.kind == "f":
        return False
    return not np.nansum(np.abs(column.values % 1))


def _kind(settings: Settings, name: str, column: int) -> Kind:
    keys = (
        "pointformat",
        "ptfmt",
        "tracetype",
        "tracearithmetics",
        "decimationmode",
        "acquisitionmode",
        "acquiremode",
        "acqmode",
        "mode",
        "type",
    )
    modes = " ".join(settings.text(key, column=column) for key in keys)
    # Digilent describes each channel in a comment of its own.
    modes += settings.text(re.sub(r"\W", "", name.lower()))
    if re.search(r"(?i)\benv", f"{modes} {name}"):
        return "envelope"
    is_extreme = re.search(r"(?i)peak|pk ?det|pdet|min ?/? ?max", modes) or _EXTREME.search(name)
    return "peak_detect" if is_extreme else "samples"
