"""What every reader of sequences is asked, and what it returns."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.cells import Decimal

LabelKind = Literal["classes", "numbers"]
ColumnSpec = str | int | Sequence[str | int]
LABEL_NAMES = ("label", "labels", "class", "classes", "target", "targets", "y")


@dataclass(frozen=True, kw_only=True)
class SequenceSource:
    """From `variable` on, these are the keys of `[task]`. None goes by the usual names."""

    path: Path
    part: Literal["train", "test"] | None = None
    """Tells apart arrays such as X_train and X_test."""
    needs_labels: bool = True
    """If not, a `target` that the file lacks is passed over, and a table may be one sequence."""
    variable: str | None = None
    decimal: Decimal | None = None
    input: ColumnSpec | None = None
    target: str | int | None = None
    sequence: str | int | None = None
    label_file: Path | None = None
    bands: int = 20
    top_hz: float = 4000.0


@dataclass(frozen=True, eq=False)
class Example:
    frames: NDArray[np.float64]
    """(steps, channels), all finite."""
    label: str | None
    """As written, even if it is a number."""
    place: str
    """The file, and where in it, for messages."""
    name: str
    """The same with no folder above the data, for a recording."""
    is_test: bool = False
    """If its file says so."""


@dataclass(frozen=True, eq=False)
class Examples:
    items: list[Example]
    label_kind: LabelKind | None = None
    """If the file says so itself."""
    channel_names: tuple[str, ...] = ()


def without_padding(place: str, frames: NDArray[np.float64]) -> NDArray[np.float64]:
    """Steps at the end with no value at all only fill a sequence up. Any other gap is refused."""
    filled = np.flatnonzero(~np.isnan(frames).all(axis=1))
    if not len(filled):
        raise InputError(f"{place} is empty: it holds no value. Fill it in, or remove it.")
    frames = frames[: filled[-1] + 1]
    if not np.isfinite(frames).all():
        step, channel = np.argwhere(~np.isfinite(frames))[0]
        raise InputError(
            f"{place} has a missing or infinite value at step {step} of channel {channel} "
            "(counted from 0). Fill it in, or remove the sequence."
        )
    return frames


def label_text(cell: str) -> str:
    """macOS spells accents in folder names otherwise than a text editor does."""
    return unicodedata.normalize("NFC", cell.strip())


def names_like(names: Iterable[str], usual: Collection[str]) -> list[str]:
    """Those that are one of `usual`, but for case, punctuation and a unit in brackets."""
    return [name for name in names if re.sub(r"[(\[].*|[\W_]", "", name).lower() in usual]


def channel_order(names: Sequence[str], wanted: Sequence[str]) -> list[int] | slice:
    """What puts channels in the `wanted` order, if they have the same names in another."""
    is_shuffled = names != wanted and sorted(names) == sorted({*wanted})
    return [names.index(name) for name in wanted] if is_shuffled else slice(None)


def renamed_channels(
    place: str, names: Sequence[str], other: str, other_names: Sequence[str]
) -> str | None:
    """A warning, where both have names and these differ."""
    if not (names and other_names) or {*names} == {*other_names}:
        return None
    return (
        f"{place} has the columns {', '.join(names[:8])}, but {other} has "
        f"{', '.join(other_names[:8])}. They are matched by their order."
    )
