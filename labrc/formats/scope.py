"""Read the traces in a file that an oscilloscope saved."""

import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from labrc.errors import InputError
from labrc.formats.binary import BinaryFile, open_checked
from labrc.formats.containers import container_of, named_arrays, read_columns
from labrc.formats.decoding import read_start
from labrc.formats.delimited import TextTable
from labrc.formats.oscilloscopes import (
    array_files,
    keysight,
    lecroy,
    rigolwfm,
    rohde_schwarz,
    sheets,
    siglent,
    tektronix_isf,
    tektronix_wfm,
    text,
)
from labrc.formats.oscilloscopes.settings import Settings
from labrc.formats.oscilloscopes.traces import (
    FileTrace,
    LogicTrace,
    NamedTraces,
    assuming,
    checked_traces,
)
from labrc.progress import Progress

__all__ = ["GIVEN", "FileTrace", "LogicTrace", "looks_like_scope_file", "read_traces"]

GIVEN = "the interval is the one that was given"


def read_traces(
    path: str | os.PathLike[str], *, dt_s: float | None = None, progress: Progress | None = None
) -> dict[str, FileTrace]:
    """Every channel of a file, by name and in file order.

    `dt_s` is the sample interval, for a file that has none or has it wrong. Check a trace's
    `kind` and `segments` before taking it for one run of plain samples, and its `unit` and
    `assumed` before taking it for calibrated volts.
    """
    path = Path(path)
    progress = progress or Progress()
    if dt_s is not None and not 0 < dt_s < math.inf:
        raise InputError(f"The sample interval cannot be {dt_s} s. Give a positive dt_s.")
    # Damaged numbers may overflow on the way; `checked_traces` refuses what comes of them.
    with np.errstate(all="ignore"):
        if read_binary := _binary_reader(path):
            with open_checked(path) as file:
                found = read_binary(file, progress)
        else:
            found = _read_arrays(path, progress)
            found = found or text.traces_of(_read_sheet(path, progress), dt_s, progress)
    if dt_s is not None:
        if other := [t.dt_s for _, t in found if not math.isclose(t.dt_s, dt_s, rel_tol=1e-3)]:
            progress.warn(f"{path} has {other[0]:g} s per sample; {dt_s:g} s is used, as given.")
        found = [
            (name, assuming(dataclasses.replace(t, dt_s=dt_s), dt_s=GIVEN)) for name, t in found
        ]
    return checked_traces(path, found, progress)


def looks_like_scope_file(path: str | os.PathLike[str]) -> bool:
    """Judged from the file's header alone. False for a file that cannot be read."""
    path = Path(path)
    try:
        if _binary_reader(path) or rohde_schwarz.find_pair(path):
            return True
        if opened := named_arrays(path):
            with opened as arrays:
                return bool(array_files.channels_in(arrays))
        silent = Progress(on_warning=lambda message: None)
        return container_of(path) == "text" and text.looks_like_export(
            TextTable(path, None, silent)
        )
    except InputError:
        return False


def _binary_reader(path: Path) -> Callable[[BinaryFile, Progress], NamedTraces] | None:
    start = read_start(path, 4096)
    for family in (lecroy, keysight, tektronix_wfm, tektronix_isf):
        if family.recognises(start):
            return family.read
    if start.startswith((b"TDSm", b"\x89HDF", b"SPB")):
        return None
    if path.suffix.lower() == ".bin" and siglent.recognises(start):
        return siglent.read
    return rigolwfm.read if rigolwfm.recognises(path, start) else None


def _read_arrays(path: Path, progress: Progress) -> NamedTraces:
    """Nothing, unless the file holds arrays and states their interval."""
    if not (opened := named_arrays(path)):
        return []
    with opened as arrays:
        return array_files.read(path, array_files.channels_in(arrays), progress)


def _read_sheet(path: Path, progress: Progress) -> sheets.Sheet:
    if pair := rohde_schwarz.find_pair(path):
        return rohde_schwarz.read_pair(*pair, progress)
    if container_of(path) == "text":
        return sheets.read_sheet(path, progress)
    columns = read_columns(path, None, None, progress)
    return sheets.Sheet(
        path=path,
        columns=columns,
        names=["" if column.name == str(i) else column.name for i, column in enumerate(columns)],
        units=[column.unit for column in columns],
        numeric=[index for index, column in enumerate(columns) if not column.fault] or [0],
        settings=Settings([]),
    )
