"""`labrc gui`."""

from pathlib import Path
from typing import Annotated

import typer

from labrc.cli import options
from labrc.cli.terminal import working


def gui(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A recording, or an experiment (*.toml)."),
    ] = None,
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench",
            metavar="BENCH",
            help="A bench file, or ideal, realistic, band-pass or circuit; by default the last "
            "one used.",
        ),
    ] = None,
    settings: options.Settings = None,
) -> None:
    """Open the bench window.

    With no FILE it opens as it was left. F12 stops all outputs.

    \b
    Examples:
      labrc gui
      labrc gui my.toml --bench lab.toml
      labrc gui monday.h5 --set readout.keep=20
    """
    with working():
        overrides = options.overrides(settings)
        from labrc.gui.display import start_qt

        start_qt()
        from labrc.gui.app import main

        main(file, bench, overrides)
