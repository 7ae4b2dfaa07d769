"""Every fit of a calibration, as one figure."""

import math
import textwrap

from matplotlib.figure import Figure

from labrc.calibration.result import Calibration
from labrc.settings.calibration_words import findings
from labrc.views.figures import plain


def calibration_figure(calibration: Calibration) -> Figure:
    record, fits = calibration.record, calibration.fits
    columns = min(len(fits), 3 if len(fits) <= 6 else 4)
    rows = math.ceil(len(fits) / columns)
    figure = Figure(figsize=(max(5 * columns, 10), 0.6 + 3.8 * rows), layout="constrained")
    for place, fit in enumerate(fits, 1):
        axes = figure.add_subplot(rows, columns, place)
        size = 6 if len(fit.x) < 40 else 3
        axes.plot(fit.x, fit.measured, "o", color="#0072B2", markersize=size, label="measured")
        axes.plot(fit.model_x, fit.model, color="#D55E00", linewidth=1.2, label="calibrated loop")
        axes.set(xlabel=fit.x_label, ylabel=fit.y_label)
        axes.set_title(fit.title, fontsize="medium")
        if fit.log_x:
            axes.set_xscale("log")
        else:
            axes.locator_params("x", nbins=7)
    figure.axes[0].legend(loc="best")
    made = f"{record.created_utc:%Y-%m-%d %H:%M} UTC"
    heading = f"Calibration of {record.bench} ({record.source}), {made}"
    figure.suptitle(
        plain("\n".join([heading, *textwrap.wrap(findings(record), 50 * max(columns, 2))]))
    )
    return figure
