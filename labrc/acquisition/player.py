"""Playing a drive in bursts that fit the instruments, whatever the reservoir is."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.clock import clock_details, nearest_time_s, points_and_rate, step_note
from labrc.acquisition.drive import DriveScale, Layout, drive_phases, layout_of, plan_pieces
from labrc.acquisition.loop_response import timing_by_parts
from labrc.acquisition.sampling import sample_states
from labrc.acquisition.timing import Response, find_timing
from labrc.bench.capture import RECORD_SLACK_S, RECORD_STRETCH, Capture
from labrc.bench.session import Session
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.loop import KnownLoop
from labrc.storage.shot import Piece, Shot, Span, Timing, Value
from labrc.tasks.stimulus import Stimulus
from labrc_drivers import AwgCapabilities, DigitizerCapabilities

# Keeps the working copies of one burst small, whatever the scope could hold.
_MAX_PIECE_SAMPLES = 16_000_000


class Player:
    """Making one refuses what the instruments cannot play, and moves no output."""

    def __init__(
        self,
        session: Session,
        stimulus: Stimulus,
        scale: DriveScale,
        loop: KnownLoop | None,
        progress: Progress,
    ) -> None:
        """`loop` is None for a black box."""
        self._session, self._stimulus, self._progress = session, stimulus, progress
        self._scale, self._loop = scale, loop
        self._delay_s = loop.delay_s if loop else None
        self._awg = session.awg.capabilities()
        if note := step_note(self._awg, scale.node_time_s, self._delay_s):
            session.warn_once("clock", note, progress)
        self.node_time_s = nearest_time_s(scale.node_time_s, self._awg.clock_hz)
        if loop and loop.fibre_latency:
            session.capturer.lag_s = max(session.capturer.lag_s, loop.delay_s)
        self._points_per_node, self._rate_hz, self._spans = negotiate(
            session, stimulus, self.node_time_s, progress
        )

    def play(
        self,
        phases: NDArray[np.float64],
        layout: Layout,
        before_retake: Callable[[], None] | None = None,
    ) -> tuple[Capture, Timing]:
        """One burst with markers."""
        experiment, loop = self._stimulus.experiment, self._loop
        capture = self._session.capturer.capture(
            self._scale.volts(phases, self._points_per_node),
            self._rate_hz,
            min_scope_rate_hz=experiment.acquisition.samples_per_node / self.node_time_s,
            progress=self._progress,
            before_retake=before_retake,
        )
        filter_nodes = experiment.reservoir.filter_nodes
        if loop and loop.filter_time_s:
            filter_nodes = loop.filter_time_s / self.node_time_s
        played_s = self._points_per_node / capture.awg.rate_hz
        response = Response.of(loop, self.node_time_s)
        warn = partial(self._session.warn_once, "early", progress=self._progress)
        timing = find_timing(capture.trace, layout, played_s, filter_nodes, response, warn)
        if loop:
            timing = timing_by_parts(capture.trace, timing, phases, layout, loop)
        return capture, timing

    def shot(
        self, details: dict[str, Value], before_each: Callable[[], None] | None = None
    ) -> Shot:
        """Every piece, with states in volts. `before_each` may add to `details`."""
        session, stimulus = self._session, self._stimulus
        reservoir, acquisition = stimulus.experiment.reservoir, stimulus.experiment.acquisition
        played_delay_nodes = self._delay_s and self._delay_s / self.node_time_s
        states = np.empty((len(stimulus.inputs), reservoir.nodes))
        pieces = []
        for done, span in enumerate(self._spans):
            self._progress.step("Playing the drive", done, len(self._spans))
            if before_each:
                before_each()
            capture, timing = self.play(
                drive_phases(stimulus, span, self._scale.marker),
                layout_of(reservoir, span.row_count, played_delay_nodes),
                before_each,
            )
            volts = sample_states(
                capture.trace, timing, span.row_count, reservoir.nodes, acquisition.sample_at
            )
            states[span.kept] = volts[span.warmup_rows :]
            pieces.append(Piece(span=span, trace=capture.trace, timing=timing))
        knobs = session.bench.knob_values(stimulus.experiment)
        details = {
            **details,
            **{f"{name}_set": value for name, value in knobs.items()},
            **clock_details(self._awg, self.node_time_s, self._delay_s),
            **{f"{role}_identity": identity for role, identity in session.identities.items()},
            **{f"awg_{key}": value for key, value in asdict(capture.awg).items()},
            **{f"scope_{key}": value for key, value in asdict(capture.scope).items()},
            **session.confirm_outputs(),
        }
        return Shot(states=states, pieces=tuple(pieces), details=details)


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
    scope_nodes = int(
        (record_s - RECORD_SLACK_S - session.capturer.lag_s)
        / RECORD_STRETCH
        / node_time_s
        * (1 - 2e-4)
    )
    max_nodes, limiting = min(
        (awg.max_points // points_per_node, "AWG's memory"), (scope_nodes, "scope's memory")
    )
    return points_per_node, awg_rate_hz, plan_pieces(stimulus, max_nodes, limiting)
