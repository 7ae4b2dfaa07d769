"""`labrc show`."""

from pathlib import Path
from typing import Annotated

import typer

from labrc.cli import options
from labrc.cli.data_options import DecimalMark, SampleInterval, Variable
from labrc.cli.terminal import print_json, say, working


def show(
    file: Annotated[Path, typer.Argument(help="The file or *.partial folder to describe.")],
    variable: Variable = None,
    decimal: DecimalMark = None,
    dt: SampleInterval = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Describe any file that labrc reads, and verify its checksums.

    It may be a recording, a readout, a scope file, a table, an experiment, a bench, a calibration
    record, a check's report, or the folder of a run that broke off. --set applies to an experiment
    or a bench.

    \b
    Examples:
      labrc show monday.h5
      labrc show C1Trace00000.trc --json
      labrc show results.mat --variable states
      labrc show my.toml --set reservoir.nodes=50
    """
    with working(as_json) as progress:
        from labrc.cli.descriptions import Reading, describe
        from labrc.settings.toml_files import parse_overrides

        reading = Reading(variable, decimal, dt, parse_overrides(settings or ()), progress)
        facts, text = describe(file, reading)
    if as_json:
        print_json(facts)
    else:
        say(text)
