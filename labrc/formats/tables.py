"""Read a table of series or states from whichever kind of file holds it."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import Decimal
from labrc.formats.columns import Column, Table
from labrc.formats.containers import read_columns
from labrc.progress import Progress

__all__ = ["Table", "read_table", "read_tables"]

READ_AS_DATA = "It is read as data: if it is not, delete it or put names in its place."


def read_table(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    decimal: Decimal | None = None,
    as_text: bool = False,
    progress: Progress | None = None,
) -> Table:
    """`variable` names an array or a sheet. `decimal` settles text such as "1,234".

    `as_text` keeps every cell as it is written too, for `Table.texts`.
    """
    progress = progress or Progress()
    columns = read_columns(Path(path), variable, decimal, progress, as_text=as_text)
    return _with_warnings(Table([(str(path), columns)]), progress)


def read_tables(
    paths: Iterable[str | os.PathLike[str]],
    *,
    variable: str | None = None,
    decimal: Decimal | None = None,
    progress: Progress | None = None,
) -> Table:
    """Files side by side, in natural order (2 before 10). `*` and `?` in a path are expanded."""
    progress = progress or Progress()
    return _with_warnings(
        read_unsettled(expand_paths(paths), variable, decimal, progress), progress
    )


def _with_warnings(table: Table, progress: Progress) -> Table:
    columns = table.columns()
    if doubt := first_row_doubt(columns):
        progress.warn(f"{doubt} {READ_AS_DATA}")
    warn_of_empty_ends(columns, progress)
    return table


def first_row_doubt(columns: Sequence[Column]) -> str:
    """Files of one length either all have a row of column numbers, or none has."""
    doubts = [column.surroundings.doubt for column in columns]
    return doubts[0] if all(doubts) else ""


def warn_of_empty_ends(columns: Sequence[Column], progress: Progress) -> None:
    first = columns[0]
    before, after = first.surroundings.empty_before, first.surroundings.empty_after
    for count, side, row in ((before, "above", 0), (after, "below", len(first.values) - 1)):
        if count:
            progress.warn(f"{first.locate(row)}: {count:,} empty row(s) {side} it are left out.")


def read_unsettled(
    ordered: Sequence[Path], variable: str | None, decimal: Decimal | None, progress: Progress
) -> Table:
    """Files side by side as given. The caller deals with their columns' `surroundings`."""
    if len(ordered) == 1:
        return Table([(str(ordered[0]), read_columns(ordered[0], variable, decimal, progress))])
    names_differ = len({path.name for path in ordered}) == len(ordered)
    files: list[tuple[str, list[Column]]] = []
    width = 0
    inner = each_warning_once(progress)
    for done, path in enumerate(ordered):
        progress.step("Reading files", done, len(ordered))
        columns = read_columns(path, variable, decimal, inner)
        files.append((path.name if names_differ else str(path), columns))
        rows, first_rows = len(columns[0].values), len(files[0][1][0].values)
        if rows != first_rows:
            doubt = first_row_doubt(columns if rows > first_rows else files[0][1])
            raise InputError(
                f"{path} has {rows:,} rows, but {ordered[0]} has {first_rows:,}. Files that stand "
                f"side by side need the same number: trim them, or leave one out. {doubt}".strip()
            )
        width += len(columns)
        limits.check_shape(f"The table of {len(files)} files", rows, width)
    return Table(files)


def each_warning_once(progress: Progress) -> Progress:
    """A thousand files from one program would each give the same warning."""
    counts: Counter[str] = Counter()

    def warn(message: str) -> None:
        kind = message.partition(", line ")[2] or message
        counts[kind] += 1
        if counts[kind] <= 2:
            more = " This is not repeated for further files." if counts[kind] == 2 else ""
            progress.warn(message + more)

    return Progress(lambda *step: progress.check(), on_warning=warn)


def expand_paths(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Each file once, in natural order. Windows shells leave wildcards to the program."""
    found: set[Path] = set()
    for path in map(Path, paths):
        if not re.search(r"[*?]", str(path)) or os.path.lexists(path):
            found.add(path)
            continue
        pattern = str(path.relative_to(path.anchor)).replace("[", "[[]")
        matches = set(Path(path.anchor).glob(re.sub(r"\*+", "*", pattern)))
        # As in a shell, * passes over hidden files, such as the "._" twins that macOS leaves.
        matches = {m for m in matches if path.name.startswith(".") or not m.name.startswith(".")}
        if not matches:
            raise InputError(f"No file matches {path}. Check the pattern and the folder.")
        found |= matches
    if not found:
        raise InputError("No file was named. Give at least one.")
    return sorted(found, key=natural_key)


def natural_key(path: Path | str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", str(path).lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)
