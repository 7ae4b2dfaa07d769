"""The results of sequences, and of other classes, as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from labrc.analysis.sequence_results import SequenceResult, best_validated
from labrc.analysis.sequences import Sequences
from labrc.analysis.tally import TALLY_KEYS, Tally
from labrc.cli.tables import print_table
from labrc.cli.terminal import print_json, say
from labrc.runs.report import Report
from labrc.views.style import METHOD_NOTES, counted, interval_text, percent

if TYPE_CHECKING:
    from labrc.readouts.model import TrainedReadout
    from labrc.readouts.prediction import Prediction

_LISTED_ANSWERS = 20
_LISTED_CONFUSIONS = 3


def sequences_line(sequences: Sequences) -> str:
    steps = f"{sequences.lengths.min()} to {sequences.lengths.max()}"
    labels = f"{len(sequences.classes)} classes" if sequences.classes else "each with a number"
    return (
        f"Sequences: {len(sequences.training):,} train, {len(sequences.testing):,} test; "
        f"{steps if np.ptp(sequences.lengths) else sequences.lengths[0]} steps; {labels}"
    )


def tally_cells(tally: Tally | None) -> tuple[str, str]:
    return (percent(tally.accuracy), interval_text(tally.interval)) if tally else ("", "")


def print_sequence_results(report: Report) -> None:
    results = [result for result in report.results if isinstance(result, SequenceResult)]
    merits = (">Accuracy", ">95% interval", ">Errors") if report.classes else (">NRMSE", ">NMSE")
    print_table(
        ("Method", ">Columns", "Pooling", *merits, ""),
        (
            (
                result.method,
                str(len(result.columns) or report.analysis.keep),
                result.pooling,
                *_merit_cells(result),
                "picked for the labels"
                if result.method == "greedy"
                else METHOD_NOTES[result.method],
            )
            for result in results
        ),
    )
    best = best_validated(results)
    if best.tally and best.tally.errors:
        say(f"{best.method} validated best. {_confusions(best.tally, report.classes)}")


def _merit_cells(result: SequenceResult) -> tuple[str, ...]:
    if result.tally:
        return (*tally_cells(result.tally), f"{round(result.tally.errors, 1):g}")
    return f"{result.nrmse:#.3g}", f"{result.nmse:#.3g}"


def _confusions(tally: Tally, classes: Sequence[str]) -> str:
    wrong = tally.confusion * (1 - np.eye(len(classes), dtype=int))
    pairs = sorted(map(tuple, np.argwhere(wrong)), key=lambda pair: -wrong[pair])
    listed = (f"'{classes[a]}' for '{classes[b]}' ({wrong[a, b]})" for a, b in pairs)
    return f"Most often it took {', '.join(list(listed)[:_LISTED_CONFUSIONS])}."


def print_answers(
    readout: "TrainedReadout", prediction: "Prediction", paths: dict[str, Any], as_json: bool
) -> None:
    answers = prediction.answers
    assert answers is not None
    sequences, tally = answers.sequences, answers.tally
    trained_nrmse = next(iter(readout.targets.values())).nrmse
    if as_json:
        result = {
            "target": sequences.target,
            "method": readout.method,
            "nrmse": answers.nrmse,
            "nmse": answers.nrmse**2,
            "nrmse_when_trained": trained_nrmse,
            "accuracy_when_trained": readout.accuracy,
            **(tally.to_json() if tally else dict.fromkeys(TALLY_KEYS)),
        }
        facts = {
            "recording": prediction.recording.path,
            "same_input_scaling": prediction.same_input_scaling,
            "classes": list(readout.classes),
            "scored_sequences": len(answers.scored),
            "sources": list(sequences.names),
            "answers": answers.texts,
        }
        print_json(paths | facts | {"results": [result]})
        return
    say(f"The {readout.method} readout, on {counted(len(sequences), 'sequence')}")
    if tally:
        say(
            f"Accuracy {percent(tally.accuracy)} (95% interval {interval_text(tally.interval)}) "
            f"on {counted(tally.total, 'test sequence')}; {percent(readout.accuracy)} when trained"
        )
    elif not np.isnan(answers.nrmse):
        say(f"NRMSE {answers.nrmse:#.3g} on the test sequences; {trained_nrmse:#.3g} when trained")
    if len(sequences) <= _LISTED_ANSWERS or not len(answers.scored):
        rows = [
            (name, str(text), f"{output.max():.0%}")
            if readout.classes
            else (name, f"{text:.6g}", "")
            for name, text, output in zip(
                sequences.names, answers.texts, answers.outputs, strict=True
            )
        ]
        headings = ("Sequence", "Answer", ">Probability" if readout.classes else "")
        print_table(headings, rows[:_LISTED_ANSWERS])
        if len(rows) > _LISTED_ANSWERS:
            say(f"and {len(rows) - _LISTED_ANSWERS:,} more")
    say(f"Recording: {prediction.recording.path}")
    say(f"Outputs:   {paths['outputs'] or 'not saved; give -o FILE'}")
