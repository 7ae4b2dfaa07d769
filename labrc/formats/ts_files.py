"""The .ts files of the UEA and UCR archives, sktime and aeon: one sequence on each line."""

import math
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import parse_number
from labrc.formats.decoding import decode, file_size, read_blocks, read_start
from labrc.formats.labelled import Example, Examples, LabelKind, label_text, without_padding
from labrc.progress import Progress


def is_ts(path: Path) -> bool:
    start = read_start(path, 1 << 14).replace(b"\0", b"").lower()
    return path.suffix.lower() == ".ts" or bool(re.search(rb"[\r\n]@(class|target)label\s", start))


def read_ts(path: Path, progress: Progress) -> Examples:
    limits.check_memory(path, 4 * file_size(path))
    lines = _lines(path, progress)
    header = _read_header(path, lines)
    if _is_on(header, "timestamps"):
        raise InputError(
            f"{path} has time stamps, and labrc plays evenly spaced steps. "
            "Resample it, and save it with @timeStamps false."
        )
    kind: LabelKind | None = "numbers" if _is_on(header, "targetlabel") else None
    kind = "classes" if _is_on(header, "classlabel") else kind
    # sktime and aeon read labels without regard to case, so files rely on it.
    declared = [label_text(word) for word in header.get("classlabel", [])[1:]]
    spelling = {label.casefold(): label for label in declared}
    stated_channels = "".join(header.get("dimensions") or header.get("dimension") or [])
    items = []
    for number, line in lines:
        place = f"{path}, line {number}"
        fields, label = line.split(":"), None
        if kind:
            label = label_text(fields.pop())
            if not (fields and label):
                raise InputError(f"{place} has no label after a colon. Complete or delete it.")
        if declared and label is not None and label not in declared:
            if label.casefold() not in spelling:
                raise InputError(
                    f"{place} ends in '{label[:40]}', which @classLabel does not list. "
                    "Complete the line, or add the class there."
                )
            label = spelling[label.casefold()]
        if stated_channels.isdecimal() and len(fields) != int(stated_channels):
            raise InputError(
                f"{place} has {len(fields)} channel(s), but @dimensions is {stated_channels}. "
                "Complete or delete the line."
            )
        items.append(Example(_frames(place, fields), label, place, f"{path.name}, line {number}"))
    return Examples(items, kind)


def _lines(path: Path, progress: Progress) -> Iterator[tuple[int, str]]:
    """Each with its number, but for blank lines and comments."""
    number = 0
    with closing(read_blocks(path)) as blocks:
        for block in blocks:
            progress.check()
            for line in decode(block).removesuffix("\n").split("\n"):
                number += 1
                if (text := line.strip()) and not text.startswith(("#", "%")):
                    yield number, text


def _read_header(path: Path, lines: Iterator[tuple[int, str]]) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    for number, line in lines:
        tag, *words = line.split()
        if tag.lower() == "@data":
            return header
        if not tag.startswith("@"):
            raise InputError(
                f"{path}, line {number}: '{line[:40]}' stands before @data, where a .ts file has "
                "only @tags. Start the line with #, or add @data above the sequences."
            )
        header[tag[1:].lower()] = words
    raise InputError(f"{path} has no @data line, so it holds no sequences. Copy it again.")


def _is_on(header: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in header.get(tag, [])[:1]] == ["true"]


def _frames(place: str, fields: list[str]) -> NDArray[np.float64]:
    channels = [_numbers(place, field.split(",")) for field in fields]
    lengths = [len(channel) for channel in channels]
    if min(lengths) != max(lengths):
        raise InputError(
            f"{place} has channels of {min(lengths)} to {max(lengths)} values. "
            "Give every channel of a sequence the same number."
        )
    return without_padding(place, np.column_stack(channels))


def _numbers(place: str, cells: list[str]) -> list[float]:
    values = [parse_number(cell, ".") for cell in cells]
    if None in values:
        raise InputError(
            f"{place}: '{cells[values.index(None)].strip()[:40]}' is not a number. Correct it."
        )
    return [math.nan if value is None else value for value in values]
