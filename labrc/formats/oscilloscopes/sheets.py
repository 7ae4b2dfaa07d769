"""A table together with what is written around it, and what each maker means by that."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from labrc.errors import InputError
from labrc.formats.cells import FULL_WIDTH, is_number, parse_number
from labrc.formats.columns import Column
from labrc.formats.delimited import TextTable
from labrc.formats.dialect import Row
from labrc.formats.headers import Header
from labrc.formats.layout import Layout
from labrc.formats.oscilloscopes.settings import Settings, Unit, split_name
from labrc.progress import Progress

SETTINGS_ROWS = 40
_GWINSTEK_CODES_PER_DIV = 25
_HANTEK_MOST_DIVISIONS = 12
_LENGTH_KEYS = ("memorylength", "blocksize", "size")


@dataclass(frozen=True, kw_only=True)
class Sheet:
    path: Path
    columns: Sequence[Column]
    names: Sequence[str]
    units: Sequence[str]
    numeric: Sequence[int]
    settings: Settings
    segment_times_s: tuple[float, ...] = ()
    segments: int = 0
    """If the header has settled it."""
    by_channel: bool = False
    """Each setting stands above its channel, and none above a column of times."""
    steps: Mapping[int, float] = field(default_factory=dict)
    """What one code is worth, for columns of codes."""
    assumed: Mapping[str, str] = field(default_factory=dict)

    def name_and_unit(self, index: int) -> tuple[str, Unit | None]:
        return split_name(self.names[index], self.units[index])


def read_sheet(path: Path, progress: Progress) -> Sheet:
    table = TextTable(path, None, progress)
    layout, grid = table.layout, table.read()
    stamps = (row.cells[-1] for row in layout.preamble if re.fullmatch(r"#\d+", row.cells[0]))
    sheet = Sheet(
        path=path,
        columns=grid.finish(),
        names=layout.names,
        units=layout.units,
        numeric=layout.numeric,
        settings=settings_of(table),
        segment_times_s=tuple(parse_number(stamp, table.decimal or ".") or 0.0 for stamp in stamps),
    )
    if (header := layout.header) is None:
        return sheet
    if header.maker == "labview":
        return _labview(sheet, header, grid.inner_headers, progress)
    stated, count = sheet.settings.number(*_LENGTH_KEYS, column=1), len(sheet.columns[0].values)
    if stated and count < stated:
        progress.warn(
            f"{path} states {stated:,.0f} samples, but has {count:,}. It may be cut short."
        )
    if header.maker == "hantek":
        return _hantek(sheet, header, progress)
    return _gwinstek(sheet) if header.maker == "gwinstek" else _yokogawa(sheet)


def settings_of(table: TextTable) -> Settings:
    layout = table.layout
    if layout.header:
        return Settings(row.cells for row in layout.preamble)
    numeric = set(layout.numeric)
    rows = [row.cells for row in layout.preamble if not _is_header(row.cells, layout)]
    # Rigol writes settings as further columns of the header, and Tektronix beside the samples.
    header = enumerate(zip(layout.names, layout.units, strict=True))
    rows += [[name, unit] for index, (name, unit) in header if index not in numeric]
    rows += [
        ["" if index in numeric else cell for index, cell in enumerate(row.cells)]
        for row in table.head_rows[:SETTINGS_ROWS]
    ]
    # Split at spaces, "Sample Interval 2e-9" has lost its key.
    rows += [
        [" ".join(cells[:-1]), cells[-1]]
        for cells in rows
        if len(cells) == 3 and is_number(cells[-1])
    ]
    return Settings(rows)


def _is_header(cells: list[str], layout: Layout) -> bool:
    return any(
        cells[: len(header)] == header[: len(cells)] for header in (layout.names, layout.units)
    )


def _yokogawa(sheet: Sheet) -> Sheet:
    """The first column holds the times, or nothing."""
    time_unit = sheet.settings.text("hunit") or "s"
    if 0 in sheet.numeric:
        sheet = replace(
            sheet, names=["Time", *sheet.names[1:]], units=[time_unit, *sheet.units[1:]]
        )
    count, length = (sheet.settings.number(key) or 0 for key in ("blocknumber", "blocksize"))
    is_history = count > 1 and count * length == len(sheet.columns[0].values)
    return replace(sheet, by_channel=True, segments=int(count) if is_history else 0)


def _gwinstek(sheet: Sheet) -> Sheet:
    """A channel has two columns: time and value in Detail mode, or codes and nothing in Fast."""
    if any(index % 2 for index in sheet.numeric):
        names = ["" if index % 2 else "Time (s)" for index in range(len(sheet.names))]
        return replace(sheet, names=names)
    steps = {
        index: scale / _GWINSTEK_CODES_PER_DIV
        for index in sheet.numeric
        if (scale := sheet.settings.number("verticalscale", column=index))
    }
    reason = "codes are scaled by Vertical Scale, at the 25 to a division that GW Instek uses"
    return replace(sheet, steps=steps, assumed={"values": reason} if steps else {})


def _hantek(sheet: Sheet, header: Header, progress: Progress) -> Sheet:
    """Seconds, and one channel. The units in the header are those of the screen's grid."""
    if sheet.numeric[:2] != [0, 1]:
        raise InputError(
            f"{sheet.path} starts as a Hantek file, but not with a column of times and one of "
            "samples. Save it again from the scope."
        )
    if len(sheet.numeric) > 2:
        progress.warn(f"{sheet.path}: a Hantek file has one channel. Further columns are left out.")
    sheet = replace(sheet, columns=sheet.columns[:2], numeric=[0, 1])
    text = " ".join(row.text for row in header.rows).translate(FULL_WIDTH).lower()
    sheet = replace(sheet, names=["Time (s)", "D0-15" if "#threshold" in text else "CH1"])
    if not (voltbase := re.search(r"#voltbase=(\d+)\((.*?)\)", text)):
        return sheet
    # Both labels stand over microvolts a division, but each firmware has its unit for samples.
    values = sheet.columns[1].values
    divisions_if_volts = (np.fmax.reduce(values) - np.fmin.reduce(values)) / (
        1e-6 * int(voltbase[1]) or math.inf
    )
    in_volts = (
        voltbase[2].replace(" ", "") != "uv" and not divisions_if_volts > _HANTEK_MOST_DIVISIONS
    )
    unit = "V" if in_volts else "mV"
    reason = f"the samples have no unit, and Hantek writes {unit} under this header"
    return replace(sheet, units=["", unit], assumed={"values": reason})


