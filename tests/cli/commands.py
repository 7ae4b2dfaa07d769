"""Calling the command line in this process."""

import json

from typer.testing import CliRunner

from labrc.cli import app

SHORT = ["--set=task.washout=100", "--set=task.train=600", "--set=task.test=300"]


def labrc(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def labrc_json(*arguments):
    result = labrc(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def errors(report, key="nrmse"):
    return {(result["target"], result["method"]): result[key] for result in report["results"]}


def call(command, *arguments):
    """A command on the short experiment."""
    return labrc(command, *SHORT, *arguments)
