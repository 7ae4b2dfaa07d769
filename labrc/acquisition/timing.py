"""Measuring a burst's start and clock rate from the markers in its trace.

Each marker is first found to half a node by correlation. A model of the loop's response is then
fitted to it, because the peak of a correlation lags by an amount that depends on the filter.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import leastsq

from labrc.acquisition.drive import END_MARKER, MARKER_NODES, START_MARKER, Layout
from labrc.acquisition.marker_model import marker_responses
from labrc.storage.shot import Timing
from labrc_drivers import InstrumentError, Trace

Array = NDArray[np.float64]

MAX_CLOCK_OFFSET = 2e-3
# Chance explains about 2/511 of the variance at one place, and under 0.1 at the best of 10^9.
_MIN_MATCH = 0.15
_SEARCH_BLOCK_NODES = 7680
_FIT_SAMPLES_PER_NODE = 8


class MarkersNotFound(InstrumentError):
    """The trace does not hold the drive's markers, so it cannot be turned into states."""


@dataclass(frozen=True)
class _Fit:
    centre_s: float
    filter_nodes: float
    explained: float


def find_timing(trace: Trace, layout: Layout, node_time_s: float, filter_nodes: float) -> Timing:
    """`node_time_s` is the nominal one, and `filter_nodes` need only be a rough guess."""
    between_nodes = layout.end_marker - layout.start_marker
    between_s = between_nodes * node_time_s
    end_s = trace.t0_s + len(trace.codes) * trace.dt_s
    first_s = _locate(trace, START_MARKER, trace.t0_s, end_s, node_time_s, filter_nodes)
    if first_s is None:
        raise MarkersNotFound(
            "The start marker is not in the scope's trace. Check that there is light, that the "
            "AWG reaches the modulator and the receiver the scope, and that the loop is not "
            "oscillating (lower reservoir.beta)."
        )
    slack_s = MAX_CLOCK_OFFSET * between_s + 4 * node_time_s
    due_s = first_s + between_s
    last_s = _locate(trace, END_MARKER, due_s - slack_s, due_s + slack_s, node_time_s, filter_nodes)
    if last_s is None:
        raise MarkersNotFound(
            f"The end marker is not in the scope's trace near {due_s:.6g} s; the trace ends at "
            f"{end_s:.6g} s. Check that the whole burst is recorded, that the light stayed on, "
            f"and that the AWG's rate is right to {MAX_CLOCK_OFFSET:.1%}."
        )
    half_s = MARKER_NODES / 2 * node_time_s
    first, last = _Fit(first_s + half_s, filter_nodes, 0), _Fit(last_s + half_s, filter_nodes, 0)
    measured_s = node_time_s
    for _ in range(3):
        assumed_s = measured_s
        first = _refine(trace, START_MARKER, first, assumed_s, layout.echo_nodes)
        guess = _Fit(last.centre_s, first.filter_nodes, 0)
        last = _refine(trace, END_MARKER, guess, assumed_s, layout.echo_nodes)
        measured_s = (last.centre_s - first.centre_s) / between_nodes
        # A marker's centre hardly depends on the rate, so only a large offset needs a refit.
        if abs(measured_s / assumed_s - 1) < 1e-4:
            break
    to_data_nodes = layout.data - layout.start_marker - MARKER_NODES / 2
    return Timing(
        start_s=first.centre_s + to_data_nodes * measured_s,
        node_time_s=measured_s,
        clock_offset_ppm=(node_time_s / measured_s - 1) * 1e6,
        filter_nodes=math.sqrt(first.filter_nodes * last.filter_nodes),
        marker_fit=min(first.explained, last.explained),
    )


def _locate(
    trace: Trace, marker: Array, from_s: float, to_s: float, node_time_s: float, filter_nodes: float
) -> float | None:
    """The earliest start of `marker` between two times, to half a node."""
    block_s = _SEARCH_BLOCK_NODES * node_time_s
    for start_s in np.arange(max(from_s, trace.t0_s), to_s, block_s):
        # Blocks overlap a little, so that a peak on the edge of one is whole in it.
        nodes = min(block_s, to_s - start_s) / node_time_s + MARKER_NODES + 4
        means = _half_node_means(trace, start_s, nodes, node_time_s)
        if len(means) < 2 * MARKER_NODES + 4:
            return None
        # Undoing the low-pass filter leaves what was put in during each node.
        match = _match(means[2:] - math.exp(-1 / filter_nodes) * means[:-2], marker)
        best = int(np.argmax(match))
        if match[best] >= _MIN_MATCH:
            lag_nodes = 0.25 + 0.4 * math.exp(-2 * filter_nodes)
            return float(start_s + (best / 2 + lag_nodes) * node_time_s)
    return None


