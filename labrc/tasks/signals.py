"""What every task makes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Signals(NamedTuple):
    inputs: NDArray[np.float64]
    """In the task's own units: (rows,), or (rows, channels) for two channels or more."""
    targets: dict[str, NDArray[np.float64]]
    """Row `n` is the wanted output after input `n`; NaN where there is none."""
