"""A sweep as a line plot or a heat map."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from labrc.sweeps.values import value_text
from labrc.views.figures import log_y, plain
from labrc.views.style import METHOD_COLOURS

_MOST_TARGETS = 4
_MOST_TICKS = 12
_MOST_LABELLED_CELLS = 10


class Sweep(Protocol):
    """What a figure needs of a sweep's results."""

    @property
    def folder(self) -> Path: ...
    @property
    def source(self) -> str: ...
    @property
    def vary(self) -> dict[str, list[Any]]: ...
    @property
    def points(self) -> Sequence[object]: ...
    @property
    def failed(self) -> Sequence[object]: ...
    @property
    def targets(self) -> list[str]: ...
    @property
    def classified(self) -> list[str]: ...
    def grid(self, target: str, method: str, *, accuracy: bool = False) -> NDArray[np.float64]: ...


def sweep_figure(sweep: Sweep, method: str) -> Figure:
    """Every method along one key, or `method` over the first two; further keys give a median."""
    keys = [key for key, values in sweep.vary.items() if len(values) > 1] or [*sweep.vary][:1]
    targets = sweep.targets[:_MOST_TARGETS]
    columns = min(2, len(targets))
    rows = -(-len(targets) // columns)
    figure = Figure(figsize=(6.2 * columns + 1, 4.4 * rows + 0.4), layout="constrained")
    for number, target in enumerate(targets, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(plain(target))
        if len(keys) == 1:
            _draw_lines(axes, sweep, target, keys[0])
        else:
            _draw_map(axes, sweep, target, method, keys[:2])
    title = f"{sweep.folder.absolute().name} ({sweep.source})"
    if len(keys) == 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    elif len(keys) > 2:
        title += f", median over {', '.join(keys[2:])}"
    if len(targets) < len(sweep.targets):
        title += f", the first {len(targets)} of {len(sweep.targets)} targets"
    if sweep.failed:
        title += f"; {len(sweep.failed)} of {len(sweep.points)} points failed"
    figure.suptitle(plain(title), wrap=True)
    return figure


def _along(sweep: Sweep, target: str, method: str, keys: Sequence[str]) -> NDArray[np.float64]:
    """The errors, or accuracies in %, with an axis for each of `keys`, in `_sorted` order."""
    has_classes = target in sweep.classified
    grid = sweep.grid(target, method, accuracy=has_classes) * (100 if has_classes else 1)
    others = tuple(axis for axis, key in enumerate(sweep.vary) if key not in keys)
    with warnings.catch_warnings():
        # A cell whose points all failed is left empty.
        warnings.simplefilter("ignore", RuntimeWarning)
        errors: NDArray[np.float64] = np.nanmedian(grid, axis=others)
    return errors[np.ix_(*(_order(sweep.vary[key]) for key in keys))]


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _order(values: Sequence[Any]) -> list[int]:
    places = range(len(values))
    return sorted(places, key=values.__getitem__) if _are_numbers(values) else list(places)


def _sorted(values: Sequence[Any]) -> list[Any]:
    return [values[place] for place in _order(values)]


def _label_places(axis: Axis, key: str, values: Sequence[Any]) -> None:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    texts = [f"{v:.3g}" if isinstance(v, float) else value_text(v) for v in values]
    if len(set(texts)) < len(texts):
        texts = [value_text(value) for value in values]
    labels = [plain(text if len(text) <= 24 else f"…{text[-23:]}") for text in texts]
    axis.set_ticks(places, [labels[place] for place in places])
    if axis.axis_name == "x" and len(places) * max(map(len, labels)) > 55:  # type: ignore[attr-defined]
        axis.set_tick_params(rotation=45)
    axis.set_label_text(plain(key))


def _spans_decades(rising: NDArray[np.float64]) -> bool:
    return bool(0 < 30 * rising[0] < rising[-1] and np.median(rising) < rising[-1] / 4)


def _draw_lines(axes: Axes, sweep: Sweep, target: str, key: str) -> None:
    values = _sorted(sweep.vary[key])
    numeric = _are_numbers(values)
    places = values if numeric else range(len(values))
    for method, colour in METHOD_COLOURS.items():
        errors = _along(sweep, target, method, [key])
        axes.plot(places, errors, "o-" if numeric else "o:", color=colour, ms=4, label=method)
    if not numeric:
        _label_places(axes.xaxis, key, values)
    elif _spans_decades(np.array(values)[np.isfinite(errors)]):
        axes.set_xscale("log")
    elif all(type(value) is int for value in values):
        axes.locator_params(axis="x", integer=True)
    if target not in sweep.classified:
        log_y(axes)
    axes.set(xlabel=plain(key), ylabel=_merit_name(sweep, target))


def _merit_name(sweep: Sweep, target: str) -> str:
    return "Test accuracy (%)" if target in sweep.classified else "Test NRMSE"


def _draw_map(axes: Axes, sweep: Sweep, target: str, method: str, keys: Sequence[str]) -> None:
    errors = _along(sweep, target, method, keys)
    # A perfect fit has no logarithm.
    shown = np.maximum(errors, 1e-16)
    low, high = np.nanmin(shown), np.nanmax(shown)
    has_classes = target in sweep.classified
    scale = (Normalize if has_classes else LogNorm)(low / 1.001, high * 1.001)
    colours = "viridis" if has_classes else "viridis_r"
    image = axes.imshow(shown.T, origin="lower", aspect="auto", cmap=colours, norm=scale)
    bar = axes.figure.colorbar(image, label=f"{_merit_name(sweep, target)}, {method}")
    ticks = (np.linspace if has_classes else np.geomspace)(low, high, 5).tolist()
    bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    bar.minorticks_off()
    for axis, key in zip((axes.xaxis, axes.yaxis), keys, strict=True):
        _label_places(axis, key, _sorted(sweep.vary[key]))
    if max(errors.shape) <= _MOST_LABELLED_CELLS:
        for (x, y), error in np.ndenumerate(errors):
            axes.text(
                x,
                y,
                "none" if np.isnan(error) else format(error, ".1f" if has_classes else "#.3g"),
                color="white" if (shown[x, y] > ticks[2]) != has_classes else "black",
                fontsize="small",
                ha="center",
                va="center",
            )