def _half_node_means(trace: Trace, start_s: float, nodes: float, node_time_s: float) -> Array:
    edges = (start_s - trace.t0_s + np.arange(0, nodes, 0.5) * node_time_s) / trace.dt_s
    index = np.ceil(edges[edges <= len(trace.codes) - 1] - 1e-6).astype(np.intp)
    if len(index) < 2:
        return np.empty(0)
    window = trace.codes[index[0] : index[-1] + 1]
    sums = np.add.reduceat(window, index - index[0], dtype=np.float64)[:-1]
    means: Array = sums / np.maximum(np.diff(index), 1)
    return means - means.mean()


def _match(signal: Array, marker: Array) -> Array:
    """At each half node, the share of the signal's variance that the marker's levels explain."""
    templates, _ = np.linalg.qr(np.column_stack([np.ones(MARKER_NODES), marker, marker**2]))
    spread = np.zeros((3, 2 * MARKER_NODES))
    spread[:, ::2] = templates.T
    size = fft.next_fast_len(len(signal), real=True)
    count = len(signal) - 2 * MARKER_NODES + 1
    spectra = fft.rfft(spread, size).conj()
    level, linear, square = fft.irfft(spectra * fft.rfft(signal, size), size)[:, :count]
    power = np.abs(fft.irfft(spectra[0] * fft.rfft(signal**2, size), size)[:count])
    power *= math.sqrt(MARKER_NODES)
    # The floor keeps rounding error in a flat stretch from passing for a match.
    match: Array = (linear**2 + square**2) / (power - level**2 + 1e-9 * power.max() + 1e-300)
    return match


def _refine(trace: Trace, marker: Array, guess: _Fit, node_time_s: float, delay: float) -> _Fit:
    """Fit the marker's time and the filter; the levels and the echo enter linearly."""
    start_s = guess.centre_s - MARKER_NODES / 2 * node_time_s
    merge = max(1, int(node_time_s / trace.dt_s / _FIT_SAMPLES_PER_NODE))
    first = max(0, int((start_s - (delay + 2) * node_time_s - trace.t0_s) / trace.dt_s))
    last = int((start_s + MARKER_NODES * node_time_s - trace.t0_s) / trace.dt_s)
    codes = trace.codes[first:last]
    values = codes[: len(codes) // merge * merge].reshape(-1, merge).mean(axis=1, dtype=np.float64)
    values = (values - values.mean()) / values.std()
    step = merge * trace.dt_s / node_time_s
    earliest = (trace.t0_s + (first + (merge - 1) / 2) * trace.dt_s - start_s) / node_time_s
    times = earliest + step * np.arange(len(values))
    inside = times >= 0
    echo = np.interp(times[inside] - delay - step / 2, times, values)
    wanted, first_time = values[inside], times[inside][0]

    def misfit(unknowns: Array) -> Array:
        shift, filter_nodes = _decode(unknowns)
        basis = marker_responses(marker, echo, first_time - shift, step, filter_nodes)
        gram = basis @ basis.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-12
        weights = np.linalg.lstsq(gram, basis @ wanted, rcond=1e-14)[0]
        residual: Array = weights @ basis - wanted
        return residual

    start = np.array([10.0, 10 + math.log(guess.filter_nodes)])
    unknowns, _, details, *_ = leastsq(misfit, start, full_output=True, xtol=2e-5, epsfcn=1e-10)
    shift, filter_nodes = _decode(unknowns)
    explained = 1 - float(np.mean(details["fvec"] ** 2) / wanted.var())
    if abs(shift) > 1.5:
        raise MarkersNotFound(
            "A marker is in the scope's trace, but too distorted to time. "
            "Lower reservoir.beta, or use longer nodes (lower reservoir.delay_nodes)."
        )
    return _Fit(guess.centre_s + shift * node_time_s, filter_nodes, explained)


def _decode(unknowns: Array) -> tuple[float, float]:
    # Both are held near 10, as the solver scales its steps by their size.
    shift, log_filter = unknowns - 10
    return float(shift), math.exp(min(max(log_filter, -6), 10))
