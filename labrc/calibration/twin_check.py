"""One fresh drive on the bench and on its twin."""

import math
from dataclasses import replace

import numpy as np

from labrc.acquisition.sampling import sample_states
from labrc.acquisition.shots import play_stimulus
from labrc.bench.capture import adc_step_v
from labrc.bench.session import Session, open_bench
from labrc.calibration.result import Fit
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

_ROWS = 300
# Enough that it hardly matters where in a node the two scopes' samples fall.
_SAMPLES_PER_NODE = 32
_SHOWN_STATES = 120


def check_twin(session: Session, record: Record, progress: Progress) -> tuple[TwinCheck, Fit]:
    """The twin runs without its noise, so a perfect one misses by just the bench's noise."""
    loop = KnownLoop(**record.loop.model_dump())
    assert loop.scope_gain_v and loop.scope_offset_v is not None
    stimulus = _fresh_stimulus(session, loop)
    noiseless = {"simulated.noise_v": None, "simulated.adc_bits": None}
    twin = validate(Bench, overridden(record.twin_values(), noiseless))
    with open_bench(twin, stimulus.experiment, progress) as twin_session:
        expected = play_stimulus(twin_session, stimulus, loop, progress)
    expected_v = expected.pieces[0].trace.volts
    session.capturer.expect(expected_v.min(), expected_v.max(), margin=0.1)
    shot = play_stimulus(session, stimulus, loop, progress)
    noise_v = _state_noise_v(shot.pieces[0], len(stimulus.mask), record)
    check = TwinCheck(
        mismatch=_rounded(np.sqrt(np.mean((shot.states - expected.states) ** 2))),
        noise=_rounded(noise_v / abs(loop.scope_gain_v)),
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
    paper = experiment.reservoir
    mask = make_mask(paper, experiment.seed)
    inputs = random_stream(experiment.seed, "twin").uniform(-2, 2, _ROWS)
    most_rad = bench.max_vpp / 2 * math.pi / (2 * loop.v_pi_rf_v)
    most_beta = loop.gain_per_a * (bench.max_current_a - loop.threshold_a)
    scope = session.scope.capabilities()
    # A scope with little memory takes the usual number.
    samples = _SAMPLES_PER_NODE if scope.max_points >= 500_000 else 8
    node_rate_hz = min(session.awg.capabilities().max_rate_hz, scope.max_rate_hz / samples)
    # Nodes of at most five filter times, so that the samples resolve the filter.
    delay_nodes = min(max(paper.loop_nodes, 0.2 * loop.delay_s / (loop.filter_time_s or 1)), 200)
    delay_nodes = max(0.1, min(delay_nodes, 0.99 * node_rate_hz * loop.delay_s))
    changes = {
        "reservoir.beta": min(paper.beta, 0.99 * most_beta),
        "reservoir.rho": min(paper.rho, 0.49 * most_rad / np.abs(mask).max()),
        "reservoir.delay_nodes": delay_nodes,
        "acquisition.samples_per_node": samples,
    }
    return Stimulus(experiment=experiment.changed(changes), inputs=inputs, targets={}, mask=mask)


def _state_noise_v(piece: Piece, nodes: int, record: Record) -> float:
    """What the scope's noise and its ADC's rounding leave in one state."""
    sample_v = math.hypot(record.flaws.noise_v, adc_step_v(piece.trace) / math.sqrt(12))
    white = random_stream(0, "twin").normal(0, 1, len(piece.trace.codes))
    trace = replace(piece.trace, codes=white, volts_per_code=sample_v, offset_v=0.0)
    return float(sample_states(trace, piece.timing, piece.span.row_count, nodes, 1.0).std())


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
