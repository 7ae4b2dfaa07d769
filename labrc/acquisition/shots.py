"""One shot: the whole input through the bench, and back as node states."""

from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.bias_lock import lock_bias
from labrc.acquisition.clock import clock_details, nearest_time_s, points_and_rate, step_note
from labrc.acquisition.drive import Layout, drive_phases, layout_of, plan_pieces
from labrc.acquisition.operating_point import operating_point
from labrc.acquisition.sampling import sample_states
from labrc.acquisition.timing import MarkersNotFound, find_timing
from labrc.bench.capture import RECORD_SLACK_S, RECORD_STRETCH, Capture
from labrc.bench.session import Session
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import KnownLoop
from labrc.storage.shot import Piece, Shot, Span, Timing, Value
from labrc.support.memory import require_memory
from labrc.tasks.stimulus import Stimulus
from labrc_drivers import AwgCapabilities, DigitizerCapabilities

# Keeps the working copies of one burst small, whatever the scope could hold.
_MAX_PIECE_SAMPLES = 16_000_000
_OLD_RECORD_DAYS = 7
_SMEARING_FILTER_NODES = 40


def shot_size_bytes(stimulus: Stimulus) -> float:
    """About what one shot takes, in memory or on disk: its states and its raw trace."""
    experiment = stimulus.experiment
    nodes = layout_of(experiment.reservoir, len(stimulus.inputs)).total_nodes
    has_trace = experiment.reservoir.kind == "delay"
    return nodes * (8 + 4.5 * experiment.acquisition.samples_per_node * has_trace)


def require_shot_memory(stimulus: Stimulus) -> None:
    require_memory(
        2 * shot_size_bytes(stimulus),
        f"A shot of {len(stimulus.inputs):,} rows and {len(stimulus.mask):,} nodes",
        "Lower task.train, task.test, reservoir.nodes or acquisition.samples_per_node.",
    )


def take_shot(session: Session, stimulus: Stimulus, progress: Progress) -> Shot:
    """Set the operating point and play the input once, in as many pieces as it takes."""
    reservoir = stimulus.experiment.reservoir
    session.fit_to(reservoir)
    _warn_of_age(session, progress)
    loop = session.bench.known_loop(reservoir)
    try:
        with session.capturer.tracing_failures():
            shot = play_stimulus(session, stimulus, loop, progress)
    except MarkersNotFound as error:
        filter_nodes = (loop.filter_time_s or 0.0) / loop.delay_s * reservoir.loop_nodes
        if filter_nodes > _SMEARING_FILTER_NODES:
            raise MarkersNotFound(
                f"{error} The loop's filter lasts {filter_nodes:.3g} node times, which may smear "
                "the markers out: lower reservoir.delay_nodes."
            ) from error
        raise
    _warn_of_mismatch(session, shot.pieces[-1], reservoir.filter_nodes, progress)
    session.warn_of_unchecked(progress)
    return shot


def play_stimulus(
    session: Session, stimulus: Stimulus, loop: KnownLoop, progress: Progress
) -> Shot:
    """A shot that goes by `loop`, whatever the bench says of its own."""
    reservoir, acquisition = stimulus.experiment.reservoir, stimulus.experiment.acquisition
    point = operating_point(stimulus, session.bench, loop, session.bias.limits)
    awg = session.awg.capabilities()
    if note := step_note(awg, point.node_time_s, loop.delay_s):
        session.warn_once("clock", note, progress)
    point = replace(point, node_time_s=nearest_time_s(point.node_time_s, awg.clock_hz))
    points_per_node, awg_rate_hz, spans = negotiate(session, stimulus, point.node_time_s, progress)
    filter_guess = reservoir.filter_nodes
    if loop.filter_time_s:
        filter_guess = loop.filter_time_s / point.node_time_s

    def play(
        phases: NDArray[np.float64], layout: Layout, before_retake: Callable[[], None] | None = None
    ) -> tuple[Capture, Timing]:
        capture = session.capturer.capture(
            np.repeat(phases * point.volts_per_rad, points_per_node),
            awg_rate_hz,
            min_scope_rate_hz=acquisition.samples_per_node / point.node_time_s,
            progress=progress,
            before_retake=before_retake,
        )
        played_s = points_per_node / capture.awg.rate_hz
        return capture, find_timing(capture.trace, layout, played_s, filter_guess)

    session.set_own_knobs(stimulus.experiment, progress)
    bias_details, lock = {"bias_set_v": point.bias_v}, None
    if acquisition.bias_lock:
        lock = partial(lock_bias, session, reservoir, loop, point, play, progress, bias_details)
    else:
        session.bias.set(point.bias_v, progress)
        session.laser.set(point.current_a, progress)

    states = np.empty((len(stimulus.inputs), reservoir.nodes))
    pieces = []
    for done, span in enumerate(spans):
        progress.step("Playing the drive", done, len(spans))
        if lock:
            lock()
        layout = layout_of(reservoir, span.row_count, loop.delay_s / point.node_time_s)
        capture, timing = play(drive_phases(stimulus, span), layout, lock)
        volts = sample_states(
            capture.trace, timing, span.row_count, reservoir.nodes, acquisition.sample_at
        )
        states[span.kept] = volts[span.warmup_rows :]
        pieces.append(Piece(span=span, trace=capture.trace, timing=timing))
    if loop.scope_gain_v:
        states -= loop.scope_offset_v or 0.0
        states /= loop.scope_gain_v

    details: dict[str, Value] = {
        "state_unit": "v" if loop.scope_gain_v else "volt",
        "laser_set_a": point.current_a,
        **bias_details,
        **clock_details(awg, point.node_time_s, loop.delay_s),
        **{f"{role}_identity": identity for role, identity in session.identities.items()},
        **{f"awg_{key}": value for key, value in asdict(capture.awg).items()},
        **{f"scope_{key}": value for key, value in asdict(capture.scope).items()},
        **session.confirm_outputs(),
    }
    return Shot(states=states, pieces=tuple(pieces), details=details)


