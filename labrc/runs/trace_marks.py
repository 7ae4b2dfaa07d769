"""What was played, and where states were read, on the time axis of a raw trace."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.black_box import marker_height
from labrc.acquisition.drive import drive_phases, layout_of
from labrc.acquisition.sampling import sample_states
from labrc.storage.shot import Piece
from labrc.tasks.stimulus import Stimulus

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class TraceMarks:
    piece: Piece
    drive_rad: Array
    """One phase for each node time from `drive_start_s`; none if the drive is not known."""
    drive_start_s: float
    states_v: Array
    sample_at: float

    def instants(self, low_s: float, high_s: float, most: int) -> tuple[Array, Array]:
        """The times and volts of the states in a stretch; none if there are more than `most`."""
        timing, states_v = self.piece.timing, self.states_v.ravel()
        low, high = ((t - timing.start_s) / timing.node_time_s for t in (low_s, high_s))
        first = max(0, math.ceil(low - self.sample_at))
        stop = min(len(states_v), math.floor(high - self.sample_at) + 1)
        nodes = np.arange(first, stop if stop - first <= most else first)
        return timing.start_s + (nodes + self.sample_at) * timing.node_time_s, states_v[nodes]

    def drive_at(self, times_s: Array) -> Array:
        """NaN outside the burst."""
        nodes = np.floor((times_s - self.drive_start_s) / self.piece.timing.node_time_s)
        inside = (nodes >= 0) & (nodes < len(self.drive_rad))
        return np.where(inside, self.drive_rad.take(nodes.astype(np.intp), mode="clip"), np.nan)


def trace_marks(piece: Piece, stimulus: Stimulus, *, black_box: bool = False) -> TraceMarks:
    reservoir, timing, rows = stimulus.experiment.reservoir, piece.timing, piece.span.row_count
    sample_at = stimulus.experiment.acquisition.sample_at
    drive_rad, lead_nodes = np.zeros(0), 0
    if reservoir.kind == "delay" and np.isfinite(stimulus.mask).all():
        layout = layout_of(reservoir, rows)
        marker = marker_height(stimulus) if black_box else None
        drive_rad, lead_nodes = drive_phases(stimulus, piece.span, marker), layout.data
        if math.isnan(timing.marker_fit):
            drive_rad, lead_nodes = drive_rad[layout.data :][: layout.data_nodes], 0
    return TraceMarks(
        piece=piece,
        drive_rad=drive_rad,
        drive_start_s=timing.start_s - lead_nodes * timing.node_time_s,
        states_v=sample_states(piece.trace, timing, rows, reservoir.nodes, sample_at),
        sample_at=sample_at,
    )
