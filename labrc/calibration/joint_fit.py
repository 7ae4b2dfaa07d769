"""The simulator's own loop, fitted to every sample of several bursts at once.

The search for the right parts makes dozens of fits, so this is Levenberg and Marquardt's method
written out: slopes are held burst by burst, and a rival model may borrow them.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.calibration.model import Model
from labrc.calibration.probing import Burst
from labrc.calibration.result import Array

Key = str | tuple[str, float]
"""A field of `Model`, or an entry of its `heights_v` or `lags_s`."""

_NUDGE = 1e-6
_BLOCKS_PER_BURST = 16
# No burst counts as truer to the model than this share of its signal.
_MODEL_ERROR = 0.01
# A misfit below this share of the noise and that error is the integration's own.
_COST_FLOOR = 1e-3
_STEPS_PER_FILTER_TIME = 10
_LONGEST_BLOCK_BURSTS = 1e4


@dataclass(frozen=True)
class _Range:
    """How a value may move: by at most `scale` in a step."""

    scale: float
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class _Slopes:
    """Of the weighted misfit, with each key in units of its scale."""

    keys: list[Key]
    scales: Array
    by_burst: list[tuple[NDArray[np.intp], Array]]
    """Which keys matter to each burst, and a row for each."""
    normal: Array

    def gradient(self, misfits: list[Array]) -> Array:
        gradient = np.zeros(len(self.keys))
        for (used, rows), misfit in zip(self.by_burst, misfits, strict=True):
            gradient[used] += rows @ misfit
        return gradient


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopFit:
    model: Model
    bursts: Sequence[Burst]
    misfits: list[Array]
    """Weighted."""
    slopes: _Slopes

    @property
    def samples(self) -> int:
        return sum(map(len, self.misfits))

    @property
    def cost(self) -> float:
        """The mean square of the weighted misfit."""
        return _squares(self.misfits) / self.samples + _COST_FLOOR

    @property
    def unexplained(self) -> float:
        """The RMS of the misfit that is not white noise, over that of the signal."""
        smooth = sum(float(misfit[1:] @ misfit[:-1]) for misfit in self.misfits)
        smooth -= 2 * _squares(self.misfits) / math.sqrt(self.samples)
        signal = sum(len(b.volts) * b.volts.var() * _weight(b) ** 2 for b in self.bursts)
        return math.sqrt(max(0.0, smooth) / signal)

    def covariance(self) -> Callable[[dict[Key, float]], float]:
        """Gives the standard error of a weighted sum of values.

        This is the sandwich estimate, which holds for noise that is uneven or correlated.
        """
        slopes, size = self.slopes, len(self.slopes.keys)
        meat = np.zeros((size, size))
        for (used, rows), misfit in zip(slopes.by_burst, self.misfits, strict=True):
            starts = np.linspace(0, len(misfit), _BLOCKS_PER_BURST, endpoint=False).astype(int)
            scores = np.add.reduceat(rows * misfit, starts, axis=1)
            meat[np.ix_(used, used)] += scores @ scores.T
        blocks = _BLOCKS_PER_BURST * len(self.misfits)
        # The small ridge gives a value that the data cannot see a huge error, where pinv gives 0.
        inverse = np.linalg.inv(slopes.normal + 1e-6 * np.eye(size))
        sandwich = inverse @ meat @ inverse * blocks / max(blocks - size, 1)
        white = inverse * _squares(self.misfits) / self.samples

        def error(weights: dict[Key, float]) -> float:
            vector = np.array([weights.get(key, 0.0) for key in slopes.keys]) * slopes.scales
            return math.sqrt(max(vector @ sandwich @ vector, vector @ white @ vector, 0.0))

        return error


class Fitter:
    """Fits models to one set of bursts, on one grid of time."""

    def __init__(
        self,
        bursts: Sequence[Burst],
        check: Callable[[], None],
        *,
        held: Collection[str] = (),
        fineness: float = 1.0,
    ) -> None:
        """The fields that `held` names keep their values."""
        self.bursts, self._check, self._held, self._fineness = bursts, check, held, fineness
        self._weights = [_weight(burst) for burst in bursts]
        self._samples = sum(len(burst.volts) for burst in bursts)
        self.longest_s = max(len(burst.levels_v) * burst.level_s for burst in bursts)

    def fit(
        self, start: Model, *, steps: int = 12, tolerance: float = 2e-3, to_beat: float = math.inf
    ) -> LoopFit:
        """Stops once a step promises less than `tolerance` of the cost, or no hope of `to_beat`."""
        model = self._prepared(start)
        misfits, damping = self._misfits(model), 1e-7
        for done in range(steps):
            slopes = self._slopes(model, misfits)
            squares = _squares(misfits)
            for _ in range(6):
                moved, promised = self._step(model, slopes, misfits, damping)
                trial = self._misfits(moved)
                if _squares(trial) <= squares:
                    model, misfits, damping = moved, trial, damping / 10
                    break
                damping = max(30 * damping, 1e-4)
            else:
                break
            gained, left = squares - _squares(misfits), _squares(misfits)
            enough = tolerance * (left + _COST_FLOOR * self._samples)
            is_settled = gained < enough or (gained < 30 * enough and promised < gained + enough)
            is_hopeless = done and left - 4 * max(gained, promised) > to_beat * self._samples
            if is_settled or is_hopeless:
                break
        return self._result(model, misfits, slopes)

    def fit_rival(self, rival: Model, incumbent: LoopFit, steps: int = 3) -> LoopFit:
        """A rough fit at a twentieth of the price, along the slopes of a model that is like it."""
        model, slopes = rival, incumbent.slopes
        misfits = self._misfits(model)
        for _ in range(steps):
            moved, promised = self._step(model, slopes, misfits, 1e-7)
            if _squares(misfits) - 1.5 * promised > 2 * incumbent.cost * self._samples:
                break
            trial = self._misfits(moved)
            if not _squares(trial) < _squares(misfits):
                break
            model, misfits = moved, trial
        return self._result(model, misfits, slopes)

    def _result(self, model: Model, misfits: list[Array], slopes: _Slopes) -> LoopFit:
        lag_s = float(np.median([model.lags_s[burst.number] for burst in self.bursts]))
        model = replace(model, lag_s=lag_s)
        return LoopFit(model=model, bursts=self.bursts, misfits=misfits, slopes=slopes)

    def _prepared(self, model: Model) -> Model:
        shortest_s = model.filter_s
        if model.trip_s:
            shortest_s = min(shortest_s, max(2 * model.delay_s, shortest_s / 8))
        step_s = shortest_s / _STEPS_PER_FILTER_TIME / self._fineness
        # A rival of a model that has been fitted keeps its grid, so that their costs compare.
        if 0.8 < model.step_s / step_s < 1.25:
            step_s = model.step_s
        lags_s = {burst.number: model.lag_s for burst in self.bursts} | model.lags_s
        return replace(model, step_s=step_s, lags_s=lags_s)

    def _misfits(self, model: Model) -> list[Array]:
        self._check()
        pairs = zip(self.bursts, self._weights, strict=True)
        return [(model.predicted_v(burst) - burst.volts) * weight for burst, weight in pairs]

    def _ranges(self, model: Model) -> dict[Key, _Range]:
        bursts = self.bursts
        height_v = max(model.heights_v[burst.light] for burst in bursts)
        level_s, dt_s = min(b.level_s for b in bursts), min(b.dt_s for b in bursts)
        blur_s = max(model.filter_s, level_s) / 2
        reach_v = max(max(abs(burst.bias_v) for burst in bursts), 1e-3)
        ranges: dict[Key, _Range] = {
            "offset_v": _Range(height_v / 2),
            "drive_rad_per_v": _Range(0.4 * model.drive_rad_per_v),
            "bias_rad_per_v": _Range(0.4 / reach_v),
            "phase_rad": _Range(0.4),
            "clock_ppm": _Range(min(1e6 * blur_s / self.longest_s, 1e3), -5e3, 5e3),
            "filter_s": _Range(0.5 * model.filter_s, dt_s / 8, 100 * self.longest_s),
        }
        if model.trip_s:
            ranges["feedback_rad_per_v"] = _Range(0.3 / height_v)
            ranges["trip_s"] = _Range(blur_s, 1.02 * model.filter_s)
        if model.block:
            slowest = 1 / (_LONGEST_BLOCK_BURSTS * self.longest_s)
            ranges["block_per_s"] = _Range(0.7 * model.block_per_s + 2 / self.longest_s, slowest)
        if model.edge_s:
            scale_s = 0.5 * model.edge_s + 0.1 * model.filter_s
            ranges["edge_s"] = _Range(scale_s, 1e-5 * model.filter_s)
        if model.softness:
            ranges["softness"] = _Range(0.1 + model.softness / 2, 1e-6, 4.0)
        if model.leak:
            ranges["leak"] = _Range(0.05, 1e-7, 1.0)
        if model.ceiling_v:
            ranges["ceiling_v"] = _Range(0.3 * model.ceiling_v)
        for burst in bursts:
            ranges["heights_v", burst.light] = _Range(0.5 * model.heights_v[burst.light])
            ranges["lags_s", burst.number] = _Range(blur_s)
        return {key: value for key, value in ranges.items() if key not in self._held}

    def _slopes(self, model: Model, misfits: list[Array]) -> _Slopes:
        ranges = self._ranges(model)
        keys = list(ranges)
        shared = [key for key in keys if isinstance(key, str)]
        # A height or a lag moves its own bursts alone, so one run serves them all.
        groups: list[list[Key]] = [[key] for key in shared]
        groups += [[key for key in keys if key[0] == name] for name in ("heights_v", "lags_s")]
        tables = [np.empty((len(groups), len(misfit))) for misfit in misfits]
        for row, group in enumerate(groups):
            nudged = self._misfits(_moved(model, {k: _NUDGE * ranges[k].scale for k in group}))
            for table, there, here in zip(tables, nudged, misfits, strict=True):
                np.subtract(there, here, out=table[row])
        normal, by_burst = np.zeros((len(keys), len(keys))), []
        for burst, table in zip(self.bursts, tables, strict=True):
            table /= _NUDGE
            own = [keys.index(("heights_v", burst.light)), keys.index(("lags_s", burst.number))]
            used = np.array([*range(len(shared)), *own])
            normal[np.ix_(used, used)] += table @ table.T
            by_burst.append((used, table))
        scales = np.array([ranges[key].scale for key in keys])
        return _Slopes(keys=keys, scales=scales, by_burst=by_burst, normal=normal)

    def _step(
        self, model: Model, slopes: _Slopes, misfits: list[Array], damping: float
    ) -> tuple[Model, float]:
        """The moved model, and the fall in the sum of squares that the slopes promise."""
        ranges, low, high = self._ranges(model), [], []
        for key in slopes.keys:
            allowed, value = ranges.get(key, _Range(0.0)), _value(model, key)
            low.append(min(0.0, max(-allowed.scale, allowed.low - value)))
            high.append(max(0.0, min(allowed.scale, allowed.high - value)))
        gradient, normal = slopes.gradient(misfits), slopes.normal
        # The constant holds still what the data cannot see.
        damped = normal + np.diag(damping * np.diag(normal) + 1.0)
        moves = _bounded_newton(damped, gradient, low / slopes.scales, high / slopes.scales)
        promised = -float(2 * gradient @ moves + moves @ normal @ moves)
        changes = zip(slopes.keys, (moves * slopes.scales).tolist(), strict=True)
        return _moved(model, {key: move for key, move in changes if key in ranges}), promised


def _bounded_newton(normal: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Pin the value that overshoots its bound the most, and solve for the others again."""
    moves, free = np.zeros(len(gradient)), high > low
    while free.any():
        pull = gradient[free] + normal[np.ix_(free, ~free)] @ moves[~free]
        moves[free] = -np.linalg.solve(normal[np.ix_(free, free)], pull)
        allowed = np.clip(moves, low, high)
        share = np.divide(allowed, moves, out=np.ones(len(moves)), where=allowed != moves)
        worst = int(np.argmin(share))
        if share[worst] == 1:
            break
        moves[worst], free[worst] = allowed[worst], False
    return moves


def _weight(burst: Burst) -> float:
    return 1 / max(math.hypot(burst.noise_v, _MODEL_ERROR * float(burst.volts.std())), 1e-12)


def _squares(misfits: list[Array]) -> float:
    return sum(float(misfit @ misfit) for misfit in misfits)


def _value(model: Model, key: Key) -> float:
    value: float = getattr(model, key) if isinstance(key, str) else getattr(model, key[0])[key[1]]
    return value


def _moved(model: Model, moves: dict[Key, float]) -> Model:
    changes: dict[str, Any] = {"heights_v": dict(model.heights_v), "lags_s": dict(model.lags_s)}
    for key, move in moves.items():
        if isinstance(key, str):
            changes[key] = getattr(model, key) + move
        else:
            changes[key[0]][key[1]] += move
    return replace(model, **changes)
