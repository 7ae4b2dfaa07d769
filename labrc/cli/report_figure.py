"""The figure of `labrc run`, for which matplotlib loads while the shots are taken."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from labrc.runs.report import Report
from labrc.support.head_start import head_start

Drawer = Callable[[Report, str], bytes]
# Past this, sending a report to another process takes longer than loading matplotlib.
_MOST_VALUES_SENT = 5_000_000


def drawn(report: Report, file_format: str) -> bytes:
    from labrc.views.figures import figure_bytes, report_figure

    return figure_bytes(report_figure(report), file_format)


def _load_matplotlib_and_its_fonts() -> None:
    from labrc.views.figures import Figure, figure_bytes

    figure_bytes(Figure(figsize=(2, 2)).subplots().figure, "png")  # type: ignore[arg-type]


@contextmanager
def early_drawer() -> Iterator[Drawer]:
    if "matplotlib.figure" in sys.modules:
        yield drawn
        return
    with head_start(_load_matplotlib_and_its_fonts, drawn) as drawn_aside:

        def draw(report: Report, file_format: str) -> bytes:
            if len(report.results) * len(report.states) > _MOST_VALUES_SENT:
                return drawn(report, file_format)
            # No figure shows the states, which may be large.
            data = replace(report.data, states=report.states[:0])
            return drawn_aside(replace(report, data=data), file_format)

        yield draw
