"""A recording from the traces that an oscilloscope saved while an exported drive was played."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import drive_phases, layout_of
from labrc.acquisition.loop_response import timing_by_parts
from labrc.acquisition.sampling import sample_states
from labrc.acquisition.timing import MAX_CLOCK_OFFSET, MarkersNotFound, Response, find_timing
from labrc.errors import InputError
from labrc.exchange.manual_bench import loop_of, node_time_of
from labrc.exchange.state_checks import warn_if_out_of_step
from labrc.formats.scope import FileTrace, LogicTrace, read_traces
from labrc.formats.tables import expand_paths
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.loop import StatedLoop
from labrc.storage import files
from labrc.storage.recording import Origin, write_header, write_shots
from labrc.storage.shot import Piece, Shot, Span, Timing, Value
from labrc.tasks.stimulus import Stimulus, check_readout
from labrc_drivers import Trace

_LEAST_SAMPLES_PER_NODE = 2
_LEAST_DRIVE_SHARE = 0.2
_JUDGED_NODES = 200_000


@dataclass(frozen=True, kw_only=True)
class TraceFiles:
    """Each file, and each segment of a file, is one shot of the same drive."""

    paths: Sequence[Path]
    channel: str | None = None
    """Its name or number; not needed if there is one analogue channel."""
    dt_s: float | None = None
    """The sample interval, for files that have none."""
    start_s: float | None = None
    """For traces with no markers: when the first input's first node begins, on the scope's axis."""


def import_traces(
    source: TraceFiles,
    stimulus: Stimulus,
    bench: Bench,
    output: Path,
    *,
    force: bool = False,
    progress: Progress,
) -> None:
    """`stimulus` and `bench` are what was played and where, as `ManualRun.load` gives them."""
    if source.start_s is not None and not math.isfinite(source.start_s):
        raise InputError(f"The start cannot be {source.start_s} s. Give a time in seconds.")
    check_readout(stimulus)
    loop = loop_of(bench, stimulus.experiment.reservoir)
    box = bench.black_box
    node_time_s = box.node_time_s if box else node_time_of(loop, stimulus.experiment.reservoir)
    response = Response.of(None if box else loop, node_time_s)
    cut = partial(_cut, source.start_s, stimulus, loop, node_time_s, response, progress)
    paths = expand_paths(source.paths)
    files.require_apart(output, [*paths, *stimulus.experiment.task.files])
    files.require_hdf5_name(output)
    origin = Origin(
        source="imported",
        bench_toml=bench.model_copy(update={"loop": loop}).to_toml(),
        calibration_toml=bench.calibration_toml,
    )
    with files.new_hdf5(output, force=force) as file:
        shots = _shots(paths, source, stimulus, loop, cut, progress)
        count = write_shots(file, shots, stimulus.rows.washout)
        asked = stimulus.experiment.acquisition.repeats
        if asked not in (1, count):
            progress.warn(f"acquisition.repeats is {asked}, but the files hold {count} shot(s).")
        experiment = stimulus.experiment.changed({"acquisition.repeats": count})
        write_header(file, replace(stimulus, experiment=experiment), origin)


def _shots(
    paths: list[Path],
    source: TraceFiles,
    stimulus: Stimulus,
    loop: StatedLoop,
    cut: Callable[[Trace], tuple[NDArray[np.float64], Piece]],
    progress: Progress,
) -> Iterator[Shot]:
    for done, path in enumerate(paths):
        progress.step("Reading traces", done, len(paths))
        traces = read_traces(path, dt_s=source.dt_s, progress=progress)
        channel = _pick_channel(path, traces, source.channel)
        trace, place = traces[channel], f"{path}, channel '{channel}'"
        if trace.clipped:
            progress.warn(f"{place} reaches the end of the scope's range, so states may be cut.")
        details: dict[str, Value] = {
            "state_unit": "v" if loop.scope_gain_v else _unit_name(trace),
            "imported_files": str(path.absolute()),
            "imported_channel": channel,
        }
        for number, codes in enumerate(np.split(trace.codes, trace.segments)):
            progress.check()
            segment = replace(trace, codes=codes, segment_times_s=())
            where, more = place, {}
            if trace.segments > 1:
                where, more = f"{place}, segment {number}", {"imported_segment": number}
            try:
                states, piece = cut(segment)
            except InputError as error:
                raise InputError(f"{where}: {error}") from error
            if (share := drive_share(states, stimulus)) < _LEAST_DRIVE_SHARE:
                also = "" if source.start_s is None else ", and the start and node time"
                progress.warn(
                    f"{where} hardly follows this experiment's drive, which explains {share:.0%} "
                    "of its steps from node to node. Check that the seed and settings are those "
                    f"that were played{also}."
                )
            if done == number == 0:
                cure = f"Check the start and the node time of {where}."
                warn_if_out_of_step(states, stimulus.inputs, cure, progress)
            yield Shot(states=states, pieces=(piece,), details=details | more)


def _unit_name(trace: FileTrace) -> str:
    return "volt" if trace.unit == "V" else trace.unit


def _pick_channel(path: Path, traces: dict[str, FileTrace], wanted: str | None) -> str:
    analogue = [name for name, trace in traces.items() if not isinstance(trace, LogicTrace)]
    found = analogue
    if wanted in analogue:
        found = [wanted]
    elif wanted is not None:
        found = [name for name in analogue if _short_name(name) == _short_name(wanted)]
    # A peak-detect channel may come as two, "CH1 min" and "CH1 max".
    if (kinds := {traces[name].kind for name in found or analogue}) and "samples" not in kinds:
        raise InputError(
            f"{path} was recorded in {min(kinds).replace('_', '-')} mode, so it holds pairs of "
            "extremes and not samples. Record it again in normal or high-resolution mode."
        )
    if len(found) == 1:
        return found[0]
    cause = "has several channels" if wanted is None and analogue else "has no such channel"
    raise InputError(
        f"{path} {cause}. Name the receiver's with --channel: "
        f"{', '.join(analogue[:12]) or 'none holds volts'}{', ...' * (len(analogue) > 12)}. "
        "If it is a table of node states, give --states instead."
    )


def _short_name(channel: str) -> str:
    """CH1, C1, Channel 1 and 1 are one channel."""
    return re.sub(r"^(channel|chan|ch|c)[ _]*(?=\d)|^channel +", "", channel.strip().lower())


def _cut(
    start_s: float | None,
    stimulus: Stimulus,
    loop: StatedLoop,
    node_time_s: float,
    response: Response,
    progress: Progress,
    trace: Trace,
) -> tuple[NDArray[np.float64], Piece]:
    reservoir, row_count = stimulus.experiment.reservoir, len(stimulus.inputs)
    if node_time_s / trace.dt_s < _LEAST_SAMPLES_PER_NODE * (1 - 1e-3):
        raise InputError(
            f"A node of {node_time_s:.4g} s holds {node_time_s / trace.dt_s:.3g} samples, and "
            f"needs {_LEAST_SAMPLES_PER_NODE}. Check the node time, or sample faster."
        )
    filter_nodes = reservoir.filter_nodes
    if loop.filter_time_s:
        filter_nodes = loop.filter_time_s / node_time_s
    if start_s is None:
        timing = _timing_from_markers(
            trace, stimulus, node_time_s, filter_nodes, response, progress
        )
        phases = drive_phases(stimulus, Span(first_row=0, row_count=row_count))
        timing = timing_by_parts(trace, timing, phases, layout_of(reservoir, row_count), loop)
    else:
        timing = Timing(
            start_s=start_s,
            node_time_s=node_time_s,
            clock_offset_ppm=math.nan,
            filter_nodes=filter_nodes,
            marker_fit=math.nan,
        )
    sample_at = stimulus.experiment.acquisition.sample_at
    states = sample_states(trace, timing, row_count, reservoir.nodes, sample_at)
    if loop.scope_gain_v:
        states = (states - (loop.scope_offset_v or 0.0)) / loop.scope_gain_v
    return states, Piece(span=Span(first_row=0, row_count=row_count), trace=trace, timing=timing)


def _timing_from_markers(
    trace: Trace,
    stimulus: Stimulus,
    node_time_s: float,
    filter_nodes: float,
    response: Response,
    progress: Progress,
) -> Timing:
    layout = layout_of(stimulus.experiment.reservoir, len(stimulus.inputs))
    burst_s = (layout.total_nodes - layout.start_marker) * node_time_s
    trace_s = len(trace.codes) * trace.dt_s
    cure = (
        f"Check the channel, the node time ({node_time_s:.6g} s), and that the experiment is the "
        "one that was exported. Cut a trace with no markers by --start and --node-time."
    )
    if trace_s < burst_s * (1 - 2 * MAX_CLOCK_OFFSET) - 8 * node_time_s:
        raise InputError(
            f"The trace lasts {trace_s:.4g} s, but the drive with its markers {burst_s:.4g} s. "
            f"Record the whole burst. {cure}"
        )
    try:
        return find_timing(trace, layout, node_time_s, filter_nodes, response, progress.warn)
    except MarkersNotFound as error:
        raise InputError(f"{error}\n{cure}") from error


def drive_share(states: NDArray[np.float64], stimulus: Stimulus) -> float:
    """How much of what the filter's decay leaves unexplained in each node the drive explains.

    Markers are alike in every experiment, so only this shows that a trace is of another one.
    """
    rows = slice(max(2, _JUDGED_NODES // len(stimulus.mask)))
    # Only driven nodes tell; each one's mean goes, as it would fit any input.
    drive = stimulus.masked(rows)
    before = np.roll(states[rows], 1)
    now, earlier, linear, square = (
        (part - part[1:].mean(axis=0))[1:, drive.any(axis=0)].ravel()
        for part in (states[rows], before, drive, drive**2)
    )

    def unexplained(*columns: NDArray[np.float64]) -> float:
        basis = np.column_stack([column / (column.std() or 1) for column in columns])
        return float(np.sum((now - basis @ np.linalg.lstsq(basis, now)[0]) ** 2))

    without_drive = unexplained(earlier)
    return 1 - unexplained(earlier, linear, square) / without_drive if without_drive else 0.0
