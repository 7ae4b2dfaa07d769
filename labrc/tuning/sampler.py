"""Optuna, asked for one point at a time."""

import math
import warnings
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from labrc.support.seeds import random_stream
from labrc.tuning.space import Point, Space

_RANDOM_POINTS = 12


class Sampler:
    """Suggests points by a tree-structured Parzen estimator, the same for the same seed."""

    def __init__(self, space: Space) -> None:
        self._distributions: dict[str, BaseDistribution] = {
            name: IntDistribution(int(low), int(high), log=high > 3 * low)
            if name == "delay_nodes"
            else FloatDistribution(low, high, log=name in ("beta", "rho"))
            for name, (low, high) in space.ranges.items()
        }
        seed = int(random_stream(space.experiment.seed, "tuning").integers(2**32))
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
                sampler = optuna.samplers.TPESampler(
                    seed=seed, multivariate=True, n_startup_trials=_RANDOM_POINTS
                )
            self._study = optuna.create_study(sampler=sampler)
        finally:
            optuna.logging.set_verbosity(verbosity)
        self._asked: Any = None

    def suggest(self) -> Point:
        self._asked = self._study.ask(self._distributions)
        return dict(self._asked.params)

    def tell(self, point: Point, nrmse: float | None) -> None:
        """Of the last suggestion, or of a point chosen otherwise. None ranks below any error."""
        value = math.inf if nrmse is None else nrmse
        if self._asked is not None:
            self._study.tell(self._asked, value)
            self._asked = None
        else:
            params = {k: round(v) if k == "delay_nodes" else v for k, v in point.items()}
            self._study.add_trial(
                optuna.create_trial(params=params, distributions=self._distributions, value=value)
            )
