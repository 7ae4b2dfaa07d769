"""`labrc study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrc.cli import options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError

if TYPE_CHECKING:
    from labrc.studies.results import Study


def study(
    name: Annotated[str, typer.Argument(metavar="STUDY", help="shifts, mask, max-shift or paper.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to save into.")
    ],
    experiment: Annotated[
        Path | None,
        typer.Argument(
            metavar="[EXPERIMENT]",
            help="A TOML file or, for shifts, a recording; by default the paper's experiment.",
        ),
    ] = None,
    settings: options.Settings = None,
    masks: Annotated[
        int | None, typer.Option(metavar="N", help="Masks to average over; by default 20.")
    ] = None,
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench", metavar="BENCH", help="For shifts: record each mask on this bench."
        ),
    ] = None,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...", help="For shifts: columns to keep; by default in steps of nodes."
        ),
    ] = None,
    sizes: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...", help="For max-shift and paper: nodes; by default 25,50,100,200."
        ),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Make the paper's figures and tables, for its experiment or yours.

    Saves figures, CSV tables and one HTML page. If it is stopped, the same command resumes.

    \b
    Studies:
      shifts      error against columns kept, for RRQR, random and greedy
      mask        entropy, rank and error against the mask fraction
      max-shift   error against the longest shift, and against the number of nodes
      paper       all of these, beside what the paper states

    \b
    Examples:
      labrc study paper -o paper
      labrc study shifts --set task.name=narma10 -o narma
      labrc study shifts my.toml --bench lab.toml --masks 5 -o monday
      labrc study shifts monday.h5 -o monday-shifts
    """
    with working(as_json, scpi_log) as progress:
        overrides = options.overrides(settings)
        from labrc.studies.run import run_study

        result = run_study(
            name,
            experiment,
            settings=overrides,
            output=output,
            force=force,
            masks=masks,
            bench=bench,
            keeps=_numbers("--keep", keep),
            sizes=_numbers("--sizes", sizes),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        print_json(result.to_json())
    else:
        _print_study(result)


def _numbers(option: str, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(number) for number in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is {text!r}. List whole numbers, as in 10,20,40.") from None


def _print_study(result: "Study") -> None:
    from labrc.cli.report_text import print_table
    from labrc.studies.results import table_of

    for note in result.notes:
        say(note)
    if result.claims:
        print_table(
            ("Result", "Paper", "Ours", "Holds"),
            ((c.subject, c.paper, c.ours, "yes" if c.holds else "no") for c in result.claims),
        )
    else:
        for part in result.parts:
            say(f"{part.title}\n{part.caption}")
            (target, *quantities), rows = table_of(part.curves)
            # On two lines, the longer headings leave room for the numbers.
            print_table([target, *(">" + name.replace("_", "\n") for name in quantities)], rows)
    page = result.files[0]
    say(f"Saved {len(result.files)} files in {page.parent}. Open {page} to see them.")
