"""The report as a figure, and how every figure is saved."""

import io
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

from labrc.analysis import Analysis, MethodResult
from labrc.analysis.tally import Tally
from labrc.storage import files
from labrc.storage.recording import Recording
from labrc.tasks.memory import KINDS, MemoryCapacity
from labrc.views.figure_paths import check_figure_path as check_figure_path
from labrc.views.sequence_figure import draw_confusion, sequence_figure
from labrc.views.style import METHOD_COLOURS, counted, percent
from labrc.views.style import plain as plain

_MAX_TARGETS = 4
_SHOWN_ROWS = 150
_MOST_TICKS = 7


class Drawable(Protocol):
    """What a figure needs of a report."""

    @property
    def data(self) -> Recording: ...
    @property
    def analysis(self) -> Analysis: ...
    @property
    def memory(self) -> MemoryCapacity | None: ...
    @property
    def classes(self) -> tuple[str, ...]: ...
    def tally(self, result: MethodResult) -> Tally | None: ...
    def symbol_errors(self, result: MethodResult) -> Any: ...


class _RoundLog(Locator):
    """A few round values, and only those in view: ticks take most of a figure's time."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            ticks = [tick for tick in np.outer(decades, digits).ravel() if low <= tick <= high]
            if len(ticks) <= _MOST_TICKS:
                break
        if len(ticks) < 3:
            even = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
            ticks = [tick for tick in even if low <= tick <= high]
        return ticks[:: -(-len(ticks) // _MOST_TICKS) or 1]


def log_y(axes: Axes) -> None:
    """A logarithmic axis that reads 0.2, not 2 x 10^-1."""
    axes.set_yscale("log")
    axes.yaxis.set(major_locator=_RoundLog(), minor_locator=NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


def save_figure(figure: Figure, path: Path, *, force: bool = False) -> None:
    check_figure_path(path, force=force)
    with files.new_file(path, force=force) as file:
        file.write(figure_bytes(figure, path.suffix[1:].lower()))


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    # The quickest compression makes a plot's file only a little larger.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if file_format == "png" else {}
    figure.savefig(file := io.BytesIO(), format=file_format, dpi=110, **options)
    return file.getvalue()


def report_figure(report: Drawable) -> Figure:
    title = f"{report.data.path.name} ({report.data.origin.source})"
    if report.memory:
        return _memory_figure(report.memory, title)
    analysis = report.analysis
    if report.data.stimulus.sequences is not None:
        return sequence_figure(analysis, report.classes, title)
    every_target = list(dict.fromkeys(result.target for result in analysis.results))
    targets = every_target[:_MAX_TARGETS]
    height = 3.2 * len(targets) + 0.5
    figure = Figure(figsize=(14, height))
    # Fixed margins, as a layout engine would draw the figure twice.
    margins = {"left": 0.055, "right": 0.985, "top": 1 - 0.75 / height, "bottom": 0.55 / height}
    grid = figure.subplots(
        len(targets),
        3,
        squeeze=False,
        width_ratios=(5, 4, 3),
        gridspec_kw={"wspace": 0.22, "hspace": 0.42, **margins},
    )
    for target, (output, curves, columns) in zip(targets, grid, strict=True):
        _draw_output(output, analysis, target)
        _draw_curves(curves, analysis, target)
        if tally := report.tally(analysis.result(target, "rrqr")):
            draw_confusion(columns, tally, report.classes)
            columns.set_title(f"rrqr: {percent(tally.accuracy)} of rows right")
        else:
            _draw_columns(columns, analysis, target)
        if count := report.symbol_errors(analysis.result(target, "rrqr")):
            output.set_title(f"{output.get_title()}, SER {count.rate:.2g}")
    for axes in grid.flat:
        # With no stated height, placing a title lays out all of its axes once more.
        axes.set_title(axes.get_title(), y=1)
    if len(targets) < len(every_target):
        title += f", the first {len(targets)} of {len(every_target)} targets"
    figure.suptitle(plain(title), y=1 - 0.1 / height)
    return figure


def _memory_figure(memory: MemoryCapacity, title: str) -> Figure:
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    kinds = [kind for kind in KINDS if memory.profile("all", kind)]
    for kind, axes in zip(kinds, figure.subplots(1, len(kinds)), strict=True):
        for method in memory.by_delay:
            name = "the shifts alone" if method == "input_only" else method
            axes.plot(
                memory.profile(method, kind),
                ".--" if method in ("all", "input_only") else ".-",
                color=METHOD_COLOURS[method],
                label=f"{name}: {memory.total(method, kind):.2f}",
            )
        axes.set(title=f"{kind.title()} memory", xlabel="Delay", ylabel="Capacity")
        if kind == "cross":
            axes.set(xlabel="The longer delay", ylabel="Capacity, summed over the shorter delay")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, fontsize="small")
    figure.suptitle(plain(title))
    return figure


def _draw_output(axes: Axes, analysis: Analysis, target: str) -> None:
    result = analysis.result(target, "rrqr")
    assert result.output is not None
    rows = result.test_rows[:_SHOWN_ROWS]
    axes.plot(rows, result.wanted[:_SHOWN_ROWS], color="0.65", linewidth=2.5, label="target")
    axes.plot(rows, result.output[:_SHOWN_ROWS], color=METHOD_COLOURS["rrqr"], label="rrqr output")
    axes.set(xlabel="Row (the first test rows)", ylabel=plain(target))
    columns = counted(analysis.keep, "column")
    axes.set_title(plain(f"{target}: NRMSE {result.nrmse:.3g} from {columns}"))
    axes.margins(y=0.2)
    axes.locator_params(nbins=4)
    axes.legend(loc="upper right", ncols=2, fontsize="small")


def _draw_curves(axes: Axes, analysis: Analysis, target: str) -> None:
    curves = analysis.curves[target]
    for method, nrmse in curves.nrmse.items():
        axes.plot(curves.keep, nrmse, ".-", color=METHOD_COLOURS[method], label=method)
    title = "Error against columns kept"
    least = min(errors.min() for errors in curves.nrmse.values())
    for method, dashes in (("unshifted", ":"), ("all", "--"), ("input_only", "-.")):
        nrmse_alone = analysis.result(target, method).nrmse
        if method == "input_only" and nrmse_alone < least / 100:
            # The input recalls its own past exactly, and that line would flatten the curves.
            title += f" (input_only: {nrmse_alone:.1g})"
            continue
        axes.axhline(nrmse_alone, color=METHOD_COLOURS[method], linestyle=dashes, label=method)
    log_y(axes)
    low, high = axes.get_ylim()
    # Room for the legend above the curves, and no magnifying of errors that hardly differ.
    axes.set_ylim(low / 1.02, high * max(high / low, 1.2) ** 0.28)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="Columns kept", ylabel="Test NRMSE", title=title)
    axes.legend(loc="upper right", ncols=3, fontsize="small", columnspacing=1)


def _draw_columns(axes: Axes, analysis: Analysis, target: str) -> None:
    size = min(90, max(12, 9000 / max(analysis.nodes, analysis.max_shift + 1) ** 2))
    for method, marker, scale in (("rrqr", "s", 1.0), ("greedy", "o", 0.4)):
        nodes, shifts = np.reshape(analysis.result(target, method).columns, (-1, 2)).T
        axes.scatter(
            nodes,
            shifts,
            s=size * scale,
            marker=marker,
            color=METHOD_COLOURS[method],
            edgecolors="white",
            linewidths=0.6,
            label=method,
        )
    top = analysis.max_shift + 0.5
    axes.set(xlabel="Node", ylabel="Shift", title="Columns picked")
    axes.set(xlim=(-0.5, analysis.nodes - 0.5), ylim=(-0.5, top + 0.17 * (top + 0.5)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set_yticks(range(0, analysis.max_shift + 1, 1 + analysis.max_shift // 7))
    axes.legend(loc="upper center", ncols=2, fontsize="small")
