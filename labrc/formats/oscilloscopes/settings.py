"""The settings, channel names and units that oscilloscopes write around their samples."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from labrc.formats.cells import FULL_WIDTH, is_unit, is_word, parse_number

_PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_SPELT = {
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "second": "s",
    "sec": "s",
    "volt": "V",
    "ampere": "A",
}
_UNIT = re.compile(r"([pnuµμmkKMG]?)(s|S|V|v|A|W|Hz|dBm|dBV|dB|Sa?/s|SPS)")
_NAME_WITH_UNIT = (
    re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]"),
    re.compile(r"(?i)(.*?)(?:^in | in )(\S+)"),
    re.compile(r"(?i)(CH\d+|MATH\d*)(m?[VAW])"),
    re.compile(r"(.*?)(?:_|\s*/\s*|, )(\S+)"),
)
"""Only in the last may what looks like a unit be a part of the name."""
_NOT_A_COLUMN = re.compile(
    r"(?i).*(([=:]|(base|scale|range|offset|level|rate)) ?[+-]?\d[\d.e+-]*|(/|per )div\w*) ?"
)
"""In "timebase=2000(ps)" and "Time/div (ms)", the unit is that of a setting."""
_LETTERED_CHANNEL = re.compile(r"(?i)(ch|chan|channel|input|port|node)_A")
_BEFORE_ASSIGNMENT = re.compile(r"[,;\t] ?(?=[A-Za-z]\w* ?=)")
_KEY_AND_VALUE = re.compile(r"([^=:,;\t]*)[:=]?[,;\t]\s*(.*)")
_QUANTITY = re.compile(r"(?:\w+:)?\s*([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\s\d]*)")
_INTERVAL_KEYS = (
    "sampleinterval",
    "samplinginterval",
    "increment",
    "tinc",
    "xinc",
    "xincrement",
    "timeinterval",
    "samplingperiod",
    "sampleperiod",
    "deltat",
    "deltax",
    "hresolution",
    "dt",
)
_RATE_KEYS = ("samplerate", "samplingrate")
_START_KEYS = ("xorg", "xorigin", "xstart", "xzero", "t0", "x0", "hoffset", "start")


class Unit(NamedTuple):
    factor: float
    symbol: str

    @property
    def spelt(self) -> str:
        return next(p for p, factor in _PREFIXES.items() if factor == self.factor) + self.symbol


class Settings:
    """Values by key, whatever the key's case, spacing or punctuation."""

    def __init__(self, rows: Iterable[Sequence[str]]) -> None:
        self._entries: dict[str, list[tuple[int, Sequence[str]]]] = {}
        for cells in rows:
            # Above a single column, nothing has split the settings into cells yet.
            if len(cells) == 1 and len(parts := _BEFORE_ASSIGNMENT.split(cells[0])) > 1:
                cells = parts if "=" in parts[0] else ["Source", *parts]
            elif len(cells) == 1 and (pair := _KEY_AND_VALUE.fullmatch(cells[0])):
                cells = pair.groups()
            for index, cell in enumerate(cells):
                if cell and is_word(cell):
                    key, *value = re.split(r"[:=]", cell, maxsplit=1)
                    values = [value[0].strip()] if any(value) else cells[index + 1 : index + 17]
                    self._entries.setdefault(_normal(key), []).append((index, values))

    def text(self, *keys: str, column: int = 0) -> str:
        """Where channels stand side by side, the value that belongs to `column`."""
        for key in keys:
            if entries := self._entries.get(key):
                if key == "source":
                    entries = entries[::-1]  # A user's note above the header may have one too.
                left = [entry for entry in entries if entry[0] <= column] or entries[:1]
                index, values = max(left, key=lambda entry: entry[0])
                below = values[column - index - 1] if 0 < column - index <= len(values) else ""
                if value := below or (values[0] if values else ""):
                    return value
        return ""

    def number(self, *keys: str, column: int = 0) -> float | None:
        """In base units, so that "2 us" is 2e-6."""
        for key in keys:
            if match := _QUANTITY.match(self.text(key, column=column)):
                value = parse_number(match[1].replace(",", "."), ".")
                unit = parse_unit(match[2])
                if value is not None and math.isfinite(value) and (unit or not match[2]):
                    return value * (unit.factor if unit else 1)
        return None

    def interval_s(self, column: int = 0) -> float | None:
        rate_hz = self.number(*_RATE_KEYS, column=column)
        interval_s = self.number(*_INTERVAL_KEYS, column=column) or (rate_hz and 1 / rate_hz)
        return interval_s if interval_s and interval_s > 0 else None

    def start_s(self, column: int = 0) -> float | None:
        return self.number(*_START_KEYS, column=column)


def parse_unit(text: str, *, any_case: bool = False) -> Unit | None:
    """`any_case` is for a place that holds nothing but units: elsewhere "NV" may be a name."""
    text = text.translate(FULL_WIDTH).strip("()[] ")
    # No instrument records megaseconds or megavolts: "MS" and "MV" are milli in capitals.
    if re.fullmatch("(?i)([pnuµμm] ?)?[svaw]" if any_case else "M[sSVAW]", text):
        text = text[:-1].strip().lower() + text[-1].upper()
    if len(text) > 2 and re.search(r"(?i)sec|volt|ampere", text):
        text = text.lower().removesuffix("s")
        for word, symbol in _SPELT.items():
            text = text.replace(word, symbol)
    if not (match := _UNIT.fullmatch(text)):
        return None
    return Unit(_PREFIXES[match[1]], {"S": "s", "v": "V"}.get(match[2], match[2]))


def split_name(name: str, unit_cell: str = "") -> tuple[str, Unit | None]:
    """ "C1 in mV" is channel "C1", in units of 1e-3 V."""
    name = name.translate(FULL_WIDTH)
    for pattern in _NAME_WITH_UNIT:
        match, any_case = pattern.fullmatch(name[:200]), pattern is not _NAME_WITH_UNIT[-1]
        if match and (unit := parse_unit(match[2], any_case=any_case)):
            if _NOT_A_COLUMN.fullmatch(match[1]) or _LETTERED_CHANNEL.fullmatch(name):
                break
            return match[1], unit
    below = parse_unit(unit_cell, any_case=True)
    if len(name) > 2 and (unit := parse_unit(name)):
        return "", below or unit
    return name, below


def other_unit(name: str) -> str:
    """A unit in brackets that labrc cannot convert, as in "Field (mT)"."""
    match = _NAME_WITH_UNIT[0].fullmatch(name[:200])
    is_named = match and is_word(match[2]) and is_unit(match[2])
    return match[2] if match and is_named and not _NOT_A_COLUMN.fullmatch(match[1]) else ""


def _normal(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())
