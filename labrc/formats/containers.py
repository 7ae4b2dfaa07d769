"""Tell the kind of a table file from its first bytes, and hand it to its reader."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

import numpy as np

from labrc.errors import InputError
from labrc.formats.arrays import StoredArray, array_columns, open_npy, open_npz, open_zip
from labrc.formats.cells import Decimal
from labrc.formats.columns import Column
from labrc.formats.decoding import read_start
from labrc.formats.delimited import TextTable
from labrc.formats.matlab import level_4_order, open_mat
from labrc.formats.tdms import open_tdms
from labrc.formats.workbooks import read_xlsx
from labrc.progress import Progress

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"PAR1": "a Parquet file. Save it as CSV or .npy",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch that with `git lfs pull`",
    b"TDSh": "the index of a TDMS file. Name the .tdms file beside it",
    b"%WDF": "a Yokogawa .wdf file, which labrc does not read. Save the trace as CSV",
    b"SPBV": "an Owon .bin file, which labrc does not read. Save the trace as CSV",
    b"SPBXDS": "an Owon .bin file, which labrc does not read. Save the trace as CSV",
    b"\x80\x04\x95": "a Python pickle, which labrc never loads. Save it as .npy or CSV",
    b"\x80\x05\x95": "a Python pickle, which labrc never loads. Save it as .npy or CSV",
}


def container_of(path: Path) -> Literal["text", "npy", "zip", "mat", "mat73", "hdf5", "tdms"]:
    start = read_start(path, _HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    for signature, advice in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {advice}.")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"TDSm"):
        return "tdms"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return "mat73" if start.startswith(b"MATLAB") else "hdf5"
    is_level_5 = start[124:128] in (b"\x00\x01IM", b"\x01\x00MI")
    return "mat" if is_level_5 or level_4_order(start) else "text"


def named_arrays(
    path: Path, variable: str | None = None, *, with_text: bool = False
) -> AbstractContextManager[dict[str, StoredArray]] | None:
    """Opens a file of arrays; that of a .npy has the name "". None for text or a workbook."""
    container = container_of(path)
    if container == "npy":
        return open_npy(path)
    if container == "zip":
        with open_zip(path) as archive:
            is_workbook = "[Content_Types].xml" in archive.namelist()
        return None if is_workbook else open_npz(path)
    if container in ("mat73", "hdf5"):
        from labrc.formats.hdf5_tables import open_hdf5_arrays

        return open_hdf5_arrays(
            path, variable, from_matlab=container == "mat73", with_text=with_text
        )
    if container == "mat":
        return open_mat(path, with_text=with_text)
    return open_tdms(path) if container == "tdms" else None


def read_columns(
    path: Path,
    variable: str | None,
    decimal: Decimal | None,
    progress: Progress,
    *,
    as_text: bool = False,
) -> list[Column]:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark cannot be {decimal!r}. Set decimal to '.' or ','.")
    container = container_of(path)
    if variable is not None and container in ("text", "npy"):
        raise InputError(f"{path} holds one table and no '{variable}'. Leave variable out.")
    if opened := named_arrays(path, variable):
        with opened as arrays:
            return array_columns(path, arrays, variable)
    if container == "zip":
        return read_xlsx(path, variable, decimal, progress, as_text=as_text)
    columns = TextTable(path, decimal, progress).read(as_text=as_text).finish()
    unnamed = all(column.name == str(index) for index, column in enumerate(columns))
    if unnamed and len(columns[0].values) == 1 and not any(column.fault for column in columns):
        # A series written on one line.
        values = np.concatenate([column.values for column in columns])
        return [Column(name="0", values=values, locate=lambda row: f"{path}, value {row + 1}")]
    return columns
