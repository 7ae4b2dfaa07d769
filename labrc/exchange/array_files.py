"""Named arrays as .npz or .mat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.storage import files
from labrc.storage.csv_files import Column
from labrc.support.memory import size_text

TABLE_SUFFIXES = (".csv", ".npz", ".mat")
_LARGEST_MAT_BYTES = 2**31


@dataclass(frozen=True)
class Content:
    """The same numbers as one table for CSV, and as arrays for the other formats."""

    table: Mapping[str, Column]
    arrays: Mapping[str, NDArray[Any]]


def require_suffix(path: Path, what: str, suffixes: Sequence[str]) -> str:
    if (suffix := path.suffix.lower()) not in suffixes:
        raise InputError(
            f"{what} cannot be saved as {path.name}. "
            f"End the name in {', '.join(suffixes[:-1])} or {suffixes[-1]}."
        )
    return suffix


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], *, force: bool) -> None:
    """Nothing is pickled. In MATLAB, a vector is a column and a list of text a cell array."""
    is_matlab = path.suffix.lower() == ".mat"
    for name, values in arrays.items():
        if is_matlab and values.nbytes >= _LARGEST_MAT_BYTES:
            raise InputError(
                f"{name} takes {size_text(values.nbytes)}, more than a .mat variable holds. "
                "Save as .npz, or read the recording itself with MATLAB's h5read."
            )
    files.require_writable(path, force=force, size_bytes=sum(a.nbytes for a in arrays.values()))
    with files.new_file(path, force=force) as file:
        if is_matlab:
            from scipy.io import savemat

            savemat(file, {name: _for_matlab(a) for name, a in arrays.items()}, oned_as="column")
        else:
            np.savez(file, **arrays)  # type: ignore[arg-type]


def _for_matlab(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(object) if values.dtype.kind == "U" and values.ndim else values
