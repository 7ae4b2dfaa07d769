"""`labrc calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.terminal import print_json, say, working

if TYPE_CHECKING:
    from labrc.settings.calibration_record import Record


def calibrate(
    bench: options.BenchName = "ideal",
    delay_hint: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="A rough delay; needed only above about 200e-6."),
    ] = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Measure the loop, and save a dated record beside the bench file.

    Later runs use the newest record. Given as --bench, a record is the bench's simulated twin.

    \b
    Examples:
      labrc calibrate --bench lab.toml
      labrc calibrate --bench lab.toml --delay-hint 500e-6
      labrc calibrate --bench lab.toml --set bench.laser.max_current_a=0.04
    """
    with working(as_json, scpi_log) as progress:
        overrides = options.overrides(settings)
        saved = api.calibrate(
            bench,
            delay_hint_s=delay_hint,
            settings=overrides,
            progress=progress,
        )
    if as_json:
        print_json(saved.to_json())
        return
    say("\n".join(record_lines(saved.calibration.record)))
    say(f"\nRecord: {saved.path}" + (f"\nFigure: {saved.figure}" if saved.figure else ""))
    if not saved.is_taken_up:
        say(f"{bench} is built in and takes no record; give the record as --bench for its twin.")


def record_lines(record: "Record") -> list[str]:
    from labrc.settings.calibration_words import findings, quantities, twin_verdict

    lines = [f"{record.bench} ({record.source}), measured in {record.bursts} bursts"]
    lines += [findings(record), ""]
    for quantity in quantities(record):
        margin = "" if quantity.uncertainty is None else f" +/- {quantity.uncertainty:.2g}"
        lines.append(f"{quantity.key:<17}{quantity.value:>13.6g}{margin}")
    return [*lines, "", twin_verdict(record)]
