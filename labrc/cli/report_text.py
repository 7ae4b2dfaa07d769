"""The report as a table."""

import math
from collections.abc import Sequence
from pathlib import Path

from labrc.cli.sequence_text import print_sequence_results, sequences_line, tally_cells
from labrc.cli.tables import print_table as print_table
from labrc.cli.terminal import print_json, say
from labrc.runs.report import Report
from labrc.storage.recording import Recording
from labrc.tasks.channel import SymbolErrors
from labrc.tasks.memory import KINDS, MemoryCapacity
from labrc.views.style import METHOD_NOTES, counted


def recording_lines(recording: Recording) -> list[str]:
    """What was measured, and how well."""
    experiment, shots = recording.experiment, len(recording.shot_details)
    reservoir = experiment.reservoir
    nodes = counted(reservoir.nodes, "node")
    if recording.stimulus.channels > 1:
        nodes = f"{recording.stimulus.channels} channels, {nodes}"
    heading = f"{experiment.task.name}, {nodes}, {recording.origin.source}"
    if reservoir.kind == "delay":
        loop = {} if recording.origin.black_box else {"beta": reservoir.beta, "phi": reservoir.phi}
        knobs = {f"knobs.{name}": value for name, value in recording.knob_values.items()}
        heading += ": " + ", ".join(
            f"{key} {value if isinstance(value, str) else f'{value:.4g}'}"
            for key, value in (loop | {"rho": reservoir.rho} | knobs).items()
        )
    elif reservoir.kind == "tanh":
        heading += ": leaky tanh network"
    lines = [heading]
    if not recording.complete:
        lines.append(f"The run broke off after {shots} of {experiment.acquisition.repeats} shots")
    if recording.timings and recording.timings[-1]:
        timing, pieces = recording.timings[-1][0], len(recording.timings[-1])
        line = f"Node time {timing.node_time_s * 1e6:.4g} us"
        if recording.played_delay_nodes:
            line += f", delay {recording.played_delay_nodes:.5g} nodes"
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
    if sequences := report.stimulus.sequences:
        say(sequences_line(sequences))
    else:
        say(f"Rows: {rows.washout} washout, {rows.train} train, {rows.test} test")
    rank = f"{'at least ' if analysis.rank_is_lower_bound else ''}{analysis.rank}"
    columns = counted(analysis.nodes * (analysis.max_shift + 1), "column")
    chosen = " (chosen by validation)" if report.experiment.readout.max_shift == "auto" else ""
    say(f"Shifts 0 to {analysis.max_shift}{chosen} give {columns}, of rank {rank}")
    if report.memory:
        _print_memory(report, report.memory)
    elif sequences:
        print_sequence_results(report)
    else:
        _print_errors(report)
    say(f"Recording: {report.recording}")
    if figure:
        say(f"Figure:    {figure}")


def _print_errors(report: Report) -> None:
    table: list[Sequence[str] | None] = []
    is_channel = report.experiment.task.name == "channel"
    target = None
    for result in report.results:
        if table and result.target != target:
            table.append(None)
        note = (
            tally_cells(report.tally(result)) if report.classes else [METHOD_NOTES[result.method]]
        )
        table.append(
            (
                "" if result.target == target else result.target,
                result.method,
                str(len(result.columns) or report.analysis.keep),
                f"{result.nrmse:#.3g}",
                f"{result.nmse:#.3g}",
                f"{result.ridge:.1e}",
                *(_symbol_cells(report.symbol_errors(result)) if is_channel else note),
            )
        )
        target = result.target
    last = (">SER", ">95% interval") if is_channel else ("",)
    last = (">Rows right", ">95% interval") if report.classes else last
    print_table(("Target", "Method", ">Columns", ">NRMSE", ">NMSE", ">Ridge", *last), table)
    if is_channel:
        say(f"SER is the symbol error rate, at an SNR of {report.experiment.task.snr_db:g} dB.")


def _symbol_cells(count: SymbolErrors | None) -> tuple[str, str]:
    if count is None:
        return "", ""
    low, high = count.interval
    return f"{count.rate:.2g}", f"{low:.2g} to {high:.2g}"


def _print_memory(report: Report, memory: MemoryCapacity) -> None:
    notes = METHOD_NOTES | {
        "greedy": "picked anew for each delay",
        "input_only": "the shifts alone",
    }
    print_table(
        ("Method", ">Columns", *(f">{kind.title()}" for kind in KINDS), ">Total", ""),
        (
            (
                method,
                str(len(report.result("linear_0", method).columns)),
                *(f"{memory.total(method, kind):.2f}" for kind in (*KINDS, None)),
                notes[method],
            )
            for method in memory.by_delay
        ),
    )
    say(f"Capacity is the sum of 1 - NMSE over delays; {memory.threshold:.2g} or less is chance.")
    if report.analysis.max_shift:
        say(
            f"Shifts alone supply {memory.total('input_only'):.2f} of the "
            f"{memory.total('all'):.2f} that all columns hold."
        )
    for kind in memory.cut_short():
        key = "max_cross_delay" if kind == "cross" else "max_delay"
        say(f"The {kind} memory lasts to the longest delay, so may be larger: raise task.{key}.")
