"""From the raw trace of a default shot to its `rrqr` result, on one thread."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, signal
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, best_time_s
from labrc.acquisition.drive import END_MARKER, START_MARKER, Layout, layout_of
from labrc.acquisition.sampling import sample_states
from labrc.acquisition.timing import find_timing
from labrc.progress import Progress
from labrc.runs.recorder import open_reservoir
from labrc.runs.report import analyse_states
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import Stimulus, make_stimulus
from labrc_drivers import Trace

NODE_TIME_S = 1e-6


def with_labrc(trace: Trace, layout: Layout, stimulus: Stimulus) -> list[float]:
    timing = find_timing(trace, layout, NODE_TIME_S, 4.0)
    states = sample_states(trace, timing, len(stimulus.inputs), 10, 1.0)
    analysis = analyse_states(states, stimulus, methods=("rrqr",), curves=False)
    return [result.nrmse for result in analysis.results]


def plain_script(trace: Trace, layout: Layout, stimulus: Stimulus) -> list[float]:
    """As a careful physicist would write it: correlate, fit each node, pivoted QR, ridge by SVD."""
    volts = trace.codes * trace.volts_per_code + trace.offset_v
    per_node = round(NODE_TIME_S / trace.dt_s)
    forcing = volts[1:] - np.exp(-1 / (4 * per_node)) * volts[:-1]
    forcing -= np.median(forcing[: 40 * per_node])

    def marker_start(marker: np.ndarray) -> float:
        template = np.repeat(marker - marker.mean(), per_node)
        match = np.abs(signal.correlate(forcing, template, mode="valid", method="fft"))
        peak = int(match.argmax())
        left, top, right = match[peak - 1 : peak + 2]
        return peak + (right - left) / (2 * (top - min(left, right)))

    first, last = marker_start(START_MARKER), marker_start(END_MARKER)
    period = (last - first) / (layout.end_marker - layout.start_marker)
    ends = first + period * (layout.data - layout.start_marker + 1 + np.arange(layout.data_nodes))
    index = np.floor(ends - 0.02 * period).astype(int)[:, None] - np.arange(round(0.6 * per_node))
    x, y = np.exp((ends[:, None] - index) / (4 * period)), volts[index]
    x_mean, y_mean = x.mean(axis=1), y.mean(axis=1)
    x -= x_mean[:, None]
    states = (y_mean + (x * y).sum(axis=1) / (x * x).sum(axis=1) * (1 - x_mean)).reshape(-1, 10)

    shifted = np.hstack([states[400 - shift : len(states) - shift] for shift in range(11)])
    shifted -= shifted[:8000].mean(axis=0)
    kept = shifted[:, linalg.qr(shifted[:8000], mode="r", pivoting=True)[1][:40]]
    targets = np.column_stack([target[400:] for target in stimulus.targets.values()])
    targets -= targets[:8000].mean(axis=0)
    u, s, vt = linalg.svd(kept[:6400], full_matrices=False)
    ridges = s[0] ** 2 * np.logspace(-14, 0, 15)
    held_out, projected = kept[6400:8000] @ vt.T, u.T @ targets[:6400]
    misfits = [
        np.std(held_out @ (projected * (s / (s**2 + ridge))[:, None]) - targets[6400:8000], axis=0)
        for ridge in ridges
    ]
    u, s, vt = linalg.svd(kept[:8000], full_matrices=False)
    gains = s[:, None] / (s[:, None] ** 2 + ridges[np.argmin(misfits, axis=0)])
    error = kept[8000:] @ (vt.T @ (gains * (u.T @ targets[:8000]))) - targets[8000:]
    return list(np.sqrt(np.mean(error**2, axis=0)) / targets[8000:].std(axis=0))


def measure() -> Iterator[Figure]:
    stimulus = make_stimulus(load_experiment(None))
    with open_reservoir(load_bench("realistic"), stimulus.experiment, Progress()) as shoot:
        trace = shoot(stimulus).pieces[0].trace
    layout = layout_of(stimulus.experiment.reservoir, len(stimulus.inputs))
    with threadpool_limits(1):
        # The two time and sample the trace in their own ways, so the errors are close, not equal.
        np.testing.assert_allclose(
            with_labrc(trace, layout, stimulus), plain_script(trace, layout, stimulus), rtol=0.05
        )
        ours_s = best_time_s(lambda: with_labrc(trace, layout, stimulus), 15)
        plain_s = best_time_s(lambda: plain_script(trace, layout, stimulus), 15)
    work = "raw trace to the rrqr result"
    yield Figure(
        work=work,
        against="the length of the shot",
        value=ours_s / (layout.total_nodes * NODE_TIME_S),
        at_most=1,
        detail=f"{ours_s * 1e3:.0f} ms",
    )
    yield Figure(
        work=work,
        against="a plain NumPy and SciPy script",
        value=plain_s / ours_s,
        at_least=3,
        detail=f"{plain_s * 1e3:.0f} ms for the script",
    )
