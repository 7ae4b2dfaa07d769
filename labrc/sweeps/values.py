"""`--vary KEY=V1,V2,...` as people type it."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from labrc.errors import InputError
from labrc.settings.toml_files import parse_value

MOST_POINTS = 10_000

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})\s*(?:/\s*(\d{{1,18}})\s*(log)?)?")
_QUOTED_OR_ONE = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_RANGE_FORMS = "1..10 for whole numbers, 0.2..1/5 for 5 even steps, or 0.01..1/5log"


def parse_vary(assignments: Iterable[str]) -> dict[str, list[Any]]:
    vary = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(
                f"{assignment!r} is not KEY=V1,V2,... Write it as in reservoir.beta=0.5,0.8,1.1."
            )
        if key in vary:
            raise InputError(f"{key} is varied twice. Give all of its values in one list.")
        vary[key] = parse_values(text)
    return vary


def parse_values(text: str) -> list[Any]:
    """Values and ranges between commas. Commas inside brackets or quotes belong to a value."""
    items, depth = [""], 0
    for token in _QUOTED_OR_ONE.findall(text):
        depth += (token == "[") - (token == "]")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise InputError(f"The brackets of {text!r} do not pair up. Write lists as in [1,2],[3,4].")
    values = []
    for item in map(str.strip, items):
        if not item:
            raise InputError(f"{text!r} has an empty value. Put one value between commas.")
        if match := _RANGE.fullmatch(item):
            values += _range(*match.groups(), item=item)
        elif re.match(rf"{_NUMBER}\s*(\.\.|:{_NUMBER}(:{_NUMBER})?$)", item):
            raise InputError(f"{item} is not a range. Write {_RANGE_FORMS}.")
        else:
            values.append(parse_value(item))
    return values


def _range(first: str, last: str, count: str | None, log: str | None, *, item: str) -> list[Any]:
    start, stop = float(first), float(last)
    whole_ends = not re.search("[.eE]", first + last)
    if not math.isfinite(stop - start) or (count is None and not whole_ends):
        raise InputError(f"{item} does not say which values to take. Write {_RANGE_FORMS}.")
    size = int(count) if count else int(abs(stop - start)) + 1
    if not (2 if count else 1) <= size <= MOST_POINTS:
        raise InputError(f"{item} has {size:,} values. Give from 2 to {MOST_POINTS:,}.")
    if log and min(start, stop) <= 0:
        raise InputError(f"{item} is logarithmic, so both of its ends must be above 0.")
    # Twelve digits, so that 0.3 is not named 0.30000000000000004, nor 0 named 1e-17.
    tiny = 0 if log else 1e-13 * abs(stop - start)
    spaced = (np.geomspace if log else np.linspace)(start, stop, size)
    values = [float(f"{value:.12g}") if abs(value) > tiny else 0.0 for value in spaced]
    if whole_ends and not count:
        step = 1 if int(last) >= int(first) else -1
        return list(range(int(first), int(last) + step, step))
    return list(map(int, values)) if whole_ends and not any(v % 1 for v in values) else values


def value_text(value: Any) -> str:
    """As in a file name, a label or a message."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, list):
        return f"[{','.join(map(value_text, value))}]"
    return value if isinstance(value, str) else json.dumps(value, default=str)
