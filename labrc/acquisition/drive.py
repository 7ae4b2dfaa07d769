"""The waveform that is played: quiet, start marker, quiet, masked input, quiet, end marker."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.sequences import Sequences
from labrc.errors import InputError
from labrc.settings.experiment import Reservoir
from labrc.storage.shot import Span
from labrc.tasks.stimulus import Stimulus

MARKER_NODES = 511


def _marker(name: bytes) -> NDArray[np.float64]:
    # A hash, unlike a library's generator, never changes, so old traces stay readable.
    digest = hashlib.shake_128(name).digest(MARKER_NODES)
    return (np.frombuffer(digest, dtype=np.uint8) % 3).astype(np.float64) - 1


# Three levels, because at some bias phase any two levels pass the same light.
START_MARKER = _marker(b"labrc start marker")
END_MARKER = _marker(b"labrc end marker")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where the parts of a burst lie, in node times from its first point."""

    data_nodes: int
    delay_nodes: float
    """The experiment's, which sets the gaps."""
    played_delay_nodes: float | None = None
    """The loop's delay over the node time, which a stepped clock may have moved."""

    @property
    def echo_nodes(self) -> float:
        return self.played_delay_nodes or self.delay_nodes

    @property
    def gap_nodes(self) -> int:
        return 32 + math.ceil(2 * self.delay_nodes)

    @property
    def start_marker(self) -> int:
        return self.gap_nodes

    @property
    def data(self) -> int:
        return self.start_marker + MARKER_NODES + self.gap_nodes

    @property
    def end_marker(self) -> int:
        return self.data + self.data_nodes + self.gap_nodes

    @property
    def total_nodes(self) -> int:
        return self.end_marker + MARKER_NODES + 8


@dataclass(frozen=True, kw_only=True)
class DriveScale:
    """From the drive's radians to the AWG's volts and seconds."""

    volts_per_rad: float
    """Negative if the drive turns the phase against the feedback. A black box's `drive_v`."""
    node_time_s: float
    offset_v: float = 0.0
    marker: float | None = None
    """The markers' height, if not `marker_phase`."""

    def volts(self, phases: NDArray[np.float64], points_per_node: int) -> NDArray[np.float64]:
        # Adding the offset also clears the sign of -0.0, which some instruments do not parse.
        return np.repeat(phases * self.volts_per_rad + self.offset_v, points_per_node)


def layout_of(
    reservoir: Reservoir, row_count: int, played_delay_nodes: float | None = None
) -> Layout:
    return Layout(
        data_nodes=row_count * reservoir.nodes,
        delay_nodes=reservoir.loop_nodes,
        played_delay_nodes=played_delay_nodes,
    )


def peak_phase(stimulus: Stimulus) -> float:
    """The largest `|rho m s|`, in radians."""
    return stimulus.experiment.reservoir.rho * stimulus.masked_peak


def marker_phase(stimulus: Stimulus) -> float:
    """The markers' height: like the data's, so that they cost no ADC range, but never faint."""
    rho = stimulus.experiment.reservoir.rho
    rms = rho * math.sqrt(np.mean(stimulus.mask**2) * stimulus.channels)
    return min(max(1.5 * rms, 0.1), 0.4)


def drive_phases(
    stimulus: Stimulus, span: Span, marker: float | None = None
) -> NDArray[np.float64]:
    """One burst, as radians at the modulator for each node time."""
    reservoir = stimulus.experiment.reservoir
    layout = layout_of(reservoir, span.row_count)
    phases = np.zeros(layout.total_nodes)
    height = marker or marker_phase(stimulus)
    phases[layout.start_marker :][:MARKER_NODES] = height * START_MARKER
    phases[layout.end_marker :][:MARKER_NODES] = height * END_MARKER
    data = stimulus.masked(span.played, reservoir.rho)
    phases[layout.data :][: layout.data_nodes] = data.ravel()
    return phases


def plan_pieces(stimulus: Stimulus, max_nodes: int, limiting: str) -> list[Span]:
    """Cut the input into bursts of at most `max_nodes`, each led in by the rows before it."""
    reservoir = stimulus.experiment.reservoir
    row_count = len(stimulus.inputs)
    capacity = (max_nodes - layout_of(reservoir, 0).total_nodes) // reservoir.nodes
    if row_count <= capacity:
        return [Span(first_row=0, row_count=row_count)]
    if stimulus.sequences is not None:
        return _whole_sequences(stimulus.sequences, capacity, limiting)
    memory_rows = math.ceil(30 * (reservoir.loop_nodes + reservoir.filter_nodes) / reservoir.nodes)
    warmup = max(memory_rows, min(stimulus.rows.washout, 400, capacity // 4))
    if capacity < 1.25 * warmup:
        raise InputError(
            f"The {limiting} holds {max_nodes:,} node times, but a piece needs at least "
            f"{layout_of(reservoir, 2 * warmup).total_nodes:,} for its markers, washout and data. "
            "Lower reservoir.nodes, reservoir.delay_nodes or acquisition.samples_per_node."
        )
    count = math.ceil((row_count - warmup) / (capacity - warmup))
    ends = [warmup + (row_count - warmup) * piece // count for piece in range(count + 1)]
    return [
        Span(
            first_row=ends[piece] - warmup,
            row_count=ends[piece + 1] - ends[piece] + warmup,
            warmup_rows=warmup if piece else 0,
        )
        for piece in range(count)
    ]


def _whole_sequences(sequences: Sequences, capacity_rows: int, limiting: str) -> list[Span]:
    """Each sequence follows a rest of its own, so a burst may start at any and needs no lead-in."""
    order = np.argsort(sequences.first_rows)
    edges = np.append(0, sequences.end_rows[order])
    if (rows := np.diff(edges)).max() > capacity_rows:
        longest = order[rows.argmax()]
        steps = sequences.lengths[longest]
        raise InputError(
            f"{sequences.names[longest]} has {steps:,} steps after a rest of {rows.max() - steps:,}"
            f", but the {limiting} holds {max(0, capacity_rows):,} in one burst. Shorten that "
            "sequence, or lower reservoir.nodes, task.rest or acquisition.samples_per_node."
        )
    spans, first = [], 0
    while first < edges[-1]:
        end = int(edges[np.searchsorted(edges, first + capacity_rows, side="right") - 1])
        spans.append(Span(first_row=first, row_count=end - first))
        first = end
    return spans