def _warn_of_age(session: Session, progress: Progress) -> None:
    bench = session.bench
    days = (datetime.now(UTC) - bench.calibrated_utc).days if bench.calibrated_utc else 0
    if days >= _OLD_RECORD_DAYS:
        session.warn_once(
            "record",
            f"The calibration record of {bench.name} is {days} days old, and a modulator's bias "
            f"drifts. Renew it with `labrc calibrate --bench {bench.name}`.",
            progress,
        )


def _warn_of_mismatch(
    session: Session, piece: Piece, filter_nodes: float, progress: Progress
) -> None:
    sample_nodes = piece.trace.dt_s / piece.timing.node_time_s
    # A filter shorter than a sample cannot be told from any other such.
    ratio = max(piece.timing.filter_nodes, sample_nodes) / max(filter_nodes, sample_nodes)
    if not 1 / 1.5 < ratio < 1.5:
        session.warn_once(
            "filter",
            f"The loop's filter lasts {piece.timing.filter_nodes:.3g} node times, not the "
            f"experiment's {filter_nodes:g}. The hardware fixes it: reservoir.delay_nodes sets the "
            "node time, and so this ratio.",
            progress,
        )
    if sample_nodes > 0.4:
        session.warn_once(
            "samples",
            f"With {1 / sample_nodes:.3g} samples a node, some states rest on one sample, taken "
            "before their instant. Raise acquisition.samples_per_node to 3 or more.",
            progress,
        )


def require_rates(
    awg: AwgCapabilities, scope: DigitizerCapabilities, node_time_s: float, samples_per_node: float
) -> None:
    if awg.max_rate_hz * node_time_s * (1 + 1e-9) < 1:
        raise InputError(
            f"A node lasts {node_time_s:.3g} s, less than one point of the AWG at its top rate, "
            f"{awg.max_rate_hz:.3g} Sa/s. Lower reservoir.delay_nodes or reservoir.nodes."
        )
    rate_hz = samples_per_node / node_time_s
    if rate_hz > scope.max_rate_hz * (1 + 1e-9):
        raise InputError(
            f"{samples_per_node:g} samples in a node of {node_time_s:.3g} s need {rate_hz:.3g} "
            f"Sa/s, but the scope's top rate is {scope.max_rate_hz:.3g} Sa/s. "
            "Lower acquisition.samples_per_node or reservoir.delay_nodes."
        )


def negotiate(
    session: Session, stimulus: Stimulus, node_time_s: float, progress: Progress
) -> tuple[int, float, list[Span]]:
    """AWG points per node, their rate, and pieces that fit both instruments."""
    awg, scope = session.awg.capabilities(), session.scope.capabilities()
    samples_per_node = stimulus.experiment.acquisition.samples_per_node
    require_rates(awg, scope, node_time_s, samples_per_node)
    points_per_node = min(awg.points_per_step, int(awg.max_rate_hz * node_time_s * (1 + 1e-9)))
    if points_per_node < awg.points_per_step:
        session.warn_once(
            "edges",
            f"At its top rate the AWG fits {points_per_node} point(s) in a node, and needs "
            f"{awg.points_per_step} for flat steps. A state may then hold some of the next node's "
            "drive, which flatters a prediction. Lower reservoir.delay_nodes or "
            "acquisition.sample_at.",
            progress,
        )
    points_per_node, awg_rate_hz = points_and_rate(awg, node_time_s, points_per_node)
    rate_hz = samples_per_node / node_time_s
    record_s = min(session.scope.longest_record_s(rate_hz), _MAX_PIECE_SAMPLES / rate_hz)
    # A little less than the whole record, as the AWG may round its rate down.
    scope_nodes = int((record_s - RECORD_SLACK_S) / RECORD_STRETCH / node_time_s * (1 - 2e-4))
    max_nodes, limiting = min(
        (awg.max_points // points_per_node, "AWG's memory"), (scope_nodes, "scope's memory")
    )
    return points_per_node, awg_rate_hz, plan_pieces(stimulus, max_nodes, limiting)
