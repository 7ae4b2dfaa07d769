"""Holding phi while the modulator's null drifts, by a short probe before each shot.

The probe is the two timing markers alone, at the shot's own current and bias. The trace itself
gives the feedback, so the light is a sinusoid of a known angle, and a linear fit finds its phase.
That needs no slope of the fringe, and so works at its top and bottom too.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import END_MARKER, MARKER_NODES, START_MARKER, Layout, layout_of
from labrc.acquisition.operating_point import OperatingPoint, bias_for_phase
from labrc.bench.capture import Capture
from labrc.bench.session import Session
from labrc.progress import Progress
from labrc.settings.bench import MANUAL
from labrc.settings.experiment import Reservoir
from labrc.settings.loop import KnownLoop
from labrc.storage.shot import Timing
from labrc_drivers import InstrumentError, Trace

Array = NDArray[np.float64]
Player = Callable[[Array, Layout], tuple[Capture, Timing]]

_PROBE_RAD = 0.4
_FIT_SAMPLES_PER_NODE = 16
_MAX_PROBES = 5
# A larger correction rests on V-pi being right, so its outcome is measured too.
_TRUSTED_RAD = 0.03
_NOT_WORTH_A_HAND_RAD = 0.005
_MIN_EXPLAINED = 0.5


def lock_bias(
    session: Session,
    reservoir: Reservoir,
    loop: KnownLoop,
    point: OperatingPoint,
    play: Player,
    progress: Progress,
    log: dict[str, float],
) -> None:
    """Set the operating point with phi corrected. `log` gathers what one shot's calls did."""
    layout = layout_of(reservoir, 0, loop.delay_s / point.node_time_s)
    height = min(_PROBE_RAD, session.bench.max_vpp / 2 / abs(point.volts_per_rad))
    phases = np.zeros(layout.total_nodes)
    phases[layout.start_marker :][:MARKER_NODES] = height * START_MARKER
    phases[layout.end_marker :][:MARKER_NODES] = height * END_MARKER
    volts_per_rad = 2 * loop.v_pi_bias_v / math.pi

    first_drift_v = session.null_drift_v
    bias_v = _bias_v(session, reservoir.phi, loop)
    session.bias.set(bias_v, progress)
    session.laser.set(point.current_a, progress)
    errors = []
    for _ in range(_MAX_PROBES):
        progress.step("Locking the bias")
        with session.capturer.own_range("bias lock"):
            capture, timing = play(phases, layout)
        phi = _measure_phi(capture.trace, timing, phases, layout, loop, reservoir.beta)
        errors.append(error := math.remainder(phi - reservoir.phi, math.pi))
        if session.bench.bias.resource == MANUAL and abs(error) < _NOT_WORTH_A_HAND_RAD:
            break
        session.null_drift_v -= error * volts_per_rad
        last_v, bias_v = bias_v, _bias_v(session, reservoir.phi, loop)
        session.bias.set(bias_v, progress)
        if abs(bias_v - last_v) < _TRUSTED_RAD * volts_per_rad:
            break
    else:
        raise InstrumentError(
            f"The bias lock does not settle: after {_MAX_PROBES} probes phi is still "
            f"{errors[-1]:+.2g} rad off. Check the bias cable, or run `labrc calibrate` again."
        )
    log.setdefault("bias_lock_error_rad", errors[0])
    log.update(
        bias_set_v=bias_v,
        bias_lock_null_v=loop.bias_null_v + session.null_drift_v,
        bias_lock_correction_v=log.get("bias_lock_correction_v", 0.0)
        + (session.null_drift_v - first_drift_v),
        bias_lock_probes=log.get("bias_lock_probes", 0) + len(errors),
    )


