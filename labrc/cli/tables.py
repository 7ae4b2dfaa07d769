"""Tables on the terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table

from labrc.cli.terminal import console, printable, say


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str] | None]) -> None:
    """A heading that starts with `>` marks a right-aligned column; a row of None, a gap."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, header_style="")
    for heading in headings:
        justify = "right" if heading.startswith(">") else "left"
        table.add_column(printable(heading.removeprefix(">")), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*map(printable, row or ()))
    screen = console()
    with screen.capture() as drawn:
        screen.print(table)
    say("\n".join(line.rstrip() for line in drawn.get().splitlines()))
