"""A bench as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "ReservoirTransformer needs scikit-learn 1.6 or later. Install it with: "
        "pip install scikit-learn"
    ) from error

from labrc.api.arguments import experiment_of
from labrc.api.benches import access_to
from labrc.api.connected import OpenBench, open_bench
from labrc.errors import InputError
from labrc.runs.own_input import as_inputs, prepare_input
from labrc.settings.bench_files import BenchSource
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides


class ReservoirTransformer(TransformerMixin, BaseEstimator):
    """Play (time,) or (time, channels) inputs on a bench, and give the (time, nodes) states.

    Rows must be consecutive time steps: do not shuffle them. They are played as given, and every
    `transform` starts the reservoir anew, so the first rows of each lack a history. `fit` only
    checks the settings and the input, and plays nothing.

    `bench` is a bench file or a built-in name, which is connected for each `transform`, or an open
    bench, which clones share and a pickle keeps as its settings alone. `experiment` and `settings`
    are those of `OpenBench.states`.
    """

    def __init__(
        self,
        bench: BenchSource | OpenBench = "ideal",
        experiment: ExperimentSource = None,
        settings: Overrides | None = None,
    ) -> None:
        self.bench = bench
        self.experiment = experiment
        self.settings = settings

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        experiment, overrides = experiment_of(self.experiment, self.settings)
        prepare_input(X, experiment, access_to(self.bench)._loaded(overrides))
        self._checked(X, reset=True)
        # As it was read now, so that editing its file cannot change a fitted pipeline's mask.
        self.experiment_ = experiment
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self)
        inputs = self._checked(X, reset=False)
        settings = {"bench": experiment_of(self.experiment_, self.settings)[1]}
        if isinstance(self.bench, OpenBench):
            return self.bench.states(inputs, self.experiment_, settings)
        with open_bench(self.bench, settings=settings) as bench:
            return bench.states(inputs, self.experiment_)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        check_is_fitted(self)
        nodes = self.experiment_.reservoir.nodes
        return np.array([f"node{node}" for node in range(nodes)], object)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if isinstance(self.bench, OpenBench):
            state["bench"] = self.bench._bench
        return state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = True
        tags.input_tags.one_d_array = True
        return tags

    def _checked(self, X: ArrayLike, *, reset: bool) -> NDArray[np.float64]:
        inputs = as_inputs(X)
        table = X if np.ndim(X) == 2 else inputs[:, None]
        try:
            validate_data(self, table, reset=reset, skip_check_array=True)
        except ValueError as error:
            raise InputError(str(error)) from error
        return inputs
