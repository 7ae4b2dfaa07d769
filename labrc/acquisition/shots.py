"""One shot: the whole input through the bench, and back as node states."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache, partial

from labrc.acquisition.bias_lock import lock_bias
from labrc.acquisition.black_box import drive_scale, idle_keys
from labrc.acquisition.drive import layout_of
from labrc.acquisition.operating_point import operating_point
from labrc.acquisition.player import Player, negotiate, require_rates
from labrc.acquisition.timing import EndsEarly, MarkersNotFound
from labrc.bench.session import Session
from labrc.progress import Progress
from labrc.settings.calibration_record import parse_record
from labrc.settings.loop import KnownLoop
from labrc.storage.shot import Piece, Shot, Value
from labrc.support.memory import require_memory
from labrc.tasks.stimulus import Stimulus

__all__ = [
    "negotiate",
    "play_stimulus",
    "require_rates",
    "require_shot_memory",
    "shot_size_bytes",
    "take_shot",
]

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
    session.fit_to(stimulus.experiment.reservoir)
    with session.capturer.tracing_failures():
        shoot = _box_shot if session.bench.black_box else _loop_shot
        try:
            shot = shoot(session, stimulus, progress)
        except EndsEarly as late:
            if late.lag_s <= session.capturer.lag_s:
                raise
            session.capturer.lag_s = late.lag_s
            shot = shoot(session, stimulus, progress)
    _warn_of_few_samples(session, shot.pieces[-1], progress)
    session.warn_of_unchecked(progress)
    return shot


def _box_shot(session: Session, stimulus: Stimulus, progress: Progress) -> Shot:
    experiment = stimulus.experiment
    scale = drive_scale(stimulus, session.bench)
    if idle := idle_keys(experiment):
        session.warn_once(
            "idle",
            f"{' and '.join(idle)}: no effect, as {session.bench.name} is a black box. "
            "Use reservoir.rho and the bench's knobs.",
            progress,
        )
    player = Player(session, stimulus, scale, None, progress)
    session.set_own_knobs(experiment, progress)
    details: dict[str, Value] = {
        "state_unit": "volt",
        "drive_v": scale.volts_per_rad,
        "drive_offset_v": scale.offset_v,
    }
    return player.shot(details)


def _loop_shot(session: Session, stimulus: Stimulus, progress: Progress) -> Shot:
    reservoir = stimulus.experiment.reservoir
    _warn_of_age(session, progress)
    _warn_of_doubtful_twin(session, progress)
    loop = session.bench.known_loop(reservoir)
    try:
        shot = play_stimulus(session, stimulus, loop, progress)
    except MarkersNotFound as error:
        filter_nodes = (loop.filter_time_s or 0.0) / loop.delay_s * reservoir.loop_nodes
        if filter_nodes > _SMEARING_FILTER_NODES and not isinstance(error, EndsEarly):
            raise MarkersNotFound(
                f"{error} The loop's filter lasts {filter_nodes:.3g} node times, which may smear "
                "the markers out: lower reservoir.delay_nodes."
            ) from error
        raise
    _warn_of_mismatch(session, shot.pieces[-1], reservoir.filter_nodes, progress)
    return shot


def play_stimulus(
    session: Session, stimulus: Stimulus, loop: KnownLoop, progress: Progress
) -> Shot:
    """A shot that goes by `loop`, whatever the bench says of its own."""
    experiment, attenuator = stimulus.experiment, session.attenuator
    limits_db = attenuator.limits if attenuator else None
    point = operating_point(stimulus, session.bench, loop, session.bias.limits, limits_db)
    player = Player(session, stimulus, point, loop, progress)
    point = replace(point, node_time_s=player.node_time_s)
    details: dict[str, Value] = {
        "state_unit": "v" if loop.scope_gain_v else "volt",
        "laser_set_a": point.current_a,
        "bias_set_v": point.bias_v,
    }
    session.set_own_knobs(experiment, progress)
    if attenuator and point.attenuation_db is not None:
        attenuator.set(point.attenuation_db, progress)
        details["attenuator_set_db"] = point.attenuation_db
    lock = None
    if experiment.acquisition.bias_lock:
        reservoir = experiment.reservoir
        lock = partial(lock_bias, session, reservoir, loop, point, player.play, progress, details)
    else:
        session.bias.set(point.bias_v, progress)
        session.laser.set(point.current_a, progress)
    shot = player.shot(details, before_each=lock)
    if loop.scope_gain_v:
        shot.states[:] -= loop.scope_offset_v or 0.0
        shot.states[:] /= loop.scope_gain_v
    return shot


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


def _warn_of_doubtful_twin(session: Session, progress: Progress) -> None:
    bench = session.bench
    is_twin = bench.calibration_toml and bench.calibrated_utc is None and bench.is_simulated
    if is_twin and not _is_trusted(bench.calibration_toml):
        session.warn_once(
            "twin",
            f"{bench.name} is not to be trusted, as no model fitted its bench well. Confirm on "
            "the bench whatever you find on it.",
            progress,
        )


@lru_cache(maxsize=4)
def _is_trusted(record_toml: str) -> bool:
    return parse_record(record_toml, "of this twin").twin_trusted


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


def _warn_of_few_samples(session: Session, piece: Piece, progress: Progress) -> None:
    sample_nodes = piece.trace.dt_s / piece.timing.node_time_s
    if sample_nodes > 0.4:
        session.warn_once(
            "samples",
            f"With {1 / sample_nodes:.3g} samples a node, some states rest on one sample, taken "
            "before their instant. Raise acquisition.samples_per_node to 3 or more.",
            progress,
        )