def _labview(
    sheet: Sheet, header: Header, inner_headers: Sequence[tuple[int, Row]], progress: Progress
) -> Sheet:
    names = ["Time (s)" if name == "X_Value" else name for name in sheet.names]
    has_times = 0 in sheet.numeric
    if not has_times:
        names[0] = ""
    count = len(names) - (names[-1] == "Comment")
    sheet = replace(sheet, names=names[:count], columns=sheet.columns[:count], by_channel=True)
    sheet = replace(sheet, numeric=[index for index in sheet.numeric if index < count])
    dt_s, written = sheet.settings.interval_s(1), sheet.settings.text("deltax")
    if not dt_s:
        return sheet
    is_fixed_point = re.fullmatch(r"\d+[.,](\d+)", written)
    rounding_s = 10.0 ** -len(is_fixed_point[1]) / 2 if is_fixed_point else 0.0
    reason = ""
    if rounding_s > 1e-4 * dt_s and written[-1] != "0" and abs(1 / dt_s - round(1 / dt_s)) > 1e-6:
        reason = f"Delta_X is rounded to {written}, so it may be off by {rounding_s / dt_s:.2%}"
    if dt_s == 1 and sheet.settings.number("samples") == 1:
        reason = "1 s is what LabVIEW writes when it is given no interval"
    if reason and not has_times:
        progress.warn(f"{sheet.path}: {reason}. Give the interval if you know it better.")
        sheet = replace(sheet, assumed={"dt_s": reason})
    return _with_labview_segments(sheet, header, inner_headers, dt_s, rounding_s)


def _with_labview_segments(
    sheet: Sheet,
    header: Header,
    inner_headers: Sequence[tuple[int, Row]],
    dt_s: float,
    rounding_s: float,
) -> Sheet:
    """Blocks that follow each other with no pause are one record; others are its segments."""
    blocks: dict[int, list[Row]] = {0: list(header.rows)}
    row_count = len(sheet.columns[0].values)
    for first, row in inner_headers:
        if first < row_count:
            blocks.setdefault(first, []).append(row)
    if len(blocks) in (1, row_count):
        return sheet
    firsts = np.array(list(blocks))
    starts_s = np.array([_labview_starts_s(rows) for rows in blocks.values()])
    starts_s -= starts_s[0]
    misfits_s = np.abs(starts_s - firsts[:, None] * dt_s)
    if (misfits_s <= (dt_s / 2 + firsts * rounding_s)[:, None]).all(axis=0).any():
        return sheet
    if len(set(np.diff([*firsts, row_count]))) > 1:
        raise InputError(
            f"{sheet.path} holds {len(blocks)} segments that differ in length and do not follow "
            "each other without a pause. Save each in a file of its own."
        )
    times_s = starts_s[:, 0] if starts_s[:, 0].any() else starts_s[:, 1]
    return replace(sheet, segments=len(blocks), segment_times_s=tuple(times_s.tolist()))


def _labview_starts_s(rows: Sequence[Row]) -> tuple[float, float]:
    """When a block began, by its X0 and by the clock. Which of them advances is a setting."""
    stated = {row.cells[0]: row.cells[1].replace(",", ".") for row in rows if len(row.cells) > 1}
    whole, point, fraction = stated.get("Time", "").partition(".")
    try:
        clock = datetime.strptime(f"{stated.get('Date')} {whole}", "%Y/%m/%d %H:%M:%S")
        clock_s = (clock - datetime(2000, 1, 1)).total_seconds() + float(f"0{point}{fraction}")
    except ValueError:
        clock_s = math.nan
    return parse_number(stated.get("X0", "0"), ".") or 0.0, clock_s
