"""Which rows of a recording belong to which sequence, and what each sequence is."""

from dataclasses import dataclass, replace

import numpy as np

from labrc.analysis import checks
from labrc.analysis.rows import Rows
from labrc.errors import InputError

POOLINGS = ("mean", "last", "frames")


@dataclass(frozen=True, kw_only=True)
class ReadoutChoices:
    max_shift: int | str = 10
    keep: int | None = None
    ridge: float | str = "auto"
    pooling: str = "auto"
    standardise: bool | None = None
    seed: int = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Sequences:
    """One entry a sequence, in the order of the files. They may be played in any other."""

    first_rows: np.ndarray
    lengths: np.ndarray
    is_test: np.ndarray
    labels: np.ndarray
    """An index into `classes` or, with no classes, the number wanted. NaN where it is unknown."""
    classes: tuple[str, ...]
    names: tuple[str, ...]
    """Where each came from."""
    channel_names: tuple[str, ...] = ()
    """If they came from tables."""

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def target(self) -> str:
        return "class" if self.classes else "value"

    @property
    def training(self) -> np.ndarray:
        return np.flatnonzero(~self.is_test)

    @property
    def testing(self) -> np.ndarray:
        return np.flatnonzero(self.is_test)

    @property
    def end_rows(self) -> np.ndarray:
        return self.first_rows + self.lengths

    @property
    def wanted(self) -> np.ndarray:
        """(sequences, outputs): 1 for its class and 0 for the others, or the number."""
        if not self.classes:
            return self.labels[:, None]
        return (self.labels[:, None] == np.arange(len(self.classes))).astype(np.float64)

    @property
    def rows(self) -> np.ndarray:
        """Every sequence's rows, one sequence after another."""
        return runs(self.first_rows, self.lengths)

    def rows_of(self, number: int) -> slice:
        first = int(self.first_rows[number])
        return slice(first, first + int(self.lengths[number]))

    def label_texts(self, labels: np.ndarray) -> list[str]:
        """The names of the classes with these indices; empty for NaN."""
        return ["" if np.isnan(label) else self.classes[int(label)] for label in labels]

    def only(self, numbers: np.ndarray) -> "Sequences":
        return replace(
            self,
            first_rows=self.first_rows[numbers],
            lengths=self.lengths[numbers],
            is_test=self.is_test[numbers],
            labels=self.labels[numbers],
            names=tuple(self.names[number] for number in numbers),
        )


def check_sequences(
    sequences: Sequences, nodes: int, max_shift: int | str, keep: int | None
) -> list[int]:
    """Refuse what can be before any state exists. Returns the values of max_shift to try."""
    if not len(sequences.training):
        raise InputError(
            "There are no training sequences. Apply a saved readout to these with `labrc predict`."
        )
    longest = int(sequences.lengths[sequences.training].max())
    shifts = checks.candidate_shifts(nodes, Rows(longest - 1, 0, 0), max_shift, keep)
    width, steps = nodes * (shifts[-1] + 1), int(sequences.lengths.sum())
    numbers = 2 * nodes * (steps + shifts[-1] * len(sequences)) + 6 * width * len(sequences)
    checks.require_memory(numbers, width, steps)
    return shifts


def runs(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`range(first, first + length)` for each pair, joined."""
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)


def in_label_order(labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Sorted by label and shuffled within it, so that evenly spaced picks keep the shares."""
    return np.lexsort((random.random(len(labels)), labels))
