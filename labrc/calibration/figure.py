"""Every fit of a calibration, as one figure."""

from matplotlib.figure import Figure

from labrc.calibration.result import Calibration
from labrc.views.figures import plain


def calibration_figure(calibration: Calibration) -> Figure:
    figure = Figure(figsize=(15, 8))
    margins = {"left": 0.06, "right": 0.985, "top": 0.9, "bottom": 0.07}
    grid = figure.subplots(2, 3, gridspec_kw={"wspace": 0.25, "hspace": 0.3, **margins})
    for axes, fit in zip(grid.flat, calibration.fits, strict=True):
        size = 6 if len(fit.x) < 40 else 3
        axes.plot(fit.model_x, fit.model, color="#D55E00", linewidth=1.2, label="calibrated loop")
        axes.plot(fit.x, fit.measured, "o", color="#0072B2", markersize=size, label="measured")
        axes.set(xlabel=fit.x_label, ylabel=fit.y_label)
        axes.set_title(fit.title, fontsize="medium")
        axes.locator_params("x", nbins=7)
    grid[0, 0].legend(loc="upper left")
    record = calibration.record
    made = f"{record.created_utc:%Y-%m-%d %H:%M} UTC"
    figure.suptitle(plain(f"Calibration of {record.bench} ({record.source}), {made}"))
    return figure
