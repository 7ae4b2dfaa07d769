"""Calling one command of the command line in this process."""

import typer
from typer.testing import CliRunner

from tests.cli.commands import SHORT


def call(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*SHORT, *map(str, arguments)], catch_exceptions=False)
