"""One fresh drive on the bench and on its twin."""

import math
from dataclasses import replace

import numpy as np

from labrc.acquisition.clock import nearest_time_s
from labrc.acquisition.drive import layout_of
from labrc.acquisition.operating_point import beta_limits
from labrc.acquisition.sampling import sample_states
from labrc.acquisition.shots import play_stimulus
from labrc.acquisition.timing import MarkersNotFound
from labrc.bench.capture import RECORD_SLACK_S, adc_step_v
from labrc.bench.session import Session, open_bench
from labrc.calibration.result import Fit
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.calibration_record import Record, TwinCheck
from labrc.settings.experiment import load_experiment
from labrc.settings.loop import KnownLoop
from labrc.settings.section import validate
from labrc.settings.toml_files import overridden
from labrc.storage.shot import Piece
from labrc.support.seeds import random_stream
from labrc.tasks.stimulus import Stimulus, make_mask

_ROWS, _FEWEST_ROWS = 300, 30
# The first is enough that it hardly matters where in a node the two scopes' samples fall.
_SAMPLES_PER_NODE = (32, 16, 8, 4)
_SHOWN_STATES = 120


def check_twin(
    session: Session, record: Record, progress: Progress
) -> tuple[TwinCheck, Fit] | None:
    """The twin runs without its noise, so a perfect one misses by just the bench's noise.

    None, with a warning, if no shot can be taken: the measured values stand without it.
    """
    loop = KnownLoop(**record.loop_values())
    assert loop.scope_gain_v
    noises = ("noise_v", "adc_bits", "intensity_noise")
    twin = validate(
        Bench, overridden(record.twin_values(), {f"simulated.{key}": None for key in noises})
    )
    try:
        stimulus = _fresh_stimulus(session, loop)
        with open_bench(twin, stimulus.experiment, progress) as twin_session:
            expected = play_stimulus(twin_session, stimulus, loop, progress)
        expected_v = expected.pieces[0].trace.volts
        session.capturer.expect(expected_v.min(), expected_v.max(), margin=0.1)
        shot, again = (play_stimulus(session, stimulus, loop, progress) for _ in range(2))
    except (MarkersNotFound, InputError) as error:
        progress.warn(f"The twin could not be compared with the bench. {error}")
        return None
    # Rounding that no noise stirs is the same in both shots.
    least_noise = _state_noise_v(shot.pieces[0], len(stimulus.mask), record) / loop.scope_gain_v
    check = TwinCheck(
        mismatch=_rounded(np.sqrt(np.mean((shot.states - expected.states) ** 2))),
        noise=_rounded(
            max(abs(least_noise), np.sqrt(np.mean((shot.states - again.states) ** 2) / 2))
        ),
        spread=_rounded(np.sqrt(shot.states.var(axis=0).mean())),
    )
    node = np.arange(_SHOWN_STATES, dtype=np.float64)
    return check, Fit(
        name="twin",
        title=f"Twin: off by {check.mismatch:.2g} RMS, with noise of {check.noise:.2g}",
        x_label="Node, at the end of a fresh drive",
        y_label="State",
        x=node,
        measured=shot.states.ravel()[-_SHOWN_STATES:],
        model_x=node,
        model=expected.states.ravel()[-_SHOWN_STATES:],
    )


def _fresh_stimulus(session: Session, loop: KnownLoop) -> Stimulus:
    """Random inputs at the paper's operating point, or as near as the bench can come."""
    bench, experiment = session.bench, load_experiment(None)
    paper, attenuator = experiment.reservoir, session.attenuator
    mask = make_mask(paper, experiment.seed)
    most_rad = bench.max_vpp / 2 * math.pi / (2 * loop.v_pi_rf_v)
    least_beta, most_beta = beta_limits(loop, bench, attenuator.limits if attenuator else None)
    awg, scope = session.awg.capabilities(), session.scope.capabilities()
    # Nodes of at most five filter times, so that the samples resolve the filter.
    delay_nodes = min(max(paper.loop_nodes, 0.2 * loop.delay_s / (loop.filter_time_s or 1)), 200)
    fastest_hz = min(
        awg.max_rate_hz / awg.points_per_step, scope.max_rate_hz / _SAMPLES_PER_NODE[-1] / 1.5
    )
    node_s = max(loop.delay_s / delay_nodes, 1.01 / fastest_hz)
    node_s = nearest_time_s(node_s, awg.clock_hz)
    experiment = experiment.changed(
        {
            "reservoir.beta": min(max(paper.beta, 1.01 * least_beta), 0.99 * most_beta),
            "reservoir.rho": min(paper.rho, 0.48 * most_rad / np.abs(mask).max()),
            "reservoir.delay_nodes": max(0.1, loop.delay_s / node_s),
        }
    )
    overhead = layout_of(experiment.reservoir, 0).total_nodes
    # As many samples and rows as one burst holds.
    for samples in [n for n in _SAMPLES_PER_NODE if n <= scope.max_rate_hz * node_s]:
        record_s = session.scope.longest_record_s(samples / node_s) - RECORD_SLACK_S - loop.delay_s
        room = min(0.98 * record_s / node_s, awg.max_points // awg.points_per_step)
        if (rows := min(int((room - overhead) / len(mask)), _ROWS)) == _ROWS:
            break
    if rows < _FEWEST_ROWS:
        raise InputError("The instruments' memory is too small for a shot in one burst.")
    return Stimulus(
        experiment=experiment.changed({"acquisition.samples_per_node": samples}),
        inputs=random_stream(experiment.seed, "twin").uniform(-2, 2, rows),
        targets={},
        mask=mask,
    )


def _state_noise_v(piece: Piece, nodes: int, record: Record) -> float:
    """What the scope's noise and its ADC's rounding leave in one state."""
    sample_v = math.hypot(record.flaws.noise_v, adc_step_v(piece.trace) / math.sqrt(12))
    white = random_stream(0, "twin").normal(0, 1, len(piece.trace.codes))
    trace = replace(piece.trace, codes=white, volts_per_code=sample_v, offset_v=0.0)
    return float(sample_states(trace, piece.timing, piece.span.row_count, nodes, 1.0).std())


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
