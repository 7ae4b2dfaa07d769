"""`labrc import`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from labrc.cli import options
from labrc.cli.run import check_figure, save_report_figure
from labrc.cli.terminal import working


def import_data(
    files: Annotated[list[Path], typer.Argument(help="Tables of states, side by side.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The recording to make.")],
    states: Annotated[str, typer.Option(metavar="COLS", help="The columns of node states.")],
    input_column: Annotated[
        str | None, typer.Option("--input", metavar="COL", help="The column of the input.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The target's column; else task.ahead makes targets."),
    ] = None,
    input_file: Annotated[
        Path | None, typer.Option(help="The file with the input and target, if it is another.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The array, dataset or sheet, if the file has several.")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark, if it is ambiguous.")
    ] = None,
    experiment: Annotated[
        Path | None, typer.Option(help="An experiment file, for its rows and readout.")
    ] = None,
    settings: options.Settings = None,
    figure: options.FigureFile = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Make a recording from measured states, and analyse it.

    A column is a name, a 0-based index, a slice such as 1: or a pattern such as 'V*'. Lists take
    commas, and !NAME leaves a column out.

    \b
    Examples:
      labrc import data.csv --input u --states 2: --target y -o data.h5
      labrc import wires.txt --input 'V8' --states 'V*,!V8' --set task.ahead=[-1,-2] -o wires.h5
      labrc import 'scan_*.txt' --states Voltage --input-file drive.npy -o scans.h5
    """
    with working(as_json) as progress:
        from labrc import api, importing
        from labrc.cli.report_text import print_report
        from labrc.settings.toml_files import parse_overrides

        check_figure(figure, output, force)
        source = importing.StateFiles(
            paths=files,
            states=states,
            input=input_column,
            target=target,
            input_file=input_file,
            variable=variable,
            decimal=decimal,
        )
        importing.import_states(
            source,
            output,
            experiment=experiment,
            settings=parse_overrides(settings or ()),
            force=force,
            progress=progress,
        )
        report = api.analyse_saved(output, progress)
        figure = save_report_figure(report, figure, force, progress)
    print_report(report, figure, as_json=as_json)
