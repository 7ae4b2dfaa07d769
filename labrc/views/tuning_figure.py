"""A search's errors, as it went on and against each setting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labrc.views.figures import log_y, plain

_PLACES = ((True, "twin", "0.65"), (False, "bench", "#0072B2"))


def tuning_figure(trials: Mapping[str, Sequence[Any]], keys: Sequence[str], title: str) -> Figure:
    """`trials` has the columns of `Tuning.to_frame`."""
    figure = Figure(figsize=(4 + 2.6 * len(keys), 3.8), layout="constrained")
    panels = figure.subplots(1, 1 + len(keys), sharey=True, squeeze=False)[0]
    errors, on_twin = np.array(trials["nrmse"], float), np.array(trials["on_twin"])
    rejected = np.isnan(errors)
    best = np.nanargmin(np.where(on_twin, np.inf, errors))
    for key, axes in zip(("number", *keys), panels, strict=True):
        values = np.array(trials[key], float)
        for is_twin, label, colour in _PLACES:
            if (these := (on_twin == is_twin) & ~rejected).any():
                axes.plot(values[these], errors[these], "o", color=colour, ms=4, label=label)
        axes.plot(values[best], errors[best], "*", color="#009E73", ms=14, label="best")
        if rejected.any():
            tops, edge = np.full(rejected.sum(), 0.97), axes.get_xaxis_transform()
            axes.plot(
                values[rejected], tops, "x", color="#D55E00", transform=edge, label="rejected"
            )
        axes.set_xlabel("Point" if key == "number" else key)
    log_y(panels[0])
    panels[0].set_ylabel("Validation NRMSE")
    panels[0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(plain(title), fontsize="medium", wrap=True)
    return figure
