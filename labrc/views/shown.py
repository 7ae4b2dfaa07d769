"""What every result offers a script or a notebook: a figure, a frame and a page."""

import io
import math
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Columns = dict[str, list[Any]]

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 60, 30, 200
_WIDEST_PAD = 30
# Without these classes, a notebook would take a user's pair of dollar signs for a formula.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class Shown:
    """A result says what its heading, table and figure are, and gets the rest from here."""

    def _heading(self) -> str:
        raise NotImplementedError

    def _columns(self) -> Columns:
        raise NotImplementedError

    def _figure(self) -> "Figure":
        raise NotImplementedError

    def plot(self) -> "Figure":
        """A matplotlib figure, which a notebook or `pyplot.show()` shows."""
        return with_pyplot(self._figure())

    def to_frame(self) -> "pandas.DataFrame":
        """The table, which needs pandas."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas. Install it with: pip install pandas"
            ) from error
        return pandas.DataFrame(self._columns())

    def __repr__(self) -> str:
        rows, note = _cells(self._columns())
        widths = [min(max(map(len, column)), _WIDEST_PAD) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([_text(self._heading()), *lines, note]).rstrip()

    def _repr_html_(self) -> str:
        (headings, *rows), note = _cells(self._columns())
        return (
            f'<div class="{_NO_MATHS}"><p>{escape(_text(self._heading()))}</p><table>'
            f"<thead>{_html_row('th', headings)}</thead>"
            f"<tbody>{''.join(_html_row('td', row) for row in rows)}</tbody>"
            f"</table>{f'<p>{note}</p>' if note else ''}</div>"
        )


def columns_of(rows: Sequence[dict[str, Any]]) -> Columns:
    """A column for every key that any row has."""
    return {
        key: [row.get(key) for row in rows] for key in dict.fromkeys(k for r in rows for k in r)
    }


def _cells(columns: Columns) -> tuple[list[list[str]], str]:
    """The headings and the first rows as text, and a note of what is left out."""
    kept = dict(islice(columns.items(), _MOST_COLUMNS))
    rows: Iterator[Sequence[Any]] = islice(zip(*kept.values(), strict=True), _MOST_ROWS)
    cells = [[_cell(value) for value in row] for row in (list(kept), *rows)]
    count = max(map(len, columns.values()), default=0)
    if count <= _MOST_ROWS and len(columns) <= _MOST_COLUMNS:
        return cells, ""
    return cells, f"to_frame() has all {count:,} rows and {len(columns):,} columns."


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list | tuple):
        value = ", ".join(map(_cell, value))
    text = f"{value:.4g}" if isinstance(value, float) else _text(str(value))
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 1]}…"


def _text(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def with_pyplot(figure: "Figure") -> "Figure":
    """Hand a finished figure to pyplot, which otherwise knows only those that it made."""
    from matplotlib import get_backend, pyplot

    pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
    if "inline" in get_backend():
        figure._ipython_display_ = partial(_show_once, figure)  # type: ignore[attr-defined]
    return figure


def _show_once(figure: "Figure") -> None:
    """As a cell's value, a figure that pyplot still held would be shown again at the cell's end."""
    from IPython.display import Image, display
    from matplotlib import pyplot

    pyplot.close(figure)
    figure.savefig(png := io.BytesIO(), format="png")
    display(Image(png.getvalue()))
