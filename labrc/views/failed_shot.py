"""The raw trace of a shot that gave no states, as a file and a figure."""

import textwrap
from datetime import datetime
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from labrc.storage import files
from labrc.views.figures import plain, save_figure
from labrc_drivers import Trace

_OUTLINE_BINS = 1000
_CLOSE_UP_SAMPLES = 1000


def save_failed_shot(trace: Trace, message: str, folder: Path) -> tuple[Path, Path]:
    """Returns the paths of the trace and of its figure. Neither replaces a file."""
    path = files.free_path(folder / f"failed-{datetime.now():%Y%m%d-%H%M%S}.npz")
    volts = trace.codes * np.float64(trace.volts_per_code) + trace.offset_v
    with files.new_file(path) as file:
        np.savez_compressed(file, volts=volts, dt_s=trace.dt_s, t0_s=trace.t0_s, message=message)

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    whole, close = figure.subplots(2)
    starts = np.arange(0, len(volts), 1 + len(volts) // _OUTLINE_BINS)
    whole.fill_between(
        (trace.t0_s + starts * trace.dt_s) * 1e6,
        np.fmin.reduceat(volts, starts),
        np.fmax.reduceat(volts, starts),
        edgecolor="C0",
    )
    middle = len(volts) // 2 + np.arange(min(_CLOSE_UP_SAMPLES, len(volts) // 2))
    close.plot((trace.t0_s + middle * trace.dt_s) * 1e6, volts[middle], linewidth=0.8)
    titles = (f"{path.name}: all {len(volts):,} samples", "Close up, from the middle")
    for axes, title in zip((whole, close), titles, strict=True):
        axes.set(xlabel="Time from the trigger (µs)", ylabel="Scope (V)")
        axes.set_title(title, loc="left", fontsize="medium")
    figure.suptitle(plain(textwrap.fill(message, 125, max_lines=4)), fontsize="medium")
    figure_path = files.free_path(path.with_suffix(".png"))
    save_figure(figure, figure_path)
    return path, figure_path
