"""The volts that drive a reservoir of which labrc has no model."""

import math

import numpy as np

from labrc.acquisition.drive import DriveScale, peak_phase
from labrc.acquisition.operating_point import operating_point
from labrc.errors import InputError
from labrc.settings.bench import Bench, BlackBox
from labrc.settings.experiment import Experiment, Reservoir
from labrc.tasks.stimulus import Stimulus


def drive_scale(stimulus: Stimulus, bench: Bench) -> DriveScale:
    """On either kind of bench. Refuses a drive or a knob beyond the limits, with no instrument."""
    bench.knob_values(stimulus.experiment)
    if bench.black_box is None:
        return operating_point(stimulus, bench)
    box, experiment = bench.black_box, stimulus.experiment
    if experiment.acquisition.bias_lock:
        raise InputError(
            f"acquisition.bias_lock needs a modulator, and {bench.name} is a black box. "
            "Set it to false."
        )
    marker = marker_height(stimulus)
    peak_v, room_v = box.drive_v * max(peak_phase(stimulus), marker), headroom_v(box, bench)
    if peak_v > room_v:
        raise InputError(
            f"The drive would reach {math.copysign(peak_v, box.offset_v) + box.offset_v:.3g} V, "
            f"beyond the limit of ±{bench.max_vpp / 2:g} V from awg.max_vpp = {bench.max_vpp:g}. "
            f"Keep reservoir.rho below {experiment.reservoir.rho * room_v / peak_v:.3g}, or lower "
            "black_box.drive_v."
        )
    return DriveScale(
        volts_per_rad=box.drive_v, offset_v=box.offset_v, node_time_s=box.node_time_s, marker=marker
    )


def headroom_v(box: BlackBox, bench: Bench) -> float:
    """How far the drive may go from its offset."""
    return bench.max_vpp / 2 - abs(box.offset_v)


def marker_height(stimulus: Stimulus) -> float:
    """High enough to pass a threshold that the data passes, and no higher than the data.

    Only an input that is next to nothing gets markers above it, as it could not be timed else.
    """
    rho, peak = stimulus.experiment.reservoir.rho, peak_phase(stimulus)
    rms = rho * math.sqrt(np.mean(stimulus.mask**2) * stimulus.channels)
    return max(min(max(1.5 * rms, peak / 2), peak), rho * float(np.abs(stimulus.mask).max()) / 4)


def idle_keys(experiment: Experiment) -> list[str]:
    """Settings of a loop that were changed, and that a black box cannot follow."""
    return [
        f"reservoir.{key}"
        for key in ("beta", "phi")
        if getattr(experiment.reservoir, key) != Reservoir.model_fields[key].default
    ]
