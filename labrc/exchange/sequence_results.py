"""What the exported states, outputs and results hold for sequences. Classes are written by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.results import MethodResult
from labrc.analysis.sequence_results import SequenceResult
from labrc.analysis.sequences import Sequences
from labrc.exchange.array_files import Content
from labrc.readouts.sequence_answers import SequenceAnswers
from labrc.storage.csv_files import Column


def with_sequences(states: Content, sequences: Sequences) -> Content:
    """The table leaves the rests out, so that it is a long table that `labrc import` takes."""
    rows, listing = sequences.rows, _listing(sequences)
    table: dict[str, Column] = {
        key: listing[key].repeat(sequences.lengths) for key in ("sequence", "part", "label")
    }
    table |= {key: np.asarray(values)[rows] for key, values in states.table.items()}
    arrays = {key: one for key, one in states.arrays.items() if key != "washout_train_test"}
    return Content(table, arrays | _arrays(sequences))


def sequence_outputs(results: Sequence[MethodResult], sequences: Sequences) -> Content:
    """Each method's answer for each test sequence."""
    testing = sequences.testing
    table = {key: values[testing] for key, values in _listing(sequences).items() if key != "part"}
    outputs = np.full((len(testing), len(results)), np.nan)
    for column, result in enumerate(results):
        if result.output is not None:
            outputs[:, column] = result.output
            table[result.method] = _shown(sequences, result.output)
    arrays = {
        "test_sequences": testing,
        "outputs": outputs,
        "result_method": np.array([result.method for result in results]),
    }
    return Content(table, arrays | _arrays(sequences))


def with_tallies(
    content: Content, results: Sequence[MethodResult], sequences: Sequences
) -> Content:
    own = [result for result in results if isinstance(result, SequenceResult)]
    fields = {"pooling": np.array([result.pooling for result in own])}
    arrays = {}
    if tallies := [result.tally for result in own if result.tally]:
        low, high = np.array([tally.interval for tally in tallies]).T
        fields |= {
            "accuracy": np.array([tally.accuracy for tally in tallies]),
            "accuracy_low": low,
            "accuracy_high": high,
            "errors": np.array([tally.errors for tally in tallies]),
        }
        absent = np.full(len(sequences.classes), np.nan)
        arrays = {
            "classes": np.array(sequences.classes),
            "confusion": np.array([tally.confusion for tally in tallies]),
            "result_intercept": np.array(
                [absent if result.intercepts is None else result.intercepts for result in own]
            ),
        }
    arrays |= {f"result_{key}": values for key, values in fields.items()}
    table = {key: values for key, values in content.table.items() if key != "columns"}
    return Content(
        {**table, **fields, "columns": content.table["columns"]}, {**content.arrays, **arrays}
    )


def answers_content(answers: SequenceAnswers) -> Content:
    sequences = answers.sequences
    table = _listing(sequences) | {"answer": _shown(sequences, answers.answers)}
    arrays = _arrays(sequences) | {"answers": table["answer"]}
    if sequences.classes:
        each_class = zip(sequences.classes, answers.outputs.T, strict=True)
        table |= {f"probability:{name}": values for name, values in each_class}
        arrays["probabilities"] = answers.outputs
    return Content(table, arrays)


def _shown(sequences: Sequences, labels: NDArray[np.float64]) -> NDArray[Any]:
    return np.array(sequences.label_texts(labels)) if sequences.classes else labels


def _listing(sequences: Sequences) -> dict[str, NDArray[Any]]:
    return {
        "sequence": np.arange(len(sequences)),
        "source": np.array(sequences.names),
        "part": np.where(sequences.is_test, "test", "train"),
        "label": _shown(sequences, sequences.labels),
    }


def _arrays(sequences: Sequences) -> dict[str, NDArray[Any]]:
    listing = _listing(sequences)
    return {
        "sequence_first_row": sequences.first_rows,
        "sequence_length": sequences.lengths,
        "sequence_is_test": sequences.is_test,
        "sequence_source": listing["source"],
        "sequence_label": listing["label"],
        **({"classes": np.array(sequences.classes)} if sequences.classes else {}),
    }
