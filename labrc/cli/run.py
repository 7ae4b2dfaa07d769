"""`labrc run`, `labrc replay` and `labrc recover`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError
from labrc.progress import Progress

if TYPE_CHECKING:
    from labrc.cli.report_figure import Drawer
    from labrc.runs.report import Report


def run(
    experiment: options.ExperimentFile = None,
    bench: options.BenchName = "ideal",
    output: Annotated[
        Path | None,
        options.hdf5_output("The recording; by default dated, in recordings/."),
    ] = None,
    settings: options.Settings = None,
    figure: options.FigureFile = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Save no figure.")] = False,
    force: options.Force = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Acquire, save, analyse and report.

    The figure is saved beside the recording.

    \b
    Examples:
      labrc run
      labrc run --bench realistic --set acquisition.repeats=4
      labrc run my.toml --bench lab.toml -o monday.h5
      labrc run --set task.name=series --set task.file=laser.npy
    """
    with ExitStack() as stack:
        with working(as_json, scpi_log, output) as progress:
            options.check(experiment, bench, settings)
            from labrc.cli.report_figure import drawn, early_drawer
            from labrc.storage.files import free_path

            if figure and no_figure:
                raise InputError("--figure and --no-figure contradict each other. Leave one out.")
            check_figure(figure, output, force)
            draw = drawn if no_figure else stack.enter_context(early_drawer())
            report = api.run(
                experiment,
                bench=bench,
                output=output,
                settings=options.overrides(settings),
                force=force,
                progress=progress,
            )
            if figure is None and not no_figure:
                figure = report.recording.with_suffix(".png")
                figure = figure if force else free_path(figure)
        show_report(report, figure, force=force, as_json=as_json, draw=draw)


def replay(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    settings: options.Settings = None,
    figure: options.FigureFile = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Analyse a recording again, without changing it.

    --set may change readout.*, task.washout, task.train, task.test and task.ahead.

    \b
    Examples:
      labrc replay monday.h5
      labrc replay monday.h5 --set readout.keep=20 --figure keep20.png
    """
    with working(as_json) as progress:
        overrides = options.overrides(settings)
        check_figure(figure, file, force)
        report = api.replay(file, settings=overrides, progress=progress)
    show_report(report, figure, force=force, as_json=as_json)


def recover(
    folder: Annotated[
        Path, typer.Argument(help="A *.partial folder, or a folder that holds some.")
    ] = Path("recordings"),
    output: Annotated[
        Path | None,
        options.hdf5_output("By default, the name that the run was given."),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Save the finished shots of a run that broke off.

    \b
    Examples:
      labrc recover
      labrc recover monday.h5.3fa9c1.partial -o /other/disk/monday.h5
    """
    with working(as_json):
        from labrc.storage import files, journal

        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the one that the run saved into.")
        broken = [folder] if folder.suffix == journal.SUFFIX else journal.broken_runs(folder)
        if output and len(broken) > 1:
            raise InputError(f"{folder} holds {len(broken)} broken runs. With -o, name just one.")
        if output:
            files.require_hdf5_name(output)
        saved = [journal.recover(path, output, force=force) for path in broken]
    if as_json:
        print_json({"recordings": saved})
    else:
        say("\n".join(f"Saved {path}" for path in saved) or f"No broken run in {folder.absolute()}")


def check_figure(figure: Path | None, recording: Path | None, force: bool) -> None:
    if figure:
        from labrc.views.figure_paths import check_figure_path

        if recording and figure.resolve() == recording.resolve():
            raise InputError(f"{figure} is the recording. Give the figure another name.")
        check_figure_path(figure, force=force)


def show_report(
    report: "Report",
    figure: Path | None,
    *,
    force: bool,
    as_json: bool,
    draw: "Drawer | None" = None,
    **more_json: object,
) -> None:
    """The table is printed first, so that it does not wait for the figure."""
    if not as_json:
        from labrc.cli.report_text import print_report

        print_report(report, None, as_json=False)
    with working(as_json) as progress:
        figure = save_report_figure(report, figure, force, progress, draw)
    if as_json:
        print_json(report.to_json() | {"figure": figure} | more_json)
    elif figure:
        say(f"Figure:    {figure}")


def save_report_figure(
    report: "Report",
    path: Path | None,
    force: bool,
    progress: Progress,
    draw: "Drawer | None" = None,
) -> Path | None:
    """The numbers still stand if the figure cannot be saved, so that is only a warning."""
    if path is None:
        return None
    progress.step("Drawing the figure")
    from labrc.cli.report_figure import drawn
    from labrc.storage.files import new_file

    try:
        content = (draw or drawn)(report, path.suffix[1:].lower())
        with new_file(path, force=force) as file:
            file.write(content)
    except InputError as error:
        progress.warn(str(error))
        return None
    return path
