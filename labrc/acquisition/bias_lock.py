"""Holding phi while the modulator's null drifts, by a short probe before each shot.

The probe is the two timing markers alone, at the shot's own light and bias.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import END_MARKER, MARKER_NODES, START_MARKER, Layout, layout_of
from labrc.acquisition.loop_response import read_phi
from labrc.acquisition.operating_point import OperatingPoint, bias_for_phase, bias_volts_per_rad
from labrc.bench.capture import Capture
from labrc.bench.session import Session
from labrc.progress import Progress
from labrc.settings.bench import MANUAL
from labrc.settings.experiment import Reservoir
from labrc.settings.loop import KnownLoop
from labrc.storage.shot import Timing, Value
from labrc_drivers import InstrumentError

Array = NDArray[np.float64]
Player = Callable[[Array, Layout], tuple[Capture, Timing]]

_PROBE_RAD = 0.4
_MAX_PROBES = 5
# A larger correction rests on V-pi being right, so its outcome is measured too.
_TRUSTED_RAD = 0.03
_NOT_WORTH_A_HAND_RAD = 0.005


def lock_bias(
    session: Session,
    reservoir: Reservoir,
    loop: KnownLoop,
    point: OperatingPoint,
    play: Player,
    progress: Progress,
    log: dict[str, Value],
) -> None:
    """Set the operating point with phi corrected. `log` gathers what one shot's calls did."""
    layout = layout_of(reservoir, 0, loop.delay_s / point.node_time_s)
    height = min(_PROBE_RAD, session.bench.max_vpp / 2 / abs(point.volts_per_rad))
    phases = np.zeros(layout.total_nodes)
    phases[layout.start_marker :][:MARKER_NODES] = height * START_MARKER
    phases[layout.end_marker :][:MARKER_NODES] = height * END_MARKER
    volts_per_rad = bias_volts_per_rad(loop)

    first_drift_v = session.null_drift_v
    bias_v = _bias_v(session, reservoir.phi, loop)
    session.bias.set(bias_v, progress)
    session.laser.set(point.current_a, progress)
    errors = []
    for _ in range(_MAX_PROBES):
        progress.step("Locking the bias")
        with session.capturer.own_range("bias lock"):
            capture, timing = play(phases, layout)
        phi = read_phi(capture.trace, timing, phases, layout, loop, reservoir.beta)
        errors.append(error := math.remainder(phi - reservoir.phi, math.pi))
        if session.bench.bias.resource == MANUAL and abs(error) < _NOT_WORTH_A_HAND_RAD:
            break
        session.null_drift_v -= error * volts_per_rad
        last_v, bias_v = bias_v, _bias_v(session, reservoir.phi, loop)
        session.bias.set(bias_v, progress)
        if abs(bias_v - last_v) < _TRUSTED_RAD * abs(volts_per_rad):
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
        bias_lock_correction_v=float(log.get("bias_lock_correction_v", 0.0))
        + (session.null_drift_v - first_drift_v),
        bias_lock_probes=int(log.get("bias_lock_probes", 0)) + len(errors),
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
