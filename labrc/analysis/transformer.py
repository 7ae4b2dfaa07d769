"""Shift selection as a scikit-learn transformer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "ShiftSelector needs scikit-learn 1.6 or later. Install it with: pip install scikit-learn"
    ) from error

from labrc.analysis import checks
from labrc.analysis.ranking import greedy_order, rank_columns, whole_matrix
from labrc.analysis.rows import require_whole
from labrc.analysis.shifts import node_and_shift
from labrc.errors import InputError
from labrc.progress import Progress

_CHOICES = {"method": ("rrqr", "greedy"), "first_rows": ("repeat", "nan", "drop")}


class ShiftSelector(TransformerMixin, BaseEstimator):
    """Turn (time, nodes) states into their `keep` best node/time-shift columns.

    Rows must be consecutive time steps: do not shuffle them before this step. `method` is "rrqr",
    which ignores `y`, or "greedy", which needs one target. `keep` defaults to 40 columns, or all
    if there are fewer.

    The first `max_shift` rows of any `X` lack a full history. `fit` leaves them out. `transform`
    follows `first_rows`: "repeat" takes the states before `X` to equal its first row, "nan" marks
    the entries that are unknown, and "drop" returns `max_shift` rows fewer, which a Pipeline
    cannot match to `y`.

    After `fit`, `columns_` holds the (node, shift) of each output column, best first.
    """

    def __init__(
        self,
        max_shift: int = 10,
        keep: int | None = None,
        *,
        method: str = "rrqr",
        first_rows: str = "repeat",
    ) -> None:
        self.max_shift = max_shift
        self.keep = keep
        self.method = method
        self.first_rows = first_rows

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> "ShiftSelector":
        self._check_choices()
        require_whole("max_shift", self.max_shift, 0)
        states = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        nodes = states.shape[1]
        keep = checks.resolve_keep(self.keep, nodes * (self.max_shift + 1))
        checks.require_keep("keep", keep, nodes, self.max_shift)
        if self.method == "rrqr":
            columns = rank_columns(states, self.max_shift, keep)
        else:
            columns = self._greedy(states, y, keep)
        self.columns_ = node_and_shift(columns, nodes)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        self._check_choices()
        states = validate_data(self, X, dtype=np.float64, reset=False)
        nodes, shifts = np.array(self.columns_).T
        sources = np.arange(len(states))[:, None] - shifts
        columns = states[np.maximum(sources, 0), nodes]
        if self.first_rows == "nan":
            columns[sources < 0] = np.nan
        return columns[self.max_shift :] if self.first_rows == "drop" else columns

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Such as `x3[n-2]`, for node 3 two rows earlier."""
        check_is_fitted(self)
        unnamed = [f"x{node}" for node in range(self.n_features_in_)]
        known = getattr(self, "feature_names_in_", unnamed)
        names = np.asarray(known if input_features is None else input_features)
        if len(names) != self.n_features_in_:
            raise InputError(
                f"There are {len(names)} names for {self.n_features_in_} nodes. Give one a node."
            )
        return np.array([f"{names[node]}[n-{shift}]" for node, shift in self.columns_], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.method == "greedy"
        return tags

    def _check_choices(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")

    def _greedy(self, states: np.ndarray, y: ArrayLike | None, keep: int) -> np.ndarray:
        target = np.squeeze(np.asarray(y, dtype=float))
        if target.shape != (len(states),):
            given = "None" if y is None else f"of shape {np.shape(y)}"
            raise InputError(
                f"greedy needs y with {len(states)} values, and y is {given}. Give one target, or"
                ' use method="rrqr".'
            )
        matrix = whole_matrix(states, self.max_shift, keep)
        training = range(self.max_shift, len(states))
        checks.check_part("y", target, "training", training, checks.LEAST_TRAINING_ROWS)
        rows = matrix.rows[~np.isnan(target[matrix.rows])]
        return greedy_order(matrix.on(rows), target[rows] - target[rows].mean(), keep, Progress())
