"""The simulator's own loop, fitted to every sample of several bursts at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from labrc.calibration.probing import Burst
from labrc.calibration.result import Array
from labrc.settings.loop import Loop
from labrc_simulator.truth import Truth

_EVERY_KEY = (*Loop.model_fields, "clock_offset_ppm")
_NUDGE = 1e-6
_BLOCKS_PER_BURST = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopFit:
    model: Truth
    keys: Sequence[str]
    covariance: Array
    unexplained: float
    """The RMS of the misfit that is not white noise, over that of the signal."""

    def error(self, **weights: float) -> float:
        """The standard error of a weighted sum of values."""
        vector = np.array([weights.get(key, 0.0) for key in self.keys])
        return math.sqrt(abs(vector @ self.covariance @ vector))


def fit_loop(
    start: Truth,
    bursts: Sequence[Burst],
    check: Callable[[], None],
    keys: Sequence[str] = _EVERY_KEY,
) -> LoopFit:
    """Fit `keys`, and a trigger delay for each burst, since a real trigger jitters."""
    # These move by a multiple of their scale, the others by a factor.
    scales = {
        "bias_null_v": start.v_pi_bias_v,
        "threshold_a": max(burst.current_a for burst in bursts) - start.threshold_a,
        "scope_offset_v": abs(start.scope_gain_v),
        "clock_offset_ppm": 1e3,
    }
    shared = len(keys)
    owner = np.repeat(np.arange(len(bursts)), [len(burst.volts) for burst in bursts])
    measured_v = np.concatenate([burst.volts for burst in bursts])
    spread_v = math.sqrt(np.mean([burst.volts.var() for burst in bursts]))

    def decode(moves: Array, lateness: float) -> Truth:
        changes: dict[str, Any] = {
            key: getattr(start, key) + move * scales[key]
            if key in scales
            else getattr(start, key) * math.exp(move)
            for key, move in zip(keys, moves[:shared].tolist(), strict=True)
        }
        delay_s = start.trigger_delay_s + float(lateness) * bursts[0].level_s
        return replace(start, trigger_delay_s=delay_s, **changes)

    def misfit(moves: Array) -> Array:
        check()
        models = (decode(moves, lateness) for lateness in moves[shared:])
        predicted_v = np.concatenate(list(map(Burst.predicted_v, bursts, models)))
        return (predicted_v - measured_v) / spread_v

    def slopes(moves: Array) -> Array:
        here = misfit(moves)
        columns = np.zeros((len(here), len(moves)), order="F")
        for index, nudge in enumerate(_NUDGE * np.eye(len(moves))[:shared]):
            columns[:, index] = misfit(moves + nudge) - here
        # Each trigger delay moves its own burst alone, so one run serves them all.
        later = moves + _NUDGE * (np.arange(len(moves)) >= shared)
        columns[np.arange(len(here)), shared + owner] = misfit(later) - here
        return columns / _NUDGE

    # SciPy sizes its first step by the start, so the unknowns begin at 1.
    found = least_squares(
        lambda unknowns: misfit(unknowns - 1),
        np.ones(shared + len(bursts)),
        lambda unknowns: slopes(unknowns - 1),
        bounds=(-3, 5),
        ftol=1e-5,
        xtol=1e-8,
        max_nfev=30,
    )
    moves = found.x - 1
    model = decode(moves, moves[shared:].mean())
    units = np.array([scales.get(key, getattr(model, key)) for key in keys])
    covariance = _block_covariance(found.jac, found.fun, _BLOCKS_PER_BURST * len(bursts))
    return LoopFit(
        model=model,
        keys=keys,
        covariance=covariance[:shared, :shared] * np.outer(units, units),
        unexplained=math.sqrt(max(0.0, np.mean(found.fun[1:] * found.fun[:-1]))),
    )


def _block_covariance(slopes: Array, misfit: Array, blocks: int) -> Array:
    """The sandwich estimate, which holds for noise that is uneven or correlated within a block."""
    starts = np.linspace(0, len(misfit), blocks, endpoint=False).astype(int)
    scores = np.add.reduceat(slopes * misfit[:, None], starts)
    # The small ridge gives a value that the data cannot see a huge error, where pinv gives none.
    normal = slopes.T @ slopes + 1e-9 * np.eye(slopes.shape[1])
    inverse = np.linalg.inv(normal)
    sandwich = inverse @ scores.T @ scores @ inverse * blocks / (blocks - slopes.shape[1])
    white = np.diag(inverse) * np.mean(misfit**2)
    covariance: Array = sandwich + np.diag(np.maximum(white - np.diag(sandwich), 0))
    return covariance
