"""A readout's weights, by node and shift."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labrc.views.figures import plain

_MOST_TARGETS = 4


def taps_figure(targets: Sequence[str], taps_of: Callable[[str], np.ndarray], title: str) -> Figure:
    shown = targets[:_MOST_TARGETS]
    figure = Figure(figsize=(1.5 + 4.2 * len(shown), 4), layout="constrained")
    for target, axes in zip(shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True):
        taps = taps_of(target).T
        peak = float(np.abs(taps).max()) or 1.0
        axes.set_facecolor("0.8")
        image = axes.imshow(
            np.ma.masked_equal(taps, 0),
            cmap="RdBu_r",
            vmin=-peak,
            vmax=peak,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        figure.colorbar(image, label="Weight (grey: not used)")
        axes.set(xlabel="Node", ylabel="Shift", title=plain(target))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(shown) < len(targets):
        title += f", the first {len(shown)} of {len(targets)} targets"
    figure.suptitle(plain(title), wrap=True)
    return figure
