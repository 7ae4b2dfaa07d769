"""SCPI syntax: messages, headers in long and short form, and parameters."""

import math
import re
from dataclasses import dataclass, field

_DELIMITER = re.compile(rb"""[\n;]|"[^"\n]*"|'[^'\n]*'|#[1-9]""")
_ARGUMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|[^,])+""")
_NODE = re.compile(r"(\[?):?([*\w]+)(#?)((?:\|[*\w]+#?)*):?\]?")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z/]*)")
_UNITS = ("VPP", "SA/S", "OHM", "HZ", "V", "A", "S")
_PREFIXES = {"": 1, "P": 1e-12, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6, "G": 1e9}


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code
        self.text = text


def out_of_range() -> ScpiError:
    return ScpiError(-222, "Data out of range")


def illegal_value() -> ScpiError:
    return ScpiError(-224, "Illegal parameter value")


def conflict() -> ScpiError:
    return ScpiError(-221, "Settings conflict")


@dataclass(kw_only=True)
class Call:
    """One command or query of a message."""

    text: str
    block: bytes | None = None
    n: int = 1
    """The header's numeric suffix, which is mostly a channel."""
    header: str = field(init=False)
    args: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.header, *rest = self.text.split(None, 1)
        words = (word.strip() for word in _ARGUMENT.findall("".join(rest)))
        self.args = [word for word in words if word]

    def arg(self, index: int = 0) -> str:
        if index >= len(self.args):
            raise ScpiError(-109, "Missing parameter")
        return self.args[index]


def take_message(buffer: bytearray) -> list[Call] | None:
    """Remove one message from the front of `buffer`; None while it is incomplete."""
    pieces: list[tuple[int, int, slice | None]] = []
    start = position = 0
    block: slice | None = None
    text_end = 0
    while match := _DELIMITER.search(buffer, position):
        position, token = match.end(), match[0]
        if token.startswith(b"#"):
            data_start = position + int(token[1:])
            if data_start > len(buffer):
                return None
            if (digits := buffer[position:data_start]).isdigit():
                position = data_start + int(digits)
                block, text_end = slice(data_start, position), match.start()
        elif token in (b";", b"\n"):
            pieces.append((start, text_end if block else match.start(), block))
            start, block = position, None
            if token == b"\n":
                calls = [
                    Call(text=text, block=bytes(buffer[data]) if data else None)
                    for first, last, data in pieces
                    if (text := buffer[first:last].decode("latin-1").strip())
                ]
                del buffer[:position]
                return calls
    return None


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


def _keyword(keyword: str, partial: bool) -> str:
    """A pattern for a keyword's short and long forms, or for anything between them."""
    short, long = short_form(keyword), keyword.upper()
    forms = {short, long}
    if partial and long.startswith(short):
        forms |= {long[:length] for length in range(len(short), len(long))}
    return f"(?:{'|'.join(map(re.escape, sorted(forms, reverse=True)))})"


def compile_header(pattern: str, *, partial: bool = False) -> re.Pattern[str]:
    """From the manuals' notation, with `#` for a suffix and `|` between other names of a node.

    The result matches an upper-case header that starts with a colon.
    """
    expression = ""
    for optional, first, suffix, others in _NODE.findall(pattern):
        names = "|".join(_keyword(name, partial) for name in (first + others).split("|"))
        node = f":(?:{names})" + (r"(\d*)" if suffix else "")
        expression += f"(?:{node})?" if optional else node
    return re.compile(expression)


def choose(word: str, *keywords: str, partial: bool = False) -> str:
    """The keyword that `word` spells."""
    for keyword in keywords:
        if re.fullmatch(_keyword(keyword, partial), word.strip("\"'").upper()):
            return keyword
    raise illegal_value()


def switch(word: str) -> bool:
    return word.upper() == "ON" if word.upper() in ("ON", "OFF") else abs(number(word)) >= 0.5


def number(word: str) -> float:
    match = _NUMBER.fullmatch(word.upper())
    if not match:
        raise ScpiError(-104, "Data type error")
    suffix = match[2]
    unit = next((unit for unit in _UNITS if suffix.endswith(unit)), "")
    prefix = "MA" if suffix in ("MHZ", "MOHM", "MSA/S") else suffix.removesuffix(unit)
    if prefix not in _PREFIXES:
        raise ScpiError(-131, "Invalid suffix")
    value = float(match[1]) * _PREFIXES[prefix]
    if not math.isfinite(value):
        raise out_of_range()
    return value


def as_block(data: bytes, digits: int | None = None) -> bytes:
    count = str(len(data)).zfill(digits or 0)
    return f"#{len(count)}{count}".encode() + data


def ladder(steps: tuple[float, ...], low: float, high: float) -> list[float]:
    """Each step times each power of ten, from `low` to `high`."""
    values = (float(f"{step}e{power}") for power in range(-12, 12) for step in steps)
    return [value for value in values if low <= value <= high]


def nearest(values: list[float], value: float) -> float:
    return min(values, key=lambda offered: abs(math.log(offered / max(value, 1e-30))))


def at_most(values: list[float], value: float) -> float:
    return max((offered for offered in values if offered <= value * (1 + 1e-9)), default=values[0])
