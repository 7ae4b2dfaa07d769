"""What one playing of a drive leaves behind."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from labrc_drivers import Trace

Value = float | int | str


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Node `k` of a piece's data lasts from `start_s + k * node_time_s`, on the scope's clock."""

    start_s: float
    node_time_s: float
    clock_offset_ppm: float
    """How much faster the AWG ran than asked, by the scope's clock."""
    filter_nodes: float
    marker_fit: float
    """The share of the markers' variance that the timing model explains; NaN with no markers."""
    filter_order: int = 1
    filter_shape: str = "bessel"
    edge_nodes: float = 0.0
    """These three are the loop's stated parts, which say how a state is read from the samples."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """The input rows of one piece. Its first `warmup_rows` repeat rows of the piece before."""

    first_row: int
    row_count: int
    warmup_rows: int = 0

    @property
    def played(self) -> slice:
        return slice(self.first_row, self.first_row + self.row_count)

    @property
    def kept(self) -> slice:
        return slice(self.first_row + self.warmup_rows, self.first_row + self.row_count)


@dataclass(frozen=True, kw_only=True, eq=False)
class Piece:
    """One burst. A drive that fits the instruments' memory is a single piece."""

    span: Span
    trace: Trace
    timing: Timing


@dataclass(frozen=True, kw_only=True, eq=False)
class Shot:
    states: NDArray[np.float64]
    pieces: tuple[Piece, ...] = ()
    details: dict[str, Value] = field(default_factory=dict)
    """Instrument identities and read-back settings."""
