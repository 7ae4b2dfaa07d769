"""`labrc train` and `labrc predict`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.data_options import StatedBench, refuse_options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError
from labrc.progress import Progress

if TYPE_CHECKING:
    from labrc.readouts.model import TrainedReadout
    from labrc.readouts.prediction import Prediction
    from labrc.settings.bench import Bench
    from labrc.tasks.stimulus import Stimulus


def train(
    recording: Annotated[Path, typer.Argument(help="The recording to train on.")],
    output: Annotated[Path, options.hdf5_output("The readout to make.")],
    method: Annotated[
        Literal["rrqr", "greedy", "all", "unshifted"],
        typer.Option(help="How the columns are chosen."),
    ] = "rrqr",
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Train this target only; may be repeated."),
    ] = None,
    settings: options.Settings = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Train a readout on a recording, and save it.

    --set may change readout.*, task.washout, task.train, task.test and task.ahead.

    \b
    Examples:
      labrc train monday.h5 -o readout.h5
      labrc train monday.h5 --method greedy --target observer --set readout.keep=12 -o small.h5
    """
    with working(as_json) as progress:
        overrides = options.overrides(settings)
        from labrc.cli.descriptions import describe_readout

        readout = api.train(
            recording,
            method=method,
            output=output,
            targets=target or (),
            settings=overrides,
            force=force,
            progress=progress,
        )
        facts, text = describe_readout(readout)
    if as_json:
        print_json({"readout": output, "recording": recording, **facts})
    else:
        say(f"{text}\nReadout: {output}")


def predict(
    readout: Annotated[Path, typer.Argument(help="A file that `labrc train` saved.")],
    file: Annotated[
        Path | None,
        typer.Argument(help="A recording; or a series, sequences or an experiment to play."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save every row's output (.csv, .npz or .mat)."),
    ] = None,
    bench: StatedBench = None,
    input_column: Annotated[
        str | None, typer.Option("--input", metavar="COL", help="The column of a series to play.")
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The new recording; by default dated, in recordings/."),
    ] = None,
    settings: options.Settings = None,
    force: options.Force = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Apply a saved readout to a recording, or to new input through a bench.

    New input is played with the readout's mask, operating point and input scaling, and recorded.
    With no file it is the readout's own task, which another seed draws anew.

    \b
    Examples:
      labrc predict readout.h5 tuesday.h5 -o outputs.csv
      labrc predict readout.h5 series.csv --input u --bench lab.toml -o outputs.csv
      labrc predict digits.h5 word.wav --bench lab.toml
      labrc predict readout.h5 --bench lab.toml --set seed=2 --record fresh.h5
    """
    with working(as_json, scpi_log) as progress:
        overrides = options.overrides(settings)
        from labrc.exchange.array_files import TABLE_SUFFIXES, require_suffix
        from labrc.exchange.file_kinds import kind_of
        from labrc.exchange.result_files import export_prediction
        from labrc.readouts.prediction import predict_recording, record_for
        from labrc.readouts.readout_file import load_readout
        from labrc.storage import files
        from labrc.storage.recording import read_recording

        trained = load_readout(readout)
        if output:
            require_suffix(output, "A readout's output", TABLE_SUFFIXES)
            files.require_apart(output, [readout, file, record])
            files.require_writable(output, force=force)
        kind = kind_of(file) if file else "experiment"
        if file and kind == "recording":
            for_bench = {"--bench": bench, "--input": input_column, "--record": record}
            refuse_options(for_bench, "a recording, which is not played again")
            if unusable := [key for key in overrides if key.startswith("readout.")]:
                raise InputError(f"{unusable[0]} was fixed in training. Use `labrc train` again.")
        else:
            stimulus, loaded = _new_input(
                trained, file, kind, input_column, bench, overrides, progress
            )
            for path in filter(None, (record, output)):
                files.require_apart(path, [readout, file, bench, *stimulus.experiment.task.files])
            if record:
                files.require_hdf5_name(record)
            file = record_for(trained, stimulus, loaded, record, force=force, progress=progress)
            overrides = {}
        prediction = predict_recording(
            trained, read_recording(file), settings=overrides, progress=progress
        )
        if output:
            export_prediction(prediction, output, force=force)
    _print_prediction(trained, prediction, {"readout": readout, "outputs": output}, as_json)


def _new_input(
    readout: "TrainedReadout",
    file: Path | None,
    kind: str,
    column: str | None,
    bench: str | None,
    overrides: dict[str, Any],
    progress: Progress,
) -> "tuple[Stimulus, Bench]":
    from labrc.readouts.fresh_input import sequences_experiment, series_experiment, stimulus_for
    from labrc.settings.bench_files import load_bench
    from labrc.settings.toml_files import split_overrides

    experiment: Any = file
    if file and readout.pooling and kind in ("table", "scope file", "sequences", "folder"):
        experiment = sequences_experiment(readout, file, column)
    elif file and kind in ("table", "scope file"):
        experiment = series_experiment(readout, file, column, overrides)
    elif kind == "experiment":
        refuse_options({"--input": column}, "an experiment, whose task.input names the column")
    else:
        raise InputError(f"{file} is a {kind}. Give a recording, a series or an experiment.")
    settings, bench_settings = split_overrides(overrides)
    stimulus = stimulus_for(readout, experiment, settings, progress)
    if bench is None and stimulus.experiment.reservoir.kind == "delay":
        raise InputError(
            "Name the bench that is to play the input with --bench, or give a recording."
        )
    return stimulus, load_bench(bench or "ideal", bench_settings)


def _print_prediction(
    readout: "TrainedReadout", prediction: "Prediction", paths: dict[str, Any], as_json: bool
) -> None:
    from labrc.cli.sequence_text import print_answers
    from labrc.cli.tables import print_table

    if prediction.answers:
        print_answers(readout, prediction, paths, as_json)
        return
    rows = prediction.stimulus.rows.testing()
    results = [
        {
            "target": name,
            "method": readout.method,
            "nrmse": nrmse,
            "nmse": nrmse**2,
            "nrmse_when_trained": readout.targets[name].nrmse,
        }
        for name, nrmse in prediction.nrmse.items()
    ]
    if as_json:
        facts = {
            "recording": prediction.recording.path,
            "scored_rows": [rows.start, rows.stop],
            "same_input_scaling": prediction.same_input_scaling,
        }
        print_json(paths | facts | {"results": results})
        return
    scored = not all(map(math.isnan, prediction.nrmse.values()))
    span = f", scored on rows {rows.start} to {rows.stop - 1}" if scored else ""
    say(f"The {readout.method} readout{span}")
    print_table(
        ("Target", ">NRMSE", ">NRMSE when trained"),
        (
            (
                name,
                "no target here" if math.isnan(nrmse) else f"{nrmse:#.3g}",
                f"{readout.targets[name].nrmse:#.3g}",
            )
            for name, nrmse in prediction.nrmse.items()
        ),
    )
    say(f"Recording: {prediction.recording.path}")
    say(f"Outputs:   {paths['outputs'] or 'not saved; give -o FILE'}")