def _bias_v(session: Session, phi: float, loop: KnownLoop) -> float:
    """On the fringe that the bias is on, for as long as the limits allow."""
    present_v = session.bias.value or 0.0
    low_v, high_v = session.bias.limits
    loop = loop.model_copy(update={"bias_null_v": loop.bias_null_v + session.null_drift_v})
    bias_v = bias_for_phase(phi, loop, (low_v, high_v))
    period_v = 2 * loop.v_pi_bias_v
    nearest_v = bias_v + period_v * round((present_v - bias_v) / period_v)
    return nearest_v if low_v <= nearest_v <= high_v else bias_v


def _measure_phi(
    trace: Trace, timing: Timing, phases: Array, layout: Layout, loop: KnownLoop, beta: float
) -> float:
    """Fit `volts = level + amplitude * filtered(sin^2(echo + drive + phi))`."""
    # Slow to load, and most shots take no probe.
    from scipy.optimize import minimize_scalar
    from scipy.signal import lfilter

    stride = max(1, int(timing.node_time_s / trace.dt_s / _FIT_SAMPLES_PER_NODE))
    step = stride * trace.dt_s / timing.node_time_s
    first = (trace.t0_s - timing.start_s) / timing.node_time_s + layout.data
    count = int((layout.total_nodes - first) / step)
    volts = trace.codes[::stride][:count].astype(np.float64) * trace.volts_per_code + trace.offset_v
    times = first + step * np.arange(len(volts))
    filter_nodes = timing.filter_nodes
    if loop.filter_time_s:
        filter_nodes = loop.filter_time_s / timing.node_time_s

    # A step that spans a node's edge is shared between the levels on either side.
    decay = math.exp(-step / filter_nodes)
    since_edge = np.minimum(times % 1, step)
    late = -np.expm1(-since_edge / filter_nodes)
    node = np.clip(times.astype(int), 1, len(phases) - 1)
    drive = late * np.exp(2j * phases[node]) + (1 - decay - late) * np.exp(2j * phases[node - 1])
    # The light of a step counts most towards its end, the more so the shorter the filter.
    lag = filter_nodes - step * decay / (1 - decay)
    echo_v = np.interp(times - layout.echo_nodes - lag, times, volts)
    used = times >= layout.start_marker

    def fit(rad_per_v: float) -> tuple[float, complex, float]:
        turn = drive * np.exp(2j * rad_per_v * echo_v)
        # Before the burst the loop is at rest.
        wave = lfilter([1], [1, -decay], turn, zi=[decay * turn[0] / (1 - decay)])[0][used]
        basis = np.column_stack([np.ones(len(wave)), wave.real, -wave.imag])
        weights = np.linalg.lstsq(basis, volts[used], rcond=None)[0]
        misfit = np.mean((basis @ weights - volts[used]) ** 2) / volts[used].var()
        return float(weights[0]), complex(*weights[1:]), float(misfit)

    if loop.scope_gain_v:
        rad_per_v = 1 / loop.scope_gain_v
    else:
        # The trace cannot span more than one fringe's height, which bounds the receiver's gain.
        grid = np.linspace(-1.5, 1.5, 24) * beta / np.ptp(volts)
        best, reach = min(grid, key=lambda value: fit(value)[2]), grid[1] - grid[0]
        rad_per_v = minimize_scalar(
            lambda value: fit(value)[2],
            bounds=(best - reach, best + reach),
            options={"xatol": 1e-4 * reach},
        ).x
    level_v, wave_v, misfit = fit(rad_per_v)
    if not misfit < 1 - _MIN_EXPLAINED:
        raise InstrumentError(
            f"The bias lock cannot read phi: the loop equation explains {1 - misfit:.0%} of its "
            "probe. Run `labrc calibrate` again, or switch acquisition.bias_lock off."
        )
    sign = math.copysign(1.0, rad_per_v)
    dark_v = level_v - sign * abs(wave_v) if loop.scope_offset_v is None else loop.scope_offset_v
    return float(np.angle(-sign * wave_v) / 2 + rad_per_v * dark_v)
