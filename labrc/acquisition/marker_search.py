"""Finding a marker in a trace, to half a node, by correlation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import MARKER_NODES
from labrc_drivers import Trace

Array = NDArray[np.float64]
Sharpening = tuple[float, ...]
"""Decays over one node. Undoing each in turn leaves more nearly what was put in during a node."""

# With a marker and the overlap, a block just fits a transform of 2^14 half nodes.
_BLOCK_NODES = 7672
# A stable loop's echo is not twice as high as what it echoes, and pick-up is far fainter.
_LEAST_POWER_SHARE = 0.25
# A response that is spread over more nodes than this matches at none of them.
_PEAK_NODES = 16


def locate(
    trace: Trace,
    marker: Array,
    between_s: tuple[float, float],
    node_time_s: float,
    sharpenings: Sequence[Sharpening],
    least_match: float,
) -> tuple[float, Sharpening] | None:
    """The time of the first match that is good enough, and the sharpening that shows it best."""
    (from_s, to_s), block_s = between_s, _BLOCK_NODES * node_time_s
    for start_s in np.arange(max(from_s, trace.t0_s), to_s, block_s):
        # Blocks overlap a little, so that a peak on the edge of one is whole in it.
        nodes = min(block_s, to_s - start_s) / node_time_s + MARKER_NODES + 4
        means = _half_node_means(trace, start_s, nodes, node_time_s)
        if len(means) < 2 * MARKER_NODES + 4:
            return None
        matches = [_explained(_sharpened(means, decays), marker, 2) for decays in sharpenings]
        which = int(np.argmax([share.max() for share, _ in matches]))
        if (place := _first_peak(*matches[which], least_match)) is not None:
            return float(start_s + place / 2 * node_time_s), sharpenings[which]
    return None


def _first_peak(share: Array, power: Array, least_match: float) -> int | None:
    """Not the best match: a marker's echo may meet a quieter loop than the marker did."""
    sure = share >= least_match
    if not sure.any():
        return None
    first = int(np.argmax(sure & (power >= _LEAST_POWER_SHARE * power[sure].max())))
    return first + int(np.argmax(share[first : first + 2 * _PEAK_NODES]))


def _sharpened(means: Array, decays: Sharpening) -> Array:
    for decay in decays:
        means = means - decay * np.concatenate([means[:2], means[:-2]])
    return means[2:]


def _half_node_means(trace: Trace, start_s: float, nodes: float, node_time_s: float) -> Array:
    edges = (start_s - trace.t0_s + np.arange(0, nodes, 0.5) * node_time_s) / trace.dt_s
    index = np.ceil(edges[edges <= len(trace.codes) - 1] - 1e-6).astype(np.intp)
    if len(index) < 2:
        return np.empty(0)
    window = trace.codes[index[0] : index[-1] + 1]
    sums = np.add.reduceat(window, index - index[0], dtype=np.float64)[:-1]
    means: Array = sums / np.maximum(np.diff(index), 1)
    return means - means.mean()


def match(signal: Array, marker: Array, per_node: int) -> Array:
    """At each place, the share of the signal's variance that the marker's levels explain.

    One value in `per_node` is looked at. Chance gives 2/511 on average, however smooth the signal.
    """
    return _explained(signal, marker, per_node)[0]


def _explained(signal: Array, marker: Array, per_node: int) -> tuple[Array, Array]:
    """As a share of the variance, and as a sum of squares."""
    templates, _ = np.linalg.qr(np.column_stack([np.ones(MARKER_NODES), marker, marker**2]))
    spread = np.zeros((3, per_node * MARKER_NODES))
    spread[:, ::per_node] = templates.T
    size = 1 << (len(signal) - 1).bit_length()
    count = len(signal) - per_node * MARKER_NODES + 1
    spectra = np.fft.rfft(spread, size).conj()
    level, linear, square = np.fft.irfft(spectra * np.fft.rfft(signal, size), size)[:, :count]
    power = np.abs(np.fft.irfft(spectra[0] * np.fft.rfft(signal**2, size), size)[:count])
    power *= np.sqrt(MARKER_NODES)
    # The floor keeps rounding error in a flat stretch from passing for a match.
    explained = linear**2 + square**2
    return explained / (power - level**2 + 1e-9 * power.max() + 1e-300), explained
