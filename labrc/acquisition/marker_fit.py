"""Fitting when the response to a marker begins.

The peak of a correlation lags by an amount that depends on the response, so a model is fitted.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.drive import MARKER_NODES
from labrc.acquisition.marker_model import filtered_past, marker_responses
from labrc.acquisition.marker_search import match
from labrc_drivers import Trace

Array = NDArray[np.float64]

MOST_POLES = 7
_SAMPLES_PER_NODE = 8
_SLOW_NODES = (4.0, 16.0, 64.0)
# Chance passes these once in 10^6 places and once in 10^10.
_NEAR_MATCH, _FAR_MATCH = 28 / MARKER_NODES, 46 / MARKER_NODES


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    shift: float
    """From the window's origin to where the response begins, in nodes."""
    stage_nodes: float
    poles: int
    filter_nodes: float
    residual: Array

    @property
    def misfit(self) -> float:
        return float(np.mean(self.residual**2))


class Window:
    """The samples about one marker. Times are in nodes from `origin_s`, its supposed start."""

    def __init__(
        self,
        trace: Trace,
        marker: Array,
        origin_s: float,
        node_time_s: float,
        echo_nodes: float,
        lead_nodes: float = 0.0,
        dither: float = 0.0,
        block_nodes: float | None = None,
    ) -> None:
        """`dither` adds noise, as a share of the signal, that is the same every time.

        `block_nodes` is the time constant of a DC block between the echo and the node.
        """
        merge = max(1, int(node_time_s / trace.dt_s / _SAMPLES_PER_NODE))
        from_s = origin_s - (lead_nodes + echo_nodes + 2) * node_time_s
        first = max(0, int((from_s - trace.t0_s) / trace.dt_s))
        last = int((origin_s + MARKER_NODES * node_time_s - trace.t0_s) / trace.dt_s)
        codes = trace.codes[first:last]
        values = codes[: len(codes) // merge * merge].reshape(-1, merge).mean(1, dtype=np.float64)
        values = (values - values.mean()) / values.std()
        if dither:
            values += dither * np.random.default_rng(0).standard_normal(len(values))
        self.marker, self.step = marker, merge * trace.dt_s / node_time_s
        self._half_merge = (merge - 1) / 2 * trace.dt_s / node_time_s
        earliest = (trace.t0_s + first * trace.dt_s - origin_s) / node_time_s + self._half_merge
        times = earliest + self.step * np.arange(len(values))
        inside = times >= -lead_nodes
        self.times, self.values = times[inside], values[inside]
        self._bias_nodes = block_nodes or _SLOW_NODES[1]
        if block_nodes:
            values = values - filtered_past(values, self.step, block_nodes, 1)[0]
        self._echo = np.interp(self.times - echo_nodes - self.step / 2, times, values)

    def explained(self, fit: Fit) -> float:
        return 1 - fit.misfit / float(self.values.var())

    def plain(self, shift: float, filter_nodes: float) -> Fit:
        """The paper's loop: one pole, DC coupled. The levels and the echo enter linearly."""
        first = (self.times[0] - shift, self.step, filter_nodes, 1)
        _, residual = _regress(marker_responses(self.marker, self._echo, *first), self.values)
        return Fit(
            shift=shift,
            stage_nodes=filter_nodes,
            poles=1,
            filter_nodes=filter_nodes,
            residual=residual,
        )

    def general(self, shift: float, stage_nodes: float, poles: int) -> Fit:
        """Any response that starts as `t ** poles`.

        Each sample is also predicted from those before it. That moves the model's poles to
        wherever they really are, and takes up a DC block and slow tails.
        """
        # A stage that is over between two samples would leave nothing to fit the shift by.
        stage_nodes = min(max(stage_nodes, self.step / 4 / poles), _SLOW_NODES[-1] / poles)
        past = filtered_past(self.values, self.step, stage_nodes, poles)
        first = (self.times[0] - shift, self.step, stage_nodes, poles)
        driven = marker_responses(self.marker, self._echo, *first)
        recent = np.interp(self.times - shift - self.step / 2, self.times, self._recent_drive)
        biased = marker_responses(self.marker, recent, *first)[[1, 2, 4, 5, 7, 8]]
        basis = np.vstack([past, self._slow, driven, biased])
        weights, residual = _regress(basis, self.values)
        own = weights[:poles]
        lags = self.step + np.arange(1, poles + 1) * self.step / math.expm1(self.step / stage_nodes)
        # The model's group delay at low frequency, unless a slow term has made that meaningless.
        delay, left = poles * stage_nodes, 1 - own.sum()
        own_delay = (delay + own @ (lags - delay)) / left if left > 1e-6 else 0.0
        delay = float(own_delay) if self.step / 4 < own_delay < 100 else delay
        return Fit(
            shift=shift,
            stage_nodes=stage_nodes,
            poles=poles,
            filter_nodes=delay,
            residual=residual,
        )

    @cached_property
    def _recent_drive(self) -> Array:
        """A DC block before the node, or a slow state in it, moves its bias by about this."""
        first = (self.times[0], self.step, self._bias_nodes, 1)
        held = marker_responses(self.marker, self._echo, *first)
        recent: Array = held[6] - held[0]
        return recent

    @cached_property
    def _slow(self) -> Array:
        slow = [filtered_past(self.values, self.step, nodes, 1)[0] for nodes in _SLOW_NODES]
        return np.vstack([*slow, np.cumsum(self.values) - self.values, self.times])

    def first_sign(self, fit: Fit, before: float, most_nodes: float) -> float | None:
        """A time that is surely before the trace knows of the marker, if `before` is not one.

        What the fit leaves over is matched with levels that by the fit have not yet been played.
        """
        tick = 1 / _SAMPLES_PER_NODE
        early = round(min(most_nodes, max(0.0, before - self.times[0]) + 2) / tick)
        ticks = before + tick * np.arange(-early, _SAMPLES_PER_NODE * MARKER_NODES)
        latest = np.searchsorted(self.times + self._half_merge, ticks, side="right")
        sums = np.concatenate([[0.0], np.cumsum(fit.residual)])
        least = np.where(np.arange(early, -1, -1) * tick <= 1, _NEAR_MATCH, _FAR_MATCH)
        seen, safe = math.inf, None
        # A whole node's mean shows a fainter path than one sample does, but not so exactly.
        for samples in (1, round(1 / self.step)):
            signal = sums[latest] - sums[np.maximum(latest - samples, 0)]
            found = np.flatnonzero(match(signal, self.marker, _SAMPLES_PER_NODE) > least)
            if len(found) and ticks[found[0]] < seen - 2 * tick:
                seen = float(ticks[found[0]])
                safe = seen - max(tick, samples * self.step)
        return safe


def _regress(basis: Array, values: Array) -> tuple[Array, Array]:
    gram = basis @ basis.T
    size = np.sqrt(np.diag(gram)) + 1e-150
    gram = gram / size / size[:, None] + 1e-13 * np.eye(len(size))
    weights = np.linalg.solve(gram, basis @ values / size) / size
    return weights, values - weights @ basis


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.misfit)


def settled(model: Callable[[float, float], Fit], fit: Fit, *, hold_filter: bool = False) -> Fit:
    """Gauss-Newton in the shift and the filter's logarithm, with its steps halved as needed."""
    nudges = 1e-4 * np.eye(2)[: 2 - hold_filter]

    def moved(step: Array) -> Fit:
        log_stage = min(max(math.log(fit.stage_nodes) + step[1], -6), 10)
        return model(fit.shift + float(step[0]), math.exp(log_stage))

    for _ in range(30):
        slopes = np.array([moved(nudge).residual - fit.residual for nudge in nudges])
        step = nudges.T @ np.linalg.lstsq(slopes @ slopes.T, -slopes @ fit.residual, 1e-12)[0]
        step /= max(1.0, 2 * abs(step[0]), abs(step[1]))
        while (tried := moved(step)).misfit > fit.misfit and np.abs(step).max() > 1e-3:
            step /= 3
        gain, fit = 1 - tried.misfit / (fit.misfit + 1e-300), best_of([fit, tried])
        if (abs(step[0]) < 1e-4 and abs(step[1]) < 1e-3) or gain < 1e-5:
            break
    return fit
