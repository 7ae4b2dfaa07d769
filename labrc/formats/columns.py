"""A table's columns, and how a user picks among them."""

import difflib
import fnmatch
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.overloads import overload_rows

_INDEX = re.compile(r"-?\d{1,18}")
_SLICE = re.compile(r"(-?\d{1,18})?:(-?\d{1,18})?(?::(-?[1-9]\d{0,17})?)?")


@dataclass(frozen=True, kw_only=True, eq=False)
class Surroundings:
    """What a file holds around its columns, and that a user may have meant as part of them."""

    doubt: str = ""
    """Set if the first row, which is read as data, may be numbers that name the columns."""
    empty_before: int = 0
    empty_after: int = 0
    """Rows of empty cells that were left out above the data, and below it."""
    passed_over: Mapping[str, str] = field(default_factory=dict)
    """For each array that makes no column, the reason."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    name: str
    values: NDArray[Any]
    locate: Callable[[int], str]
    """Names the file and line of a row."""
    unit: str = ""
    """From a row of units. It selects the column too, in case that row was the names."""
    aliases: tuple[str, ...] = ()
    """Other names that select it, such as that of the matrix it is part of."""
    fault: str = ""
    """Why it cannot be used as numbers, if it cannot."""
    first_cells: Sequence[str] = ()
    """As written, for a preview."""
    surroundings: Surroundings = Surroundings()

    def part(self, start: int, stop: int | None = None) -> "Column":
        return replace(
            self,
            values=self.values[start:stop],
            locate=lambda row: self.locate(start + row),
            first_cells=self.first_cells[start:stop],
        )

    def checked(self, *, allow_missing: bool = False) -> NDArray[Any]:
        if self.fault:
            raise InputError(self.fault)
        bad = np.isinf(self.values) if allow_missing else ~np.isfinite(self.values)
        if bad.any():
            row = int(bad.argmax())
            state = "infinite" if np.isinf(self.values[row]) else "empty or NaN"
            raise InputError(
                f"{self.locate(row)}, column '{self.name}': the value is {state} "
                f"({int(bad.sum()):,} of {len(bad):,} rows have no usable number). "
                "Fill it in, remove the row, or leave this column out."
            )
        if len(marks := overload_rows(self.values)):
            raise InputError(
                f"{self.locate(int(marks[0]))}, column '{self.name}': {self.values[marks[0]]:g} "
                "is an overrange mark, which instruments write for an overload or a failed reading "
                f"({len(marks):,} of {len(bad):,} rows). Put a value in its place, measure again "
                "in a wider range, or leave this column out."
            )
        return self.values


class Table:
    """Columns of one length, from one file or from several side by side."""

    def __init__(self, files: Sequence[tuple[str, Sequence[Column]]]) -> None:
        self._files = files
        self._columns = [column for _, columns in files for column in columns]
        self.file_count = len(files)
        self.row_count = len(self._columns[0].values)
        self.names = [
            f"{source}:{column.name}" if len(files) > 1 else column.name
            for source, columns in files
            for column in columns
        ]

    def chosen(self, spec: str | int) -> list[Column]:
        """The columns that `select` gives, under their names in this table."""
        return self.columns(self.select(spec))

    def columns(self, indices: Iterable[int] | None = None) -> list[Column]:
        """By default, all."""
        indices = range(len(self.names)) if indices is None else indices
        return [replace(self._columns[index], name=self.names[index]) for index in indices]

    def texts(self, index: int) -> list[str]:
        """Every cell of a column as it is written, if the table was read `as_text`."""
        column = self._columns[index]
        if len(column.first_cells) == self.row_count:
            return [str(cell) for cell in column.first_cells]
        return [f"{value:.15g}" for value in column.checked().tolist()]

    def chosen_by_file(self, spec: str | int) -> list[tuple[str, list[Column]]]:
        chosen = [self._columns[index] for index in self.select(spec)]
        sources = {column: source for source, columns in self._files for column in columns}
        by_file: dict[str, list[Column]] = {source: [] for source, _ in self._files}
        for column in chosen:
            by_file[sources[column]].append(column)
        return list(by_file.items())

    def select(self, spec: str | int) -> list[int]:
        """Column numbers for a name, index, slice or pattern, or a list of them with commas.

        A term that starts with `!` removes columns. Each term applies to every file.
        """
        terms = self._terms(str(spec))
        chosen: dict[int, None] = {}
        for position, term in enumerate(terms):
            if term.startswith("!") and not self._is_name(term):
                if position == 0:
                    chosen = dict.fromkeys(range(len(self._columns)))
                for index in self._find(term[1:].strip()):
                    chosen.pop(index, None)
            else:
                chosen.update(dict.fromkeys(self._find(term)))
        if not chosen:
            raise InputError(f"'{spec}' leaves no columns. {_listing(self.names)}")
        return list(chosen)

    def select_all(self, specs: str | int | Sequence[str | int]) -> list[int]:
        """As `select`, for one spec or for a list of them."""
        listed = [specs] if isinstance(specs, str | int) else specs
        return list(dict.fromkeys(column for spec in listed for column in self.select(spec)))

    def numbers(
        self, columns: Sequence[int], *, allow_missing: bool = False
    ) -> NDArray[np.float64]:
        """Shape (rows, columns). With `allow_missing`, empty and NaN cells come back as NaN."""
        chosen = [self._columns[index] for index in columns]
        return side_by_side(chosen, allow_missing=allow_missing)

    def column(self, spec: str | int, *, allow_missing: bool = False) -> NDArray[np.float64]:
        columns = self.select(spec)
        if len(columns) > 1:
            raise InputError(
                f"'{spec}' selects {len(columns)} columns where one is needed. "
                + _listing([self.names[index] for index in columns])
            )
        return self.numbers(columns, allow_missing=allow_missing)[:, 0]

    def preview(self, rows: int) -> list[list[str]]:
        """The first rows of data as text."""
        return [
            [
                column.first_cells[row]
                if row < len(column.first_cells)
                else f"{column.values[row]:.8g}"
                for column in self._columns
            ]
            for row in range(min(rows, self.row_count))
        ]

    def _is_name(self, text: str) -> bool:
        return text in self.names or any(column.name == text for column in self._columns)

    def _terms(self, spec: str) -> list[str]:
        """Split at commas, but not at those within a name."""
        parts = spec.split(",")
        longest = 1 + max(name.count(",") for name in self.names)
        terms = []
        while parts:
            count = min(longest, len(parts))
            while count > 1 and not self._is_name(",".join(parts[:count]).strip().lstrip("!")):
                count -= 1
            terms.append(",".join(parts[:count]).strip())
            del parts[:count]
        return [term for term in terms if term]

    def _find(self, term: str) -> list[int]:
        if len(self._files) > 1 and term in self.names:
            return [self.names.index(term)]
        widths = (len(columns) for _, columns in self._files)
        files = list(zip(self._files, itertools.accumulate(widths, initial=0), strict=False))
        if len(files) > 1 and not self._is_name(term):
            for (source, columns), offset in files:
                if term == source or term.startswith(f"{source}:"):
                    inner = term[len(source) + 1 :] or ":"
                    return [offset + index for index in _find_in_file(source, columns, inner)]
        try:
            return [
                offset + index
                for (source, columns), offset in files
                for index in _find_in_file(source, columns, term)
            ]
        except InputError as error:
            if len(files) == 1:
                raise
            first = self._files[0][0]
            raise InputError(
                f"{error} '{term}' is looked for in every file; to pick from one, write "
                f"'{first}' or '{first}:COLUMN'."
            ) from None


def side_by_side(columns: Sequence[Column], *, allow_missing: bool = False) -> NDArray[np.float64]:
    """The checked values of columns of one length, in shape (rows, columns)."""
    row_count = len(columns[0].values)
    limits.check_memory("The table", 8 * row_count * len(columns))
    values = np.empty((row_count, len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = column.checked(allow_missing=allow_missing)
    return values


def filled_rows(columns: Sequence[Column]) -> range:
    """Without the rows at either end in which none of the columns has a value."""
    filled = np.zeros(len(columns[0].values), dtype=bool)
    for column in columns:
        filled |= ~np.isnan(column.checked(allow_missing=True))
    return range(int(filled.argmax()), len(filled) - int(filled[::-1].argmax()))


def _find_in_file(source: str, columns: Sequence[Column], term: str) -> Sequence[int]:
    names = [column.name for column in columns]
    if names.count(term) > 1:
        places = [str(index) for index, name in enumerate(names) if name == term]
        raise InputError(
            f"{source} has {len(places)} columns named '{term}'. "
            f"Pick by index ({', '.join(places[:20])}), or take them all with '{term}*'."
        )
    if term in names:
        return [names.index(term)]
    if _INDEX.fullmatch(term):
        if not -len(names) <= int(term) < len(names):
            raise InputError(
                f"{source} has no column {term}: its columns count from 0 to {len(names) - 1}."
            )
        return [int(term) % len(names)]
    if bounds := _SLICE.fullmatch(term):
        start, stop, step = (int(bound) if bound else None for bound in bounds.groups())
        found: Sequence[int] = range(len(names))[start:stop:step]
        if not found or (stop or 0) > len(names):
            raise InputError(
                f"The slice {term} does not fit {source}, whose columns count from 0 to "
                f"{len(names) - 1}. A slice stops before its second number."
            )
        return found
    found = [
        index
        for index, column in enumerate(columns)
        if term in (column.unit or None, *column.aliases)
    ]
    if found := found or [index for index, name in enumerate(names) if _matches(term, name)]:
        return found
    if reason := columns[0].surroundings.passed_over.get(term):
        raise InputError(reason)
    spellings = dict.fromkeys(name for c in columns for name in (*c.aliases, c.name))
    alike = [name for name in spellings if name.casefold() == term.casefold()]
    if len(alike) == 1:
        return _find_in_file(source, columns, alike[0])
    if alike:
        raise InputError(
            f"{source} has no column '{term}', and {' and '.join(map(repr, alike))} differ from "
            "it only in letter case. Write the one that you mean."
        )
    if found := [i for i, name in enumerate(names) if _matches(term.casefold(), name.casefold())]:
        return found
    known = {name.lower(): name for name in spellings}
    nearest = difflib.get_close_matches(term.lower(), known, n=1)
    hint = f" Did you mean '{known[nearest[0]]}'?" if nearest else ""
    raise InputError(f"{source} has no column '{term}'.{hint} {_listing(names)}")


def _matches(pattern: str, name: str) -> bool:
    # Brackets are part of names such as "8_V[V]", so only * and ? are special.
    return fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))


def _listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return f"The columns are {', '.join(map(repr, names[:12]))}{more}."
