"""A study's files: for each part a figure and two tables, and one page that shows them all."""

import base64
import tempfile
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labrc.progress import Progress
from labrc.storage import files
from labrc.storage.csv_files import write_csv
from labrc.studies.results import Panel, Part, Study, columns_of, table_of
from labrc.support.interrupts import interrupts_held
from labrc.views.figures import log_y, plain, save_figure

_MOST_PANEL_ROWS = 6
_MARKERS = "^xos"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: white }
img { max-width: 100% } h2 { margin-top: 2.5rem } details { overflow-x: auto }
table { border-collapse: collapse } summary { cursor: pointer }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem;
  border-bottom: 1px solid #ddd }
"""


def file_names(study: str, parts: Iterable[str]) -> list[str]:
    ends = (".png", ".csv", "-by-mask.csv")
    return [f"{study}.html", *(part + end for part in parts for end in ends)]


def save_study(
    study: Study,
    recordings: dict[str, Path],
    output: Path,
    scratch: Path,
    *,
    force: bool,
    progress: Progress,
) -> list[Path]:
    """Every file is made in `scratch` first, so that an interruption leaves none half done."""
    with files.write_errors_explained(output), tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        for done, part in enumerate(study.parts):
            progress.step("Drawing the figures", done, len(study.parts))
            save_figure(part_figure(part), folder / f"{part.name}.png")
            write_csv(folder / f"{part.name}.csv", columns_of(part.curves))
            write_csv(folder / f"{part.name}-by-mask.csv", columns_of(part.by_mask))
        names = file_names(study.name, (part.name for part in study.parts))
        files.write_text(folder / names[0], _page(study, folder))
        made = {output / name: folder / name for name in names}
        made |= {output / name: path for name, path in recordings.items()}
        for path in made:
            files.require_writable(path, force=force)
        with interrupts_held():
            for path, finished in made.items():
                files.publish(finished, path, force=force)
    return list(made)


def part_figure(part: Part) -> Figure:
    rows = part.panels[:_MOST_PANEL_ROWS]
    figure = Figure(figsize=(11.5, 3.3 * len(rows) + 0.7), layout="constrained")
    for panels, row in zip(
        rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True
    ):
        for panel, axes in zip(panels, row, strict=True):
            _draw(axes, panel)
    title = f"{part.title}\n{part.caption}"
    if len(rows) < len(part.panels):
        title += f" The first {len(rows)} of {len(part.panels)} targets."
    figure.suptitle(plain(title))
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    handles = []
    for number, line in enumerate(panel.lines):
        # A dotted line through one point would not show.
        flat = ":" if len(line.x) > 1 else "_"
        style = flat if line.reference else f"{_MARKERS[number % len(_MARKERS)]}-"
        handles.append(
            axes.errorbar(line.x, line.y, line.spread, fmt=style, color=line.colour, capsize=3)
        )
    if panel.log_y and all(min(line.y) > 0 for line in panel.lines):
        log_y(axes)
    if all(isinstance(x, int) for x in panel.lines[0].x):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=(1, 2, 5, 10)))
    axes.set(title=plain(panel.title), xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(color="0.92")
    if panel.lines[0].label:
        axes.legend(handles, [plain(line.label) for line in panel.lines], fontsize="small")


def _page(study: Study, folder: Path) -> str:
    title = escape(f"labrc study {study.name}")
    blocks = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f"<p>{escape(note)}</p>" for note in study.notes),
    ]
    if study.claims:
        rows = (
            (c.subject, c.paper, c.ours, c.rule, "✓ yes" if c.holds else "✗ no")
            for c in study.claims
        )
        blocks.append(_table(("Result", "Paper", "Ours", "Rule", "Holds"), rows))
    for part in study.parts:
        image = base64.b64encode((folder / f"{part.name}.png").read_bytes()).decode()
        blocks += [
            f"<h2>{escape(part.title)}</h2>",
            f'<img alt="{escape(part.title)}. {escape(part.caption)}" '
            f'src="data:image/png;base64,{image}">',
            f'<p>As CSV: <a href="{part.name}.csv">the means</a>, '
            f'<a href="{part.name}-by-mask.csv">each mask</a>.</p>',
            f"<details><summary>Numbers</summary>{_table(*table_of(part.curves))}</details>",
            "<details><summary>Experiment</summary>"
            f"<pre>{escape(part.experiment.to_toml())}</pre></details>",
        ]
    return "\n".join([*blocks, "</body></html>\n"])


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(["<table>", line("th", headings), *(line("td", r) for r in rows), "</table>"])
