"""What one cell of a text table holds."""

import math
import re
from typing import Literal

Decimal = Literal[".", ","]

_MISSING = {"", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?", "-nan(ind)", "1.#qnan"}
_INFINITE = {"∞": math.inf, "+∞": math.inf, "-∞": -math.inf}
_PLAIN = re.compile(r"[+-]?[0-9]{1,99}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?")
"""Most cells, known to be finite without parsing them."""
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}' \u2019])\d{{3}}(\1\d{{3}})*(?P<fraction>[{mark}]\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""For `str.translate`: the wide forms of ASCII that East Asian keyboards type."""
_RESPELT = FULL_WIDTH | str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "D": "e", "d": "e"})
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|#{2,}|[A-Z/0]+[!?])(?=$|[\s,;|])")
_SPOILT_NUMBER = re.compile(
    r"[<>~'=(+\-\s]*\d*[.,]\d[\d.,]*+([eE][+-]?\d*)?\s?\S{0,3}"
    r"|err(or)?|over(flow|load|range)?|ovld",
    re.IGNORECASE,
)
_SYMBOL = (
    r"([fpnuµμmckKMGT]?(s|S|V|A|W|Hz|Ω|[Oo]hms?|T|Oe|F|H|J|N|Pa|m|g|K|eV|Sa|rad|bar)|°?C|dB[a-zA-Z]?"
    r"|Vpp|Vrms|min|h)(\^?-?\d|[²³])?"
)
_UNIT = re.compile(
    rf"\(.*\)|\[.*\]|(1|{_SYMBOL})([/*·]{_SYMBOL})*|[%°-]"
    r"|(?i:(milli|micro|nano|pico|kilo)?(sec(ond)?|volt|amp(ere)?|watt|count|code|step|sample|bit"
    r"|deg(ree)?|unit)s?|sequence|a\.? ?u\.?|arb\.?( ?u(nits?|\.)?)?|adu|lsb|ppm|deg ?c|none"
    r"|[num][sv])"
)


def parse_number(cell: str, decimal: Decimal, *, stated: bool = False) -> float | None:
    """A cell's value: NaN if it is empty or marked as missing, None if it is text.

    "1,234" counts as 1234 only if the user `stated` that the decimal mark is a point.
    """
    if "_" in cell:
        return None
    try:
        if decimal == ".":
            return float(cell)
        if "." not in cell:
            return float(cell.replace(",", "."))
    except ValueError:
        pass
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return math.nan
    if cell in _INFINITE:
        return _INFINITE[cell]
    plain = cell.partition(" #")[0].translate(_RESPELT)
    grouped = _GROUPED[decimal].fullmatch(plain)
    if grouped and (stated or grouped["fraction"] or grouped[1] not in ".,"):
        plain = plain.replace(grouped[1], "")
    return None if plain == cell else parse_number(plain, decimal)


def is_number(cell: str, decimal: Decimal | None = None) -> bool:
    """Whether a cell spells a number in digits; with either decimal mark, if none is given."""
    if decimal != "," and _PLAIN.fullmatch(cell):
        return True
    marks: tuple[Decimal, ...] = (decimal,) if decimal else (".", ",")
    values = (parse_number(cell, mark, stated=True) for mark in marks)
    return any(value is not None and math.isfinite(value) for value in values)


def is_word(cell: str) -> bool:
    """Whether a cell could be a name, and is not a value, a gap or a spoilt number."""
    if cell == "nA":
        return True
    return (
        parse_number(cell, ".") is None
        and not is_number(cell)
        and not _SPOILT_NUMBER.fullmatch(cell)
        and not _SPREADSHEET_ERROR.match(cell)
    )


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)
