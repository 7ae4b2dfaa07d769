"""What was measured beside what the calibrated loop predicts, ready to plot."""

import math

import numpy as np
from numpy.typing import ArrayLike

from labrc.calibration.echo import step_times_s
from labrc.calibration.probing import Burst
from labrc.calibration.result import Array, Fit
from labrc.calibration.survey import Survey
from labrc_simulator.truth import Truth

_SHOWN_SAMPLES = 300


def _settled_v(model: Truth, current_a: ArrayLike, bias_v: ArrayLike, drive_v: ArrayLike) -> Array:
    beta = model.gain_per_a * np.maximum(np.subtract(current_a, model.threshold_a), 0)
    half_waves = np.subtract(bias_v, model.bias_null_v) / model.v_pi_bias_v
    phase = (half_waves + np.divide(drive_v, model.v_pi_rf_v)) * math.pi / 2
    v: Array = np.zeros(1)
    for _ in range(100):
        v = beta * np.sin(v + phase) ** 2
    return model.scope_gain_v * v


def settled_fits(survey: Survey, model: Truth) -> tuple[Fit, Fit, Fit]:
    top, scan = survey.rise[-1], survey.scan
    middle = len(top.drive_v) // 2
    bias_v = np.array([stairs.bias_v for stairs in scan])
    fine_bias_v = np.linspace(bias_v.min(), bias_v.max(), 400)
    fine_drive_v = np.linspace(top.drive_v[0], top.drive_v[-1], 600)
    rungs = survey.ladder + survey.rise
    current_a = np.array([stairs.current_a for stairs in rungs])
    fine_a = np.linspace(0, current_a.max(), 200)
    # Each peak is scaled up to the top of its fringe, which a small drive may not reach.
    beta = model.gain_per_a * np.maximum(current_a - model.threshold_a, 0)
    reached_v = np.array(
        [np.abs(_settled_v(model, s.current_a, s.bias_v, s.drive_v)).max() for s in rungs]
    )
    scale = np.divide(
        beta * abs(model.scope_gain_v), reached_v, out=np.ones(len(rungs)), where=reached_v > 0
    )
    return (
        Fit(
            name="light",
            title=f"Laser: threshold {model.threshold_a * 1e3:.4g} mA, "
            f"gain {model.gain_per_a:.4g} per A",
            x_label="Current (mA)",
            y_label="Beta, from the fringe's height",
            x=current_a * 1e3,
            measured=scale * [stairs.peak_v for stairs in rungs] / model.scope_gain_v,
            model_x=fine_a * 1e3,
            model=model.gain_per_a * np.maximum(fine_a - model.threshold_a, 0),
        ),
        Fit(
            name="bias",
            title=f"Bias: V-pi {model.v_pi_bias_v:.4g} V, null at {model.bias_null_v:.4g} V",
            x_label="Bias (V)",
            y_label="Scope above dark (V)",
            x=bias_v,
            measured=np.array([stairs.light_v[middle] for stairs in scan]),
            model_x=fine_bias_v,
            model=_settled_v(model, scan[0].current_a, fine_bias_v, top.drive_v[middle]),
        ),
        Fit(
            name="drive",
            title=f"Drive: V-pi {model.v_pi_rf_v:.4g} V; feedback leans the fringes",
            x_label="Drive (V)",
            y_label="Scope above dark (V)",
            x=top.drive_v,
            measured=top.light_v,
            model_x=fine_drive_v,
            model=_settled_v(model, top.current_a, top.bias_v, fine_drive_v),
        ),
    )


def timing_fits(step: Burst, random: Burst, model: Truth) -> tuple[Fit, Fit]:
    played_s, _ = step_times_s(step)
    trip_s = model.delay_s + model.filter_time_s
    return (
        _trace_fit(
            f"Step and echoes: delay {model.delay_s * 1e6:.5g} us",
            step,
            model,
            played_s,
            (-0.5 * trip_s, 5 * trip_s),
        ),
        _trace_fit(
            f"Random drive: filter time {model.filter_time_s * 1e6:.4g} us",
            random,
            model,
            0.0,
            (0.0, 40 * random.level_s),
        ),
    )


def _trace_fit(
    title: str, burst: Burst, model: Truth, origin_s: float, window_s: tuple[float, float]
) -> Fit:
    times_s = burst.times_s - origin_s - model.trigger_delay_s
    first, last = np.searchsorted(times_s, window_s)
    shown = slice(first, last + 1, 1 + (last - first) // _SHOWN_SAMPLES)
    return Fit(
        name=title.split()[0],
        title=title,
        x_label="Time (us)",
        y_label="Scope (V)",
        x=times_s[shown] * 1e6,
        measured=burst.volts[shown],
        model_x=times_s[shown] * 1e6,
        model=burst.predicted_v(model)[shown],
    )
