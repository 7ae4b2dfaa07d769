"""States, outputs, results and FIR taps, as .csv, .npz or .mat."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labrc.analysis import MethodResult
from labrc.exchange.array_files import TABLE_SUFFIXES, Content, require_suffix, write_arrays
from labrc.exchange.sequence_results import (
    answers_content,
    sequence_outputs,
    with_sequences,
    with_tallies,
)
from labrc.progress import Progress
from labrc.readouts.model import TrainedReadout
from labrc.readouts.prediction import Prediction
from labrc.runs.replaying import reconsidered
from labrc.runs.report import analyse_states
from labrc.settings.toml_files import Overrides
from labrc.storage import files
from labrc.storage.csv_files import Column, write_csv
from labrc.storage.recording import Recording
from labrc.tasks.stimulus import Stimulus

Part = Literal["states", "outputs", "results"]


def export_recording(
    recording: Recording,
    path: Path,
    part: Part | None = None,
    *,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> list[str]:
    """Returns the parts written: by default all three, or for CSV the states."""
    progress = progress or Progress()
    is_csv = require_suffix(path, "A recording's data", TABLE_SUFFIXES) == ".csv"
    files.require_apart(path, [recording.path])
    files.require_writable(path, force=force)
    parts = [part] if part else ["states"] if is_csv else ["states", "outputs", "results"]
    stimulus = reconsidered(recording.stimulus, settings or {})
    sequences = stimulus.sequences
    contents = [_states(recording, stimulus)] if "states" in parts else []
    if sequences and contents:
        contents = [with_sequences(contents[0], sequences)]
    if parts != ["states"]:
        results = analyse_states(
            recording.states, stimulus, curves=False, progress=progress
        ).results
        if "outputs" in parts:
            outputs = (
                sequence_outputs(results, sequences) if sequences else _outputs(results, stimulus)
            )
            contents.append(outputs)
        if "results" in parts:
            contents.append(
                with_tallies(_results(results), results, sequences)
                if sequences
                else _results(results)
            )
    progress.step("Writing the file")
    arrays = {name: values for content in contents for name, values in content.arrays.items()}
    _write(path, Content(contents[0].table, arrays), force)
    return list(parts)


def export_taps(readout: TrainedReadout, path: Path, *, force: bool = False) -> None:
    require_suffix(path, "A readout's taps", TABLE_SUFFIXES)
    names = np.array(list(readout.targets))
    taps = np.array([readout.taps(name) for name in readout.targets])
    intercepts = np.array([target.intercept for target in readout.targets.values()])
    table: dict[str, Column] = {
        "target": names.repeat(readout.nodes),
        "node": np.tile(np.arange(readout.nodes), len(names)),
        **{f"tap_{shift}": taps[:, :, shift].ravel() for shift in range(taps.shape[2])},
        "target_intercept": intercepts.repeat(readout.nodes),
    }
    arrays = {"target_names": names, "taps": taps, "intercepts": intercepts}
    _write(path, Content(table, arrays), force)


def export_prediction(prediction: Prediction, path: Path, *, force: bool = False) -> None:
    require_suffix(path, "A readout's output", TABLE_SUFFIXES)
    if prediction.answers:
        _write(path, answers_content(prediction.answers), force)
        return
    stimulus, outputs = prediction.stimulus, prediction.outputs
    absent = np.full(len(stimulus.inputs), np.nan)
    targets = {name: stimulus.targets.get(name, absent) for name in outputs}
    table: dict[str, Column] = {"row": np.arange(len(absent))}
    for name, output in outputs.items():
        table[f"{name}:output"] = output
        if name in stimulus.targets:
            table[f"{name}:target"] = targets[name]
    arrays = _target_arrays(targets) | {"outputs": np.column_stack(list(outputs.values()))}
    _write(path, Content(table, arrays), force)


def _write(path: Path, content: Content, force: bool) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(path, content.table, force=force)
    else:
        write_arrays(path, content.arrays, force=force)


def _target_arrays(targets: Mapping[str, NDArray[np.float64]]) -> dict[str, NDArray[Any]]:
    return {"target_names": np.array(list(targets)), "targets": np.array(list(targets.values())).T}


def _input_columns(stimulus: Stimulus) -> dict[str, Column]:
    if stimulus.channels == 1:
        return {"input": stimulus.inputs}
    return {f"input_{channel}": values for channel, values in enumerate(stimulus.inputs.T)}


def _states(recording: Recording, stimulus: Stimulus) -> Content:
    rows = stimulus.rows
    table: dict[str, Column] = {
        "row": np.arange(len(stimulus.inputs)),
        **_input_columns(stimulus),
        **{f"node_{node}": values for node, values in enumerate(recording.states.T)},
        **{f"{name}:target": values for name, values in stimulus.targets.items()},
    }
    arrays = {
        "states": recording.states,
        "inputs": stimulus.inputs,
        "input_offset": np.array(stimulus.input_offset),
        "input_scale": np.array(stimulus.input_scale),
        "mask": stimulus.mask,
        "washout_train_test": np.array([rows.washout, rows.train, rows.test]),
        "experiment": np.array(stimulus.experiment.resolved().to_toml()),
    }
    return Content(table, arrays | (_target_arrays(stimulus.targets) if stimulus.targets else {}))


def _outputs(results: tuple[MethodResult, ...], stimulus: Stimulus) -> Content:
    """On the test rows, with NaN for a result that has no output there."""
    test_rows = np.array(stimulus.rows.testing())
    outputs = np.full((len(test_rows), len(results)), np.nan)
    table: dict[str, Column] = {"row": test_rows}
    for column, result in enumerate(results):
        table.setdefault(f"{result.target}:target", stimulus.targets[result.target][test_rows])
        if result.output is not None:
            outputs[result.test_rows - test_rows[0], column] = result.output
            table[f"{result.target}:{result.method}"] = outputs[:, column]
    arrays = {"test_rows": test_rows, "outputs": outputs, **_fields(results, "target", "method")}
    return Content(table, arrays | _target_arrays(stimulus.targets))


def _results(results: tuple[MethodResult, ...]) -> Content:
    fields = _fields(results, "target", "method", "nrmse", "nmse", "ridge")
    table: dict[str, Column] = {key.removeprefix("result_"): v for key, v in fields.items()}
    table["columns"] = [" ".join(f"n{n}s{s}" for n, s in result.columns) for result in results]
    columns = [(index, *column) for index, r in enumerate(results) for column in r.columns]
    arrays = {
        "result_intercept": np.array([result.intercept for result in results], dtype=float),
        "columns": np.array(columns),
        "weights": np.concatenate([r.weights for r in results if r.weights is not None]),
    }
    return Content(table, fields | arrays)


def _fields(results: tuple[MethodResult, ...], *keys: str) -> dict[str, NDArray[Any]]:
    return {f"result_{key}": np.array([getattr(r, key) for r in results]) for key in keys}
