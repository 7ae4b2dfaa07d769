"""An experiment's drive as a file, for an AWG that labrc has no driver for."""

import math
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from labrc.acquisition.black_box import drive_scale
from labrc.acquisition.drive import drive_phases, layout_of
from labrc.acquisition.operating_point import OperatingPoint, operating_point
from labrc.bench.capture import RECORD_SLACK_S, RECORD_STRETCH
from labrc.errors import InputError
from labrc.exchange.array_files import require_suffix
from labrc.exchange.manual_bench import loop_of, node_time_of
from labrc.formats import limits
from labrc.settings.bench import Bench
from labrc.settings.loop import KnownLoop
from labrc.storage import files
from labrc.storage.csv_files import write_csv
from labrc.storage.shot import Span
from labrc.support.memory import require_memory
from labrc.tasks.stimulus import Stimulus

_FULL_SCALE = 32767
_BYTES_PER_POINT = {".csv": 40, ".npy": 8, ".bin": 2}
# Where the bench does not know the laser or the bias, these ask for no current and no voltage.
_NO_LASER = {"threshold_a": 0.0, "gain_per_a": sys.float_info.max}
_NO_BIAS = {"v_pi_bias_v": 1e-9, "bias_null_v": 0.0}


@dataclass(frozen=True, kw_only=True)
class PlayingSettings:
    """What to set by hand. The waveform's extremes are `offset_v ± amplitude_vpp / 2`."""

    points: int
    points_per_node: int
    rate_hz: float
    amplitude_vpp: float
    offset_v: float
    duration_s: float
    node_time_s: float
    data_start_s: float
    """From the first point to the first input's first node."""
    laser_current_a: float | None
    bias_v: float | None
    scope_rate_hz: float
    """The first rate that scopes commonly offer which gives `acquisition.samples_per_node`."""
    scope_min_duration_s: float
    attenuation_db: float | None = None
    knobs: dict[str, float] = field(default_factory=dict)


def export_drive(
    stimulus: Stimulus, bench: Bench, path: Path, *, points_per_node: int = 1, force: bool = False
) -> PlayingSettings:
    """Markers included: volts as .csv or .npy, or full-scale little-endian int16 as .bin."""
    suffix = require_suffix(path, "A drive", tuple(_BYTES_PER_POINT))
    current_a = bias_v = attenuation_db = None
    if bench.black_box:
        scale = drive_scale(stimulus, bench)
    else:
        point, knows_laser, knows_bias = _operating_point(stimulus, bench)
        scale, bias_v = point, point.bias_v if knows_bias else None
        if knows_laser:
            current_a, attenuation_db = point.current_a, point.attenuation_db
    layout = layout_of(stimulus.experiment.reservoir, len(stimulus.inputs))
    points = layout.total_nodes * points_per_node
    if not 1 <= points <= limits.MAX_ROWS:
        raise InputError(
            f"{points_per_node:,} points a node make {points:,} points. Choose from 1 to "
            f"{max(1, limits.MAX_ROWS // layout.total_nodes):,} points a node."
        )
    require_memory(32 * points, f"A drive of {points:,} points", "Use fewer rows or points.")
    files.require_writable(path, force=force, size_bytes=_BYTES_PER_POINT[suffix] * points)
    phases = drive_phases(stimulus, Span(first_row=0, row_count=len(stimulus.inputs)), scale.marker)
    volts = scale.volts(phases, points_per_node)
    rate_hz = float(f"{points_per_node / scale.node_time_s:.12g}")
    amplitude_vpp, offset_v = float(np.ptp(volts)), float(volts.max() + volts.min()) / 2
    if suffix == ".csv":
        write_csv(path, {"time_s": np.arange(points) / rate_hz, "volts": volts}, force=force)
    else:
        with files.new_file(path, force=force) as file:
            if suffix == ".npy":
                np.save(file, volts)
            else:
                codes = np.rint((volts - offset_v) * (2 * _FULL_SCALE / amplitude_vpp))
                file.write(codes.astype("<i2").tobytes())
    loop = loop_of(bench, stimulus.experiment.reservoir)
    latency_s = (loop.delay_s or 0.0) if loop.fibre_latency else 0.0
    return PlayingSettings(
        points=points,
        points_per_node=points_per_node,
        rate_hz=rate_hz,
        amplitude_vpp=amplitude_vpp,
        offset_v=offset_v,
        duration_s=points / rate_hz,
        node_time_s=scale.node_time_s,
        data_start_s=layout.data * scale.node_time_s,
        laser_current_a=current_a,
        bias_v=bias_v,
        attenuation_db=attenuation_db,
        knobs=bench.knob_values(stimulus.experiment),
        scope_rate_hz=_round_up(
            stimulus.experiment.acquisition.samples_per_node / scale.node_time_s
        ),
        scope_min_duration_s=points / rate_hz * RECORD_STRETCH + RECORD_SLACK_S + latency_s,
    )


def _round_up(rate_hz: float) -> float:
    decade = 10.0 ** math.floor(math.log10(rate_hz))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade > rate_hz * 0.999999)


def _operating_point(stimulus: Stimulus, bench: Bench) -> tuple[OperatingPoint, bool, bool]:
    """Within the bench's limits, and whether its current and its bias mean anything."""
    reservoir = stimulus.experiment.reservoir
    loop = loop_of(bench, reservoir)
    node_time_of(loop, reservoir)
    if loop.v_pi_rf_v is None:
        raise InputError(
            "The drive's scale is not known. Give --v-pi, the volts at the AWG that take the "
            "modulator from dark to bright, or a bench file with loop.v_pi_rf_v."
        )
    known = loop.model_dump(exclude_none=True)
    knows_laser, knows_bias = (part.keys() <= known.keys() for part in (_NO_LASER, _NO_BIAS))
    known |= ({} if knows_laser else _NO_LASER) | ({} if knows_bias else _NO_BIAS)
    if not knows_laser:
        bench = bench.model_copy(update={"attenuator": None})
    return operating_point(stimulus, bench, KnownLoop(**known)), knows_laser, knows_bias
