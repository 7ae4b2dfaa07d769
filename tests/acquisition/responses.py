"""Causal responses of many kinds, built with SciPy on a fine grid, apart from the simulator."""

import numpy as np
from scipy import signal

from labrc.acquisition.drive import END_MARKER, MARKER_NODES, START_MARKER, Layout
from labrc_drivers import Trace

FINE = 64
"""Grid points in a node, whose length is 1."""


def through(system, values):
    """A continuous system, driven by values that are held over each grid step."""
    zeros, poles, gain = system
    residues, poles, direct = signal.residue(gain * np.poly(zeros), np.poly(poles))
    out = (direct[0] if len(direct) else 0) * values.astype(complex)
    for residue, pole in zip(residues, poles, strict=True):
        decay = np.exp(pole / FINE)
        out += signal.lfilter([0, residue * (decay - 1) / pole], [1, -decay], values)
    return out.real


def bessel(order, delay):
    return signal.bessel(order, 1 / delay, analog=True, norm="delay", output="zpk")


def butter(order, corner):
    return signal.butter(order, corner, analog=True, output="zpk")


def high_pass(time):
    return [0], [-1 / time], 1


def later(values, nodes):
    return np.concatenate([np.zeros(round(nodes * FINE)), values])[: len(values)]


def memristor(u):
    return through(bessel(1, 0.05), u / (1.5 + np.tanh(4 * through(bessel(1, 6), u))))


def relaxing_laser(u):
    poles = np.roots([1, 2 * 0.15 * 5, 25])
    return through(([], poles, 25), np.maximum(u + 0.1, 0))


def diffusion(u):
    return sum(through(bessel(1, time), u) for time in (0.1, 0.7, 5, 35))


RESPONSES = {
    "no filter": lambda u: np.tanh(u + 0.3),
    "square law": lambda u: through(bessel(1, 0.02), u**2),
    "one slow pole": lambda u: through(bessel(1, 5), np.sin(u + 0.5)),
    "two poles": lambda u: through(bessel(2, 1), np.sin(u + 0.5)),
    "four fast poles": lambda u: through(bessel(4, 0.3), np.sin(u + 0.5)),
    "four slow poles": lambda u: through(bessel(4, 3), np.sin(u + 0.5)),
    "ringing": lambda u: through(butter(3, 3), u + u**2),
    "eight poles": lambda u: through(butter(8, 6), u),
    "inverting band-pass": lambda u: -through(high_pass(3), through(bessel(2, 0.2), u)),
    "differentiator": lambda u: through(high_pass(0.3), u),
    "wrong way first": lambda u: through(([2], [-2, -3], -3), u),
    "memristor": memristor,
    "relaxing laser": relaxing_laser,
    "diffusion": diffusion,
    "strong echo": lambda u: through(bessel(1, 0.3), 0.3 * u + later(u, 7.3)),
    "faint early path": lambda u: through(bessel(2, 0.5), 0.02 * u + later(np.tanh(u), 40.6)),
}


def burst(response, seed, *, rows=400, nodes=5, per_node=8.3, noise=1e-3, ppm=30.0, lag=3.37):
    """The trace, its layout, the drive of each data node, and when the first of them begins."""
    rng = np.random.default_rng(seed)
    layout = Layout(data_nodes=rows * nodes, delay_nodes=nodes)
    drive, data = np.zeros(layout.total_nodes + 80), rng.uniform(-0.6, 0.6, layout.data_nodes)
    drive[layout.start_marker :][:MARKER_NODES] = 0.4 * START_MARKER
    drive[layout.end_marker :][:MARKER_NODES] = 0.4 * END_MARKER
    drive[layout.data :][: len(data)] = data
    fine = response(np.repeat(drive, FINE))
    node_time = 1 / (1 + 1e-6 * ppm)
    times = np.arange(0, len(drive) - 1, 1 / per_node)
    # The latest grid point, since a line to the next one would not be causal.
    volts = fine[np.clip(np.floor((times - lag) / node_time * FINE), 0, None).astype(int)]
    volts = volts + noise * fine.std() * rng.standard_normal(len(volts))
    trace = Trace(codes=volts, volts_per_code=1.0, offset_v=0.0, t0_s=0.0, dt_s=1 / per_node)
    return trace, layout, data, lag + layout.data * node_time, node_time


def share_known(states, wanted):
    """Of `wanted[k]`, on fresh nodes, from the states up to k and the squares of the newest."""
    past = np.lib.stride_tricks.sliding_window_view(states - states.mean(), 60) / states.std()
    columns = np.column_stack([np.ones(len(past)), past, past[:, -3:] ** 2])
    wanted, half = wanted[59:], len(past) // 2
    weights = np.linalg.lstsq(columns[:half], wanted[:half])[0]
    return 1 - np.mean((columns[half:] @ weights - wanted[half:]) ** 2) / wanted[half:].var()
