"""`labrc import`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.data_options import (
    DecimalMark,
    ForReadout,
    NodeTime,
    SampleInterval,
    StatedBench,
    Variable,
    refuse_options,
)
from labrc.cli.run import check_figure, show_report
from labrc.cli.terminal import say, working
from labrc.errors import InputError
from labrc.progress import Progress


def import_data(
    files: Annotated[
        list[Path], typer.Argument(help="Tables of states side by side, or scope files as repeats.")
    ],
    output: Annotated[Path, options.hdf5_output("The recording to make.")],
    states: Annotated[
        list[str] | None, typer.Option(metavar="COLS", help="A table's columns of node states.")
    ] = None,
    input_column: Annotated[
        list[str] | None, typer.Option("--input", metavar="COL", help="The column of the input.")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="COLS", help="The targets' columns; else task.ahead makes targets."),
    ] = None,
    sequence: Annotated[
        str | None, typer.Option(metavar="COL", help="The column that tells sequences apart.")
    ] = None,
    input_file: Annotated[
        Path | None, typer.Option(help="The file with the input and target, if it is another.")
    ] = None,
    variable: Variable = None,
    input_variable: Annotated[
        str | None, typer.Option(help="The same as --variable, for the --input-file.")
    ] = None,
    decimal: DecimalMark = None,
    files_are: Annotated[
        Literal["nodes", "steps"] | None,
        typer.Option(
            help="nodes (the default): files stand side by side. steps: each is one input step.",
        ),
    ] = None,
    experiment: Annotated[
        Path | None,
        typer.Option(help="The experiment that was played; for a table, its rows and readout."),
    ] = None,
    bench: StatedBench = None,
    channel: Annotated[
        str | None, typer.Option(help="The scope channel of the receiver, if there are several.")
    ] = None,
    node_time: NodeTime = None,
    start: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="When the data begins, in a trace with no markers."),
    ] = None,
    dt: SampleInterval = None,
    readout: ForReadout = None,
    timing_figure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot where the trace was cut; --start always does."),
    ] = None,
    settings: options.Settings = None,
    figure: options.FigureFile = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Make a recording from measured states or scope traces, and analyse it.

    With --states the files are tables. A column is a name, a 0-based index, a slice such as 1: or
    a pattern such as 'V*'. Lists take commas, and !NAME leaves a column out.

    Labelled sequences need --sequence, --set task.name=sequences, or a folder of classes.

    Without --states they are scope files, saved while the drive from `labrc export` was played.

    \b
    Examples:
      labrc import data.csv --input u --states 2: --target y -o data.h5
      labrc import wires.txt --input 'V8' --states 'V*,!V8' --set task.ahead=[-1,-2] -o wires.h5
      labrc import 'scan_*.txt' --states Voltage --input-file drive.npy -o scans.h5
      labrc import 'scan_*.txt' --files-are steps --states Spectra --input-file u.npy -o fmr.h5
      labrc import X.npy u.npy y.npy --states X.npy --input u.npy --target y.npy -o xuy.h5
      labrc import trials.csv --sequence trial --states 'V*' --input u --target label -o trials.h5
      labrc import 'C1*.trc' --experiment my.toml --bench lab.toml -o shots.h5
      labrc import old.csv my.toml --channel 2 --start 1.2e-3 --node-time 1e-6 -o old.h5
    """
    with working(as_json) as progress:
        overrides = options.overrides(settings)
        from labrc.storage.files import require_apart

        check_figure(figure, output, force)
        check_figure(timing_figure, output, force)
        files, experiment = _set_apart_experiment(files, experiment)
        require_apart(output, [experiment, bench, readout])
        for_tables = {
            "--input": input_column,
            "--target": target,
            "--sequence": sequence,
            "--input-file": input_file,
            "--variable": variable,
            "--input-variable": input_variable,
            "--decimal": decimal,
            "--files-are": files_are,
        }
        for_traces = {
            "--bench": bench,
            "--channel": channel,
            "--node-time": node_time,
            "--start": start,
            "--dt": dt,
            "--readout": readout,
            "--timing-figure": timing_figure,
        }
        if states is not None:
            from labrc.exchange.table_import import StateFiles

            refuse_options(for_traces, "a table of states")
            if not input_file:
                refuse_options({"--input-variable": input_variable}, "an import with one table")
            source = StateFiles(
                paths=files,
                states=",".join(states),
                input=",".join(input_column) if input_column else None,
                target=",".join(target) if target else None,
                input_file=input_file,
                variable=variable,
                input_variable=input_variable,
                decimal=decimal,
                files_are=files_are or "nodes",
            )
            if sequence is not None:
                overrides["task.sequence"] = sequence
            report = api.import_states(
                source,
                output=output,
                experiment=experiment,
                settings=overrides,
                force=force,
                progress=progress,
            )
        elif given := [name for name, value in for_tables.items() if value is not None]:
            raise InputError(f"{given[0]} is for a table. Name its node columns with --states.")
        else:
            from labrc.exchange.manual_bench import ManualRun
            from labrc.exchange.trace_import import TraceFiles, import_traces
            from labrc.settings.bench import FITTED_NODE_TIME_S

            if (bench, node_time, start, overrides.get("bench.loop.delay_s")) == (None,) * 4:
                # That of a drive exported with no bench. The markers prove it right or wrong.
                node_time = FITTED_NODE_TIME_S
            stimulus, loaded = ManualRun(
                experiment=experiment,
                bench=bench,
                settings=overrides,
                readout=readout,
                node_time_s=node_time,
            ).load(progress)
            traces = TraceFiles(paths=files, channel=channel, dt_s=dt, start_s=start)
            try:
                import_traces(traces, stimulus, loaded, output, force=force, progress=progress)
            except InputError as error:
                if any(value is not None for value in for_traces.values()) or not any(
                    str(error).startswith(str(path)) and path.is_file() for path in files
                ):
                    raise
                raise InputError(
                    f"{error}\nIt was read as a scope trace. If it is a table of states, name its "
                    "columns with --states and --input; `labrc show` lists them."
                ) from None
            if timing_figure or start is not None:
                timing_figure = _save_timing_figure(output, timing_figure, force, progress)
            report = api.analyse_saved(output, progress)
    show_report(report, figure, force=force, as_json=as_json, timing_figure=timing_figure)
    if timing_figure and not as_json:
        say(f"Timing:    {timing_figure}, to check the start and node time by")


def _set_apart_experiment(
    paths: list[Path], experiment: Path | None
) -> tuple[list[Path], Path | None]:
    named = [path for path in paths if path.suffix.lower() == ".toml"]
    data = [path for path in paths if path not in named]
    named += filter(None, [experiment])
    if len(named) > 1:
        raise InputError(
            f"{named[0]} and {named[1]} cannot both be the experiment. A bench goes after --bench."
        )
    if not data:
        raise InputError(f"{named[0]} is taken for the experiment. Name the data files too.")
    return data, named[0] if named else None


def _save_timing_figure(
    recording: Path, path: Path | None, force: bool, progress: Progress
) -> Path | None:
    from labrc.exchange.timing_figure import timing_figure
    from labrc.storage.files import free_path
    from labrc.storage.recording import read_recording
    from labrc.views.figures import save_figure

    progress.step("Drawing the timing")
    if path is None:
        path = recording.with_name(f"{recording.stem}-timing.png")
        path = path if force else free_path(path)
    try:
        save_figure(timing_figure(read_recording(recording)), path, force=force)
    except InputError as error:
        progress.warn(str(error))
        return None
    return path
