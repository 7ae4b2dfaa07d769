"""Read a table of series or states from whichever kind of file holds it."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import Decimal
from labrc.formats.columns import Column, Table
from labrc.formats.containers import read_columns
from labrc.progress import Progress

__all__ = ["Table", "read_table", "read_tables"]


def read_table(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    decimal: Decimal | None = None,
    progress: Progress | None = None,
) -> Table:
    """`variable` names an array or a sheet. `decimal` settles text such as "1,234"."""
    return Table([(str(path), read_columns(Path(path), variable, decimal, progress or Progress()))])


def read_tables(
    paths: Iterable[str | os.PathLike[str]],
    *,
    variable: str | None = None,
    decimal: Decimal | None = None,
    progress: Progress | None = None,
) -> Table:
    """Files side by side, in natural order (2 before 10). `*` and `?` in a path are expanded."""
    progress = progress or Progress()
    ordered = expand_paths(paths)
    if len(ordered) == 1:
        return read_table(ordered[0], variable=variable, decimal=decimal, progress=progress)
    names_differ = len({path.name for path in ordered}) == len(ordered)
    files: list[tuple[str, list[Column]]] = []
    width = 0
    for done, path in enumerate(ordered):
        progress.step("Reading files", done, len(ordered))
        columns = read_columns(path, variable, decimal, progress.nested())
        files.append((path.name if names_differ else str(path), columns))
        rows, first_rows = len(columns[0].values), len(files[0][1][0].values)
        if rows != first_rows:
            raise InputError(
                f"{path} has {rows:,} rows, but {ordered[0]} has {first_rows:,}. Files that stand "
                "side by side need the same number: trim them, or leave one out."
            )
        width += len(columns)
        limits.check_shape(f"The table of {len(files)} files", rows, width)
    return Table(files)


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
    return sorted(found, key=_natural_key)


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", str(path).lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)
