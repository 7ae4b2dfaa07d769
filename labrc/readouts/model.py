"""A trained readout, applied to a whole matrix of states or to one row at a time."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.analysis.checks import as_numbers, require_finite
from labrc.errors import InputError
from labrc.readouts.identity import ReservoirIdentity
from labrc.tasks.stimulus import Scaling, channel_count
from labrc.views.shown import Columns, Shown, columns_of
from labrc.views.style import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class TargetWeights:
    """Row `n` gives `intercept + sum(weights[i] * states[n - shift, node])`.

    `columns[i]` is `(node, shift)`. `nrmse` is that of the training recording's test rows.
    """

    columns: NDArray[np.int64]
    weights: Array
    intercept: float
    ridge: float
    nrmse: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrainedReadout(Shown):
    """`targets`, `nodes`, `max_shift`, `predict`, `stream` and `taps` are public.

    So are `classes`, `scores` and `classify`, for sequences.
    """

    reservoir: ReservoirIdentity
    targets: dict[str, TargetWeights]
    method: str
    max_shift: int
    input_offset: Scaling
    input_scale: Scaling
    """The reservoir was driven by `(the task's input - input_offset) / input_scale`."""
    recording_name: str
    pooling: str | None = None
    """Set in a readout of sequences."""
    classes: tuple[str, ...] = ()
    """Each is a target, whose pooled output is its score."""
    sharpness: float = 1.0
    accuracy: float = math.nan
    """On the training recording's test sequences."""
    channel_names: tuple[str, ...] = ()

    @property
    def nodes(self) -> int:
        return len(self.reservoir.mask)

    @property
    def channels(self) -> int:
        return channel_count(self.reservoir.mask)

    def predict(self, states: ArrayLike) -> dict[str, Array]:
        """Each target's output for `states` of shape (rows, nodes).

        The first rows, whose shifts reach back before row 0, are NaN. In a readout of sequences
        `states` is one sequence, and such shifts find its first row.
        """
        table = _checked(as_numbers("The states", states, dimensions=2), self.nodes)
        series = np.full((self.nodes, self.max_shift + len(table)), np.nan)
        series[:, self.max_shift :] = table.T
        if self.pooling and len(table):
            series[:, : self.max_shift] = table[0, :, None]
        outputs = {}
        for name, target in self.targets.items():
            output = np.full(len(table), target.intercept)
            for (node, shift), weight in zip(target.columns.tolist(), target.weights, strict=True):
                output += weight * series[node, self.max_shift - shift :][: len(table)]
            outputs[name] = output
        return outputs

    def scores(self, states: ArrayLike) -> dict[str, float]:
        """One pooled output a target, for the (steps, nodes) states of one sequence."""
        if not self.pooling:
            raise InputError("This readout was not trained on sequences. Use its predict().")
        outputs = self.predict(states)
        if not len(next(iter(outputs.values()))):
            raise InputError("The sequence is empty. Give at least one row of states.")
        is_last = self.pooling == "last"
        return {name: float(one[-1] if is_last else one.mean()) for name, one in outputs.items()}

    def classify(self, states: ArrayLike) -> str:
        """The class with the highest score."""
        if not self.classes:
            raise InputError("This readout was not trained on classes. Use predict() or scores().")
        scores = self.scores(states)
        return max(self.classes, key=scores.__getitem__)

    def stream(self) -> "ReadoutStream":
        """A new stream, with no history."""
        return ReadoutStream(self)

    def taps(self, target: str) -> Array:
        """Shape (nodes, max_shift + 1): row `k` is the FIR filter of node `k`.

        The target's output is the sum of the filtered nodes, plus its intercept.
        """
        if target not in self.targets:
            raise InputError(f"There is no target {target!r}. Name one of {list(self.targets)}.")
        taps = np.zeros((self.nodes, self.max_shift + 1))
        np.add.at(taps, tuple(self.targets[target].columns.T), self.targets[target].weights)
        return taps

    def _heading(self) -> str:
        if self.classes:
            merit = f"{len(self.classes)} classes, accuracy {percent(self.accuracy)}"
            return f"The {self.method} readout of {self.recording_name}: {merit}"
        errors = (f"{name} {target.nrmse:.3g}" for name, target in list(self.targets.items())[:8])
        return f"The {self.method} readout of {self.recording_name}. NRMSE: {', '.join(errors)}"

    def _columns(self) -> Columns:
        return columns_of(
            [
                {
                    "target": name,
                    "node": node,
                    "shift": shift,
                    "weight": weight,
                    "intercept": target.intercept,
                }
                for name, target in self.targets.items()
                for (node, shift), weight in zip(
                    target.columns.tolist(), target.weights.tolist(), strict=True
                )
            ]
        )

    def _figure(self) -> "Figure":
        from labrc.views.taps_figure import taps_figure

        title = f"The {self.method} readout of {self.recording_name}"
        return taps_figure(list(self.targets), self.taps, title)

    def __repr__(self) -> str:
        return f"TrainedReadout({self.method}, {self.nodes} nodes, targets {list(self.targets)})"


class ReadoutStream:
    """Keeps the rows that the shifts need."""

    def __init__(self, readout: TrainedReadout) -> None:
        self._readout = readout
        self._history = np.full((readout.max_shift + 1, readout.nodes), np.nan)

    def step(self, row: ArrayLike) -> dict[str, float]:
        """The outputs after one more row of states: those of `predict`, to the last bit."""
        values = as_numbers("A row of states", row, dimensions=1)
        _checked(values[None], self._readout.nodes)
        if self._readout.pooling and np.isnan(self._history[0, 0]):
            self._history[0:] = values
        self._history[1:] = self._history[:-1]
        self._history[0] = values
        outputs = {}
        for name, target in self._readout.targets.items():
            nodes, shifts = target.columns.T
            terms = np.append(target.intercept, target.weights * self._history[shifts, nodes])
            # A running sum adds in the order that `predict` does, and so rounds alike.
            outputs[name] = float(terms.cumsum()[-1])
        return outputs


def _checked(table: Array, nodes: int) -> Array:
    if table.shape[1] != nodes:
        raise InputError(
            f"The states have {table.shape[1]} nodes, but the readout was trained on {nodes}. "
            "Give one column a node, from the same reservoir."
        )
    require_finite("states", table, range(len(table)))
    return table
