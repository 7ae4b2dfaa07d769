"""The report as a table."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.table import Table

from labrc.cli.terminal import console, print_json, printable, say
from labrc.report import Report
from labrc.storage.recording import Recording
from labrc.style import METHOD_NOTES


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str] | None]) -> None:
    """A heading that starts with `>` marks a right-aligned column; a row of None, a gap."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        justify = "right" if heading.startswith(">") else "left"
        table.add_column(printable(heading.removeprefix(">")), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*map(printable, row or ()))
    console().print(table)


def recording_lines(recording: Recording) -> list[str]:
    """What was measured, and how well."""
    experiment, shots = recording.experiment, len(recording.shot_details)
    reservoir = experiment.reservoir
    heading = f"{experiment.task.name}, {reservoir.nodes} nodes, {recording.origin.source}"
    if reservoir.kind == "delay":
        heading += f": beta {reservoir.beta:.4g}, phi {reservoir.phi:.4g}, rho {reservoir.rho:.4g}"
    elif reservoir.kind == "tanh":
        heading += ": leaky tanh network"
    lines = [heading]
    if not recording.complete:
        lines.append(f"The run broke off after {shots} of {experiment.acquisition.repeats} shots")
    if recording.timings and recording.timings[-1]:
        timing, pieces = recording.timings[-1][0], len(recording.timings[-1])
        line = f"Node time {timing.node_time_s * 1e6:.4g} us"
        if not math.isnan(timing.marker_fit):
            line += f", filter {timing.filter_nodes:.3g} nodes"
            line += f", clock offset {round(timing.clock_offset_ppm, 1) + 0:+.1f} ppm"
        lines.append(line + (f", played in {pieces} pieces" if pieces > 1 else ""))
    if agreement := recording.agreement:
        lines.append(
            f"{shots} shots averaged: consistency {agreement.consistency:.5f}, "
            f"signal-to-noise ratio {agreement.snr_db:.1f} dB a shot"
        )
    return lines


def print_report(report: Report, figure: Path | None, *, as_json: bool) -> None:
    if as_json:
        print_json(report.to_json() | {"figure": figure})
        return
    analysis, rows = report.analysis, report.stimulus.rows
    say(("Replay of " if report.replayed else "") + "\n".join(recording_lines(report.data)))
    say(f"Rows: {rows.washout} washout, {rows.train} train, {rows.test} test")
    rank = f"{'at least ' if analysis.rank_is_lower_bound else ''}{analysis.rank}"
    columns = analysis.nodes * (analysis.max_shift + 1)
    chosen = " (chosen by validation)" if report.experiment.readout.max_shift == "auto" else ""
    say(f"Shifts 0 to {analysis.max_shift}{chosen} give {columns} columns, of rank {rank}")
    table: list[Sequence[str] | None] = []
    target = None
    for result in report.results:
        if table and result.target != target:
            table.append(None)
        table.append(
            (
                "" if result.target == target else result.target,
                result.method,
                str(len(result.columns) or analysis.keep),
                f"{result.nrmse:#.3g}",
                f"{result.nmse:#.3g}",
                f"{result.ridge:.1e}",
                METHOD_NOTES[result.method],
            )
        )
        target = result.target
    print_table(("Target", "Method", ">Columns", ">NRMSE", ">NMSE", ">Ridge", ""), table)
    say(f"Recording: {report.recording}")
    if figure:
        say(f"Figure:    {figure}")
