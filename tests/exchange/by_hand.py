"""A lab with no drivers: play an exported file on the simulated loop, and save scope text."""

import numpy as np

from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Reservoir
from labrc_simulator.rig import Rig, quantise


def play(drive, told, *, seed=1, rate_hz=None):
    """Goes by the file and the printed settings alone. Returns seconds and volts."""
    if drive.suffix == ".bin":
        volts = np.fromfile(drive, "<i2") / 32767 * told["amplitude_vpp"] / 2 + told["offset_v"]
    elif drive.suffix == ".npy":
        volts = np.load(drive)
    else:
        volts = np.loadtxt(drive, delimiter=",", skiprows=1)[:, 1]
    rig = Rig(load_bench("realistic").truth(Reservoir()), seed)
    rig.current_a, rig.bias_v = told["laser_current_a"], told["bias_v"]
    dt_s, t0_s = 1 / (rate_hz or told["scope_rate_hz"]), -50e-6
    points = int((told["scope_min_duration_s"] - t0_s) / dt_s)
    seen = rig.respond(volts, told["rate_hz"], t0_s=t0_s, dt_s=dt_s, points=points)
    codes, step_v, offset_v, _ = quantise(
        seen, centre_v=(seen.max() + seen.min()) / 2, span_v=1.15 * np.ptp(seen), bits=12
    )
    return t0_s + dt_s * np.arange(points), codes * step_v + offset_v


def save_text(path, times_s, *channels_v):
    numbers = range(1, len(channels_v) + 1)
    header = f"x-axis,{','.join(map(str, numbers))}\nsecond{',Volt' * len(numbers)}"
    formats = ["%+.9E"] + ["%+.6E"] * len(numbers)
    np.savetxt(
        path, np.column_stack([times_s, *channels_v]), formats, ",", header=header, comments=""
    )
    return path
