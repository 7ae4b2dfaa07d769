"""Put nodes that are in different units on one scale."""

from dataclasses import replace

import numpy as np

from labrc.analysis.results import Analysis, MethodResult
from labrc.analysis.rows import Rows

_ROUNDING = 1e-12


def node_spreads(states: np.ndarray, rows: Rows) -> np.ndarray:
    """Each node's standard deviation on the training rows; NaN for one that is constant."""
    training = states[rows.washout : rows.washout + rows.train]
    peaks = np.maximum(training.max(axis=0), -training.min(axis=0))
    peaks[peaks == 0] = 1
    relative = (training / peaks).std(axis=0)
    return np.where(relative > _ROUNDING, relative * peaks, np.nan)


def node_scales(states: np.ndarray, rows: Rows) -> np.ndarray:
    """What to divide each node by."""
    return np.nan_to_num(node_spreads(states, rows), nan=1.0)


def unscaled(analysis: Analysis, scales: np.ndarray) -> Analysis:
    """An analysis of `states / scales`, with weights that apply to the states themselves."""

    def of_states(result: MethodResult) -> MethodResult:
        if result.weights is None or result.method == "input_only":
            return result
        return replace(result, weights=result.weights / scales[[n for n, _ in result.columns]])

    return replace(analysis, results=tuple(map(of_states, analysis.results)))
