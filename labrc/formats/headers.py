"""Text files whose header has a known end: LabVIEW's, Yokogawa's, GW Instek's and Hantek's.

Their settings stand in the data's own columns, where they could pass for names or samples.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from labrc.formats.cells import is_word
from labrc.formats.dialect import Row, split_line

Maker = Literal["labview", "yokogawa", "gwinstek", "hantek"]

_MOST_LINES = 400
_MARKS: tuple[tuple[Maker, re.Pattern[str]], ...] = (
    ("labview", re.compile(r'[ "]*Writer_Version[ "]*([\t,;])')),
    ("yokogawa", re.compile(r'[ "]*TraceName[ "]*([\t,;])')),
    ("gwinstek", re.compile(r'[ "]*Memory Length[ "]*([\t,;])')),
    ("hantek", re.compile(r'(?i)[ "]*#timebase=\d+()')),
)


@dataclass(frozen=True)
class Header:
    maker: Maker
    line_count: int
    separator: str
    """Empty if the header does not show it."""
    rows: Sequence[Row]

    def cells(self, key: str) -> list[str]:
        """The row that starts with `key`. Its values stand above the columns that they describe."""
        return next((["", *row.cells[1:]] for row in self.rows if row.cells[0] == key), [])

    def names(self) -> list[str]:
        if self.maker == "labview":
            return next((row.cells for row in self.rows if row.cells[0] == "X_Value"), [])
        return self.cells("TraceName")

    def units(self) -> list[str]:
        return self.cells("Y_Unit_Label" if self.maker == "labview" else "VUnit")


def find_header(lines: Sequence[str]) -> Header | None:
    lines = [line.replace("\xa0", " ") for line in lines[:_MOST_LINES]]
    marked = ((maker, mark.match(line)) for line in lines[:12] for maker, mark in _MARKS)
    maker, match = next(((maker, match) for maker, match in marked if match), (None, None))
    if not (maker and match):
        return None
    rows = [
        Row(number, split_line(line, match[1] or ","), text=line)
        for number, line in enumerate(lines, 1)
    ]
    end = _last_line(maker, rows)
    return Header(maker, end, match[1], rows[:end]) if 0 < end < len(rows) else None


def _last_line(maker: Maker, rows: Sequence[Row]) -> int:
    if maker == "labview":
        return _first_line(row for row in rows if row.cells[0] == "X_Value")
    if maker == "gwinstek":
        return _first_line(row for row in rows if row.cells[0] == "Waveform Data")
    start = _first_line(row for row in rows if dict(_MARKS)[maker].match(row.text))
    data = (row for row in rows[start:] if any(row.cells) and "#" not in row.text)
    # Hantek's header does not show the separator, so a cell may still hold the whole row.
    return _first_line(row for row in data if not is_word(re.split("[;\t]", row.cells[0])[0])) - 1


def _first_line(rows: Iterable[Row]) -> int:
    return next((row.line for row in rows), 0)
