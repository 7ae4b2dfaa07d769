"""`labrc show`."""

from pathlib import Path
from typing import Annotated

import typer

from labrc.cli import options
from labrc.cli.terminal import print_json, say, working


def show(
    file: Annotated[Path, typer.Argument(help="The file to describe.")],
    as_json: options.Json = False,
) -> None:
    """Describe a file, and verify a recording's checksums.

    \b
    Examples:
      labrc show monday.h5
      labrc show monday.h5 --json
    """
    with working(as_json):
        from labrc.cli.descriptions import describe

        facts, text = describe(file)
    if as_json:
        print_json(facts)
    else:
        say(text)
