"""The figure of a run on sequences, and the confusion matrix."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labrc.analysis import Analysis
from labrc.analysis.sequence_results import SequenceCurves, SequenceResult, best_validated
from labrc.analysis.tally import Tally
from labrc.views.style import METHOD_COLOURS, percent, plain, short_label

_MOST_COUNTED_CLASSES = 20
_MOST_NAMED_CLASSES = 40


def sequence_figure(analysis: Analysis, classes: Sequence[str], title: str) -> Figure:
    results = [result for result in analysis.results if isinstance(result, SequenceResult)]
    # Chosen on the training sequences, so that the figure does not flatter.
    shown = best_validated(results)
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    methods, answers, curves = figure.subplots(1, 3, width_ratios=(4, 4.4, 4))
    _draw_methods(methods, results)
    if shown.tally:
        draw_confusion(answers, shown.tally, classes)
    elif shown.output is not None:
        answers.axline((shown.wanted[0], shown.wanted[0]), slope=1, color="0.65")
        answers.plot(shown.wanted, shown.output, ".", color=METHOD_COLOURS[shown.method])
        answers.set(xlabel="Label", ylabel="Output")
    answers.set_title(f"{shown.method}, which validated best")
    _draw_curves(curves, analysis, results)
    figure.suptitle(plain(title))
    return figure


def draw_confusion(axes: Axes, tally: Tally, classes: Sequence[str]) -> None:
    """Shaded by the share of each true class."""
    counts = tally.confusion
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # The root lets a single error show.
    axes.imshow(np.sqrt(shares), cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ticks = range(0, len(classes), 1 + (len(classes) - 1) // _MOST_NAMED_CLASSES)
    names = [plain(short_label(classes[tick])) for tick in ticks]
    size = "medium" if len(classes) <= 12 else "x-small"
    is_crowded = max(map(len, names)) * len(names) > 40
    axes.set_xticks(ticks, names, fontsize=size, rotation=90 if is_crowded else 0)
    axes.set_yticks(ticks, names, fontsize=size)
    axes.set(xlabel="Answer", ylabel="True class")
    if len(classes) <= _MOST_COUNTED_CLASSES:
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.35 else "black"
            text = f"{counts[row, column]:g}"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)


def _merit(result: SequenceResult) -> float:
    return 100 * result.tally.accuracy if result.tally else result.nrmse


def _draw_methods(axes: Axes, results: list[SequenceResult]) -> None:
    for row, result in enumerate(results):
        colour, text = METHOD_COLOURS[result.method], f"{result.nrmse:.3g}"
        if result.tally:
            axes.plot(100 * np.array(result.tally.interval), [row, row], color=colour)
            text = percent(result.tally.accuracy)
        axes.plot(_merit(result), row, "o", color=colour)
        axes.annotate(text, (_merit(result), row), (0, 6), textcoords="offset points", ha="center")
    axes.set_yticks(range(len(results)), [f"{r.method}\n({r.pooling})" for r in results])
    axes.set_ylim(len(results) - 0.5, -0.7)
    axes.margins(x=0.1)
    axes.set_title(f"{len(results[0].wanted):,} test sequences")
    axes.set_xlabel("Accuracy (%), with its 95% interval" if results[0].tally else "Test NRMSE")


def _draw_curves(axes: Axes, analysis: Analysis, results: list[SequenceResult]) -> None:
    (curves,) = analysis.curves.values()
    assert isinstance(curves, SequenceCurves)
    merits = {method: 100 * one for method, one in curves.accuracy.items()} or curves.nrmse
    dashes = {"unshifted": ":", "all": "--", "input_only": "-."}
    for result in results:
        method, colour = result.method, METHOD_COLOURS[result.method]
        if method in merits:
            axes.plot(curves.keep, merits[method], ".-", color=colour, label=method)
        else:
            axes.axhline(_merit(result), color=colour, linestyle=dashes[method], label=method)
    name = "Accuracy" if curves.accuracy else "Error"
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Columns kept", title=f"{name} against columns kept")
    axes.set_ylabel("Test accuracy (%)" if curves.accuracy else "Test NRMSE")
    axes.legend(ncols=2, fontsize="small")
