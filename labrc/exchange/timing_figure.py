"""A plot by which to check where a trace was cut into nodes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labrc.acquisition.sampling import sample_states
from labrc.exchange.trace_import import drive_share
from labrc.storage.recording import Recording, read_shot
from labrc.storage.shot import Piece
from labrc.tasks.stimulus import Stimulus
from labrc.views.figures import plain
from labrc.views.style import METHOD_COLOURS

_SHOWN_NODES = 36
_OVERVIEW_BINS = 1500
_STATE_COLOUR, _DRIVE_COLOUR = METHOD_COLOURS["rrqr"], METHOD_COLOURS["random"]


def timing_figure(recording: Recording) -> Figure:
    """The first shot whole, and the two ends of its data node by node."""
    shot, stimulus = read_shot(recording.path), recording.stimulus
    piece = shot.pieces[0]
    figure = Figure(figsize=(14, 7.5), layout="constrained")
    panels = figure.subplot_mosaic("ww\nfl", height_ratios=(2, 3))
    _draw_whole(panels["w"], piece, shot.states.size)
    _draw_nodes(panels["f"], piece, stimulus, at_end=False)
    _draw_nodes(panels["l"], piece, stimulus, at_end=True)
    figure.suptitle(
        plain(
            f"{recording.path.name}: start {piece.timing.start_s:.9g} s, node time "
            f"{piece.timing.node_time_s:.9g} s. The drive explains "
            f"{drive_share(shot.states, stimulus):.0%} of the steps from node to node.\n"
            "The trace should bend on the grey lines, where the drive steps. If it does so on the "
            "left only, correct the node time."
        )
    )
    return figure


def _draw_whole(axes: Axes, piece: Piece, node_count: int) -> None:
    trace, timing = piece.trace, piece.timing
    starts = np.arange(0, len(trace.codes), max(1, len(trace.codes) // _OVERVIEW_BINS))
    low, high = (
        extreme.reduceat(trace.codes, starts) * trace.volts_per_code + trace.offset_v
        for extreme in (np.minimum, np.maximum)
    )
    axes.fill_between(trace.t0_s + starts * trace.dt_s, low, high, color="0.35", linewidth=0.5)
    end_s = timing.start_s + node_count * timing.node_time_s
    axes.axvspan(
        timing.start_s, end_s, color=_STATE_COLOUR, alpha=0.15, label="taken as data", zorder=0
    )
    axes.set(xlabel="Time at the scope (s)", ylabel="Trace (V)")
    axes.legend(loc="upper center", fontsize="small")


def _draw_nodes(axes: Axes, piece: Piece, stimulus: Stimulus, *, at_end: bool) -> None:
    trace, timing = piece.trace, piece.timing
    sample_at = stimulus.experiment.acquisition.sample_at
    states = sample_states(trace, timing, piece.span.row_count, len(stimulus.mask), sample_at)
    drive = np.outer(stimulus.inputs, stimulus.experiment.reservoir.rho * stimulus.mask).ravel()
    # A sparse mask may leave the very ends undriven, and so with nothing to check by.
    driven = np.flatnonzero(drive)
    shown = min(_SHOWN_NODES, len(drive))
    first = driven[-1] + 4 - shown if at_end else driven[0] - 4
    nodes = np.arange(shown) + min(max(first, 0), len(drive) - shown)
    ends_s = timing.start_s + np.array([nodes[0] - 4, nodes[-1] + 5]) * timing.node_time_s
    samples = np.arange(
        *np.clip((ends_s - trace.t0_s) // trace.dt_s, 0, len(trace.codes)).astype(int)
    )
    place = (trace.t0_s + samples * trace.dt_s - timing.start_s) / timing.node_time_s
    edges = np.append(nodes, nodes[-1] + 1)
    axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), color="0.85", linewidth=0.8)
    volts = trace.codes[samples] * trace.volts_per_code + trace.offset_v
    lines = axes.plot(place, volts, color="0.2", linewidth=1, label="trace")
    lines += axes.plot(
        nodes + sample_at, states.ravel()[nodes], "o", ms=4, color=_STATE_COLOUR, label="states"
    )
    axes.set(xlabel="Node times from the start", ylabel="Trace (V)")
    axes.set_title("The end of the data" if at_end else "The start of the data")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    twin = axes.twinx()
    steps = twin.stairs(drive[nodes], edges, color=_DRIVE_COLOUR, label="drive")
    twin.set_ylabel("Drive (rad)", color=_DRIVE_COLOUR)
    for each in (axes, twin):
        each.margins(y=0.18)
    twin.legend(handles=[*lines, steps], loc="upper center", ncols=3, fontsize="small")
