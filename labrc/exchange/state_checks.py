"""Signs, in states that labrc did not measure, that the numbers are not what they seem."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from labrc.formats.columns import Column
from labrc.progress import Progress

Array = NDArray[np.float64]

_LEAST_ROWS, _MOST_ROWS, _MOST_COLUMNS = 30, 3000, 150
_FOLDS = 5
_RIDGES = (1e-6, 1e-3, 1e-1, 10.0)
_MOST_LEAD, _MOST_LAG = 5, 10
_RANDOM_BELOW = 0.3
"""A drive is random if its own past explains less than this share of it."""
_OUTLIER_SPANS = 100


def rows_ahead(states: Array, inputs: Array) -> int | None:
    """By how many rows the states foretell a random drive, which no reservoir can.

    0 if they follow it in step. None if the drive is not random, or they do not follow it.
    """
    count = min(len(states), len(inputs), _MOST_ROWS)
    if count < _LEAST_ROWS + _MOST_LAG:
        return None
    drive = _standardised(inputs[:count].reshape(count, -1)[:, :1])[:, 0]
    rows = np.arange(_MOST_LAG, count - _MOST_LEAD)
    past = [drive[rows - lag] for lag in range(1, _MOST_LAG + 1)]
    # A chaotic map looks random to a linear fit, and a reservoir may rightly predict it.
    products = [
        np.prod(factors, axis=0)
        for order in (2, 3)
        for factors in combinations_with_replacement(past[:2], order)
    ]
    own = _explained(np.column_stack(past + products), drive[rows, None])[0]
    if own > _RANDOM_BELOW:
        return None
    shifted = np.column_stack([drive[rows + lead] for lead in range(_MOST_LEAD + 1)])
    leads = np.flatnonzero(_explained(states[rows], shifted) > own + _chance(len(rows)))
    return int(leads[-1]) if len(leads) else None


def followed_share(states: Array, inputs: Array) -> float | None:
    """The most that the states explain of an input near their row, or of its square.

    0 if that is no more than chance, and None if there are too few rows to tell.
    """
    count = min(len(states), len(inputs), _MOST_ROWS)
    if count < _LEAST_ROWS + _MOST_LAG:
        return None
    drives = _standardised(inputs[:count].reshape(count, -1)[:, :4])
    rows = np.arange(_MOST_LEAD, count - 1)
    near = np.hstack([drives[rows + shift] for shift in range(-_MOST_LEAD, 2)])
    share = float(_explained(states[rows], np.hstack([near, near**2])).max())
    return share if share > _chance(len(rows)) else 0.0


def warn_if_out_of_step(states: Array, inputs: Array, cure: str, progress: Progress) -> bool:
    if lead := rows_ahead(states, inputs):
        which = "the next input" if lead == 1 else f"the input {lead} rows later"
        progress.warn(
            f"The states follow {which}, which no reservoir can know of a random drive. So the "
            f"rows are out of step, and the errors will be false. {cure}"
        )
    return bool(lead)


def warn_of_counters(states: Array, columns: Sequence[Column], progress: Progress) -> None:
    if len(counters := np.flatnonzero(are_counters(states))):
        progress.warn(
            f"The state column '{columns[counters[0]].name}' rises evenly from row to row, as a "
            "row number or a time does. If it is no node, leave it out of the states."
        )


def warn_of_outliers(
    values: Array, columns: Sequence[Column], washout: int, progress: Progress
) -> None:
    """Of a value far from all others in its column. A device may start so, within the washout."""
    values = values[washout:]
    if len(values) < _LEAST_ROWS:
        return
    # Rows from all over the record, so that a device that drifts has its whole span counted.
    low, high = np.quantile(values[:: 1 + len(values) // _MOST_ROWS], [0.03, 0.97], axis=0)
    beyond = np.maximum(values.max(axis=0) - high, low - values.min(axis=0))
    if len(wild := np.flatnonzero((high > low) & (beyond > _OUTLIER_SPANS * (high - low)))):
        at, column = wild[0], columns[wild[0]]
        row = int(np.abs(values[:, at] - high[at]).argmax())
        progress.warn(
            f"{column.locate(washout + row)}, column '{column.name}': {values[row, at]:g} is far "
            f"outside the column's usual {low[at]:.3g} to {high[at]:.3g}. If it marks an overload "
            "or a missing value, it will spoil the readout: put a value in its place."
        )


def are_counters(states: Array) -> NDArray[np.bool_]:
    steps = np.diff(states[:_MOST_ROWS], axis=0)
    if len(steps) < 5:
        return np.zeros(states.shape[1], dtype=bool)
    usual = np.median(steps, axis=0)
    return np.asarray((steps > 0).all(axis=0) & (np.abs(steps - usual).mean(axis=0) < 0.2 * usual))


def _chance(rows: int) -> float:
    """Of `_explained`, a share that unrelated numbers reach less than once in a thousand fits."""
    return max(0.05, 14 / rows)


def _standardised(values: Array) -> Array:
    centred = np.nan_to_num(values - np.nan_to_num(values).mean(axis=0))
    peaks = np.abs(centred).max(axis=0)
    scaled = centred / np.where(peaks > 0, peaks, 1)
    # A constant column need not centre to zero: its mean is rounded.
    spreads = scaled.std(axis=0)
    return np.asarray(scaled / np.where(spreads > 0, spreads, np.inf))


def _explained(features: Array, targets: Array) -> Array:
    """For each target, its squared correlation with a ridge fit, on stretches held out in turn."""
    count = min(features.shape[1], _MOST_COLUMNS)
    chosen = np.linspace(0, features.shape[1] - 1, count).astype(int)
    x_parts, y_parts = (
        # Each stretch loses its own mean, so that slow drift neither helps nor hinders.
        [part - part.mean(axis=0) for part in np.array_split(_standardised(values), _FOLDS)]
        for values in (features[:, chosen], targets)
    )
    x, y = np.vstack(x_parts), np.vstack(y_parts)
    gram, moments = x.T @ x, x.T @ y
    outputs = []
    for held_x, held_y in zip(x_parts, y_parts, strict=True):
        powers, axes = np.linalg.eigh(gram - held_x.T @ held_x)
        projected = axes.T @ (moments - held_x.T @ held_y)
        gains = [1 / (np.abs(powers) + ridge * len(x)) for ridge in _RIDGES]
        outputs.append([held_x @ axes @ (gain[:, None] * projected) for gain in gains])
    fitted = np.concatenate(outputs, axis=1)
    agreement = np.maximum((fitted * y).sum(axis=1), 0) ** 2
    sizes = (fitted**2).sum(axis=1) * (y**2).sum(axis=0)
    return np.asarray((agreement / np.where(sizes > 0, sizes, 1)).max(axis=0))
