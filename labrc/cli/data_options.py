"""Options that the commands for data in and out share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from labrc.errors import InputError

StatedBench = Annotated[
    str | None,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file, or ideal, realistic, band-pass or circuit."
    ),
]
NodeTime = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The loop's delay over its nodes, if no bench gives it."),
]
ForReadout = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep the mask and input scaling of this readout."),
]
Variable = Annotated[
    str | None, typer.Option(help="A table's array, dataset or sheet, if the file has several.")
]
DecimalMark = Annotated[
    Literal[".", ","] | None, typer.Option(help="A table's decimal mark, if it is ambiguous.")
]
SampleInterval = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="A trace's sample interval, if it has none.")
]


def refuse_options(given: dict[str, Any], subject: str) -> None:
    """An option that would do nothing is a mistake to point out."""
    if unused := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{', '.join(unused)} has no effect on {subject}. Leave it out.")
