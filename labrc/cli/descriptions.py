"""What `labrc show` says of each kind of file, as JSON and as text."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labrc.cli.data_options import refuse_options
from labrc.cli.report_text import recording_lines
from labrc.cli.sequence_text import sequences_line
from labrc.errors import InputError
from labrc.exchange.file_kinds import kind_of
from labrc.formats.cells import Decimal
from labrc.formats.decoding import read_text
from labrc.formats.labelled import SequenceSource
from labrc.formats.scope import GIVEN, FileTrace, LogicTrace, read_traces
from labrc.formats.sequence_files import has_class_folders, read_examples
from labrc.formats.tables import Table, read_table
from labrc.progress import Progress
from labrc.readouts import readout_file
from labrc.readouts.model import TrainedReadout
from labrc.settings.bench import REQUIRED_LOOP_KEYS
from labrc.settings.bench_files import load_bench
from labrc.settings.calibration_record import parse_record
from labrc.settings.calibration_words import findings, quantities, twin_verdict
from labrc.settings.experiment import load_experiment
from labrc.settings.toml_files import Overrides, parse_toml, split_overrides
from labrc.storage import journal
from labrc.storage.recording import read_recording, verify_shots
from labrc.views.style import counted, percent

Description = tuple[dict[str, Any], str]

_LISTED_ROWS = 60
_EVIDENCE = {"dt_s": "Interval", "t0_s": "Start", "values": "Unit and scale"}


@dataclass(frozen=True)
class Reading:
    variable: str | None
    decimal: Decimal | None
    dt_s: float | None
    settings: Overrides
    progress: Progress


def describe(path: Path, reading: Reading) -> Description:
    kind = kind_of(path)
    if kind in ("table", "scope file") and (reading.dt_s, reading.variable) != (None, None):
        kind = "table" if reading.dt_s is None else "scope file"
    for_table = {"--variable": reading.variable, "--decimal": reading.decimal}
    refuse_options(
        ({} if kind == "table" else for_table)
        | ({} if kind == "scope file" else {"--dt": reading.dt_s})
        | ({} if kind in ("experiment", "bench") else {"--set": reading.settings or None}),
        f"this {kind}",
    )
    facts, text = {
        "recording": _recording,
        "readout": _readout,
        "scope file": _scope_file,
        "table": _table,
        "experiment": _experiment,
        "bench": _bench,
        "calibration": _calibration,
        "folder": _folder,
        "sequences": _sequences,
        "transcript": _transcript,
    }[kind](path, reading)
    return {"kind": kind.removesuffix(" file"), "file": path} | facts, f"{path}: {text}"


def describe_readout(readout: TrainedReadout) -> Description:
    reservoir = readout.reservoir
    point = reservoir.operating_point
    facts = {
        "method": readout.method,
        "nodes": readout.nodes,
        "max_shift": readout.max_shift,
        "mask": reservoir.mask.tolist(),
        "operating_point": point,
        "source": reservoir.source,
        "state_unit": reservoir.state_unit,
        "node_time_s": reservoir.node_time_s,
        "input_offset": np.asarray(readout.input_offset).tolist(),
        "input_scale": np.asarray(readout.input_scale).tolist(),
        "results": [
            {
                "target": name,
                "method": readout.method,
                "nrmse": target.nrmse,
                "nmse": target.nrmse**2,
                "ridge": target.ridge,
                "columns": target.columns.tolist(),
            }
            for name, target in readout.targets.items()
        ],
    }
    rows = [
        (name, str(len(target.columns)), f"{target.nrmse:#.3g}", f"{target.ridge:.1e}")
        for name, target in readout.targets.items()
    ]
    lines = [
        f"Trained by {readout.method} on {readout.recording_name} ({reservoir.source}), "
        f"with shifts 0 to {readout.max_shift}",
        "Reservoir: " + ", ".join(f"{key.split('.')[-1]} {value}" for key, value in point.items()),
        f"Input as played: (input {-readout.input_offset + 0:+.6g}) / {readout.input_scale:.6g}"
        if readout.channels == 1
        else f"Input as played: {readout.channels} channels, each scaled as in training",
        _aligned(("Target", "Columns", "Test NRMSE", "Ridge"), rows),
    ]
    if readout.pooling:
        facts |= {
            "pooling": readout.pooling,
            "classes": readout.classes,
            "accuracy": readout.accuracy,
        }
        lines.append(f"Sequences are pooled by {readout.pooling}")
    if readout.classes:
        names = ", ".join(readout.classes[:12]) + ", ..." * (len(readout.classes) > 12)
        merit = f"Test accuracy {percent(readout.accuracy)}, from {rows[0][1]} columns"
        lines[-2] = f"Classes: {names}\n{merit}"
    return facts, "\n".join(lines)


def _readout(path: Path, reading: Reading) -> Description:
    readout = readout_file.load_readout(path)
    facts, text = describe_readout(readout)
    version = readout_file.least_version(readout)
    heading = f"a readout (format {version}). Its checksums are right."
    return {"format_version": version} | facts, f"{heading}\n{text}"


def _recording(path: Path, reading: Reading) -> Description:
    recording = read_recording(path)
    stimulus, origin = recording.stimulus, recording.origin
    verify_shots(path, reading.progress)
    experiment, sequences = recording.experiment.resolved(), stimulus.sequences
    facts = {
        "format_version": recording.format_version,
        "program_version": recording.program_version,
        "created_utc": recording.created_utc,
        "source": origin.source,
        "complete": recording.complete,
        "rows": len(stimulus.inputs),
        "nodes": len(stimulus.mask),
        "channels": stimulus.channels,
        "targets": stimulus.target_names,
        **({"sequences": len(sequences), "classes": sequences.classes} if sequences else {}),
        "experiment": experiment.values(),
        "bench": parse_toml(origin.bench_toml, f"The bench in {path}"),
        "shots": [
            details | {"timing": [asdict(timing) for timing in timings]}
            for details, timings in zip(recording.shot_details, recording.timings, strict=True)
        ],
        **(asdict(recording.agreement) if recording.agreement else {}),
    }
    targets = ", ".join(stimulus.target_names[:12]) + (", ..." * (len(stimulus.targets) > 12))
    lines = [
        f"a recording (format {recording.format_version}), made {recording.created_utc} by "
        f"labrc {recording.program_version}. Its checksums are right.",
        *recording_lines(recording),
        f"{len(stimulus.inputs)} rows, {counted(len(recording.shot_details), 'shot')}; "
        f"targets: {targets}",
        *([sequences_line(sequences)] if sequences else []),
        "\n# Experiment",
        experiment.to_toml().strip(),
    ]
    if recording.shot_details and recording.shot_details[-1]:
        lines.append("\n# Last shot")
        for key, value in sorted(recording.shot_details[-1].items()):
            text = f"{value:.6g}" if isinstance(value, float) else str(value).replace("\n", ", ")
            lines.append(f"{key}: {text[:200]}{'...' * (len(text) > 200)}")
    return facts, "\n".join(lines)


def _scope_file(path: Path, reading: Reading) -> Description:
    traces = read_traces(path, dt_s=reading.dt_s, progress=reading.progress)
    channels = [{"name": name} | _channel(trace) for name, trace in traces.items()]
    rows = [
        (
            channel["name"],
            f"{channel['samples']:,}",
            *(f"{channel[key]:.6g}" for key in ("dt_s", "t0_s", "min_v", "max_v")),
            channel["unit"],
            _channel_note(channel),
        )
        for channel in channels
    ]
    unit = " (V)" if all(channel["unit"] == "V" for channel in channels) else ""
    headings = ("Channel", "Samples", "dt (s)", "Start (s)", f"Min{unit}", f"Max{unit}", "Unit", "")
    lines = ["a scope file", _aligned(headings, rows), *_evidence_lines(channels)]
    return {"channels": channels}, "\n".join(lines)


def _evidence_lines(channels: Sequence[dict[str, Any]]) -> Iterator[str]:
    for key, label in _EVIDENCE.items():
        names_by_verdict: dict[str, list[str]] = {}
        for channel in channels:
            verdict = channel["evidence"][key]
            if verdict == "assumed":
                verdict += f": {channel['assumptions'][key]}"
            names_by_verdict.setdefault(verdict, []).append(channel["name"])
        for verdict, names in names_by_verdict.items():
            of = f" of {', '.join(names[:8])}" if len(names_by_verdict) > 1 else ""
            yield f"{label}{of}: {verdict}"


def _channel(trace: FileTrace) -> dict[str, Any]:
    assumptions = {key: reason for key, reason in trace.assumed.items() if reason != GIVEN}
    ends = np.array([trace.codes.min(), trace.codes.max()], dtype=np.float64)
    low_v, high_v = sorted((ends * trace.volts_per_code + trace.offset_v).tolist())
    return {
        "samples": len(trace.codes),
        "dt_s": trace.dt_s,
        "t0_s": trace.t0_s,
        "min_v": low_v,
        "max_v": high_v,
        "segments": trace.segments,
        "kind": "logic" if isinstance(trace, LogicTrace) else trace.kind,
        "clipped": trace.clipped,
        "unit": trace.unit,
        "evidence": {
            key: "assumed" if key in assumptions else "given" if key in trace.assumed else "stated"
            for key in _EVIDENCE
        },
        "assumptions": assumptions,
    }


def _channel_note(channel: dict[str, Any]) -> str:
    kind, segments = channel["kind"], channel["segments"]
    notes = {
        "logic levels, not volts": kind == "logic",
        "peak-detect: pairs of extremes, not samples": kind == "peak_detect",
        "envelope: pairs of extremes, not samples": kind == "envelope",
        f"{segments} segments of {channel['samples'] // segments:,}": segments > 1,
        "clipped": channel["clipped"],
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def _table(path: Path, reading: Reading) -> Description:
    table = read_table(
        path, variable=reading.variable, decimal=reading.decimal, progress=reading.progress
    )
    columns = [_column(table, index) for index in range(len(table.names))]
    rows = [
        (
            str(index),
            column["name"],
            *(f"{column[key]:.6g}" if key in column else "" for key in ("min", "max")),
            column.get("problem", f"{column['missing']:,} empty" if column.get("missing") else ""),
        )
        for index, column in enumerate(columns)
    ]
    heading = f"a table of {table.row_count:,} rows and {counted(len(columns), 'column')}"
    text = _aligned(("Index", "Name", "Min", "Max", ""), rows)
    return {"rows": table.row_count, "columns": columns}, f"{heading}\n{text}"


def _column(table: Table, index: int) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": table.names[index]}
    try:
        values = table.numbers([index], allow_missing=True)
    except InputError as error:
        return facts | {"problem": str(error)}
    present = values[~np.isnan(values)]
    if len(present):
        facts |= {"min": float(present.min()), "max": float(present.max())}
    return facts | {"missing": len(values) - len(present)}


def _experiment(path: Path, reading: Reading) -> Description:
    settings, bench_settings = split_overrides(reading.settings)
    refuse_options({f"bench.{key}": key for key in bench_settings}, "an experiment")
    experiment = load_experiment(path, settings).resolved()
    text = f"an experiment, here with its defaults filled in\n\n{experiment.to_toml().strip()}"
    return {"experiment": experiment.values()}, text


def _bench(path: Path, reading: Reading) -> Description:
    settings, bench_settings = split_overrides(reading.settings)
    refuse_options(settings, "a bench, whose keys start with bench.")
    bench = load_bench(path, bench_settings)
    missing = [key for key in REQUIRED_LOOP_KEYS if getattr(bench.loop, key) is None]
    lines = [f"a bench ({bench.source})"]
    if bench.calibrated_utc:
        lines.append(
            f"Its [loop] is from the calibration of {bench.calibrated_utc:%Y-%m-%d %H:%M} UTC"
        )
    elif missing and not (bench.is_simulated or bench.black_box):
        lines.append(f"Its [loop] lacks {', '.join(missing)}, which `labrc calibrate` measures")
    facts = {
        "source": bench.source,
        "calibrated_utc": bench.calibrated_utc,
        "bench": bench.values(),
    }
    return facts, "\n".join([*lines, "", bench.to_toml().strip()])


def _calibration(path: Path, reading: Reading) -> Description:
    record = parse_record(read_text(path), str(path))
    rows = [
        (q.key, f"{q.value:.6g}", "" if q.uncertainty is None else f"{q.uncertainty:.2g}")
        for q in quantities(record)
    ]
    heading = (
        f"a calibration record of {record.bench} ({record.source}), "
        f"made {record.created_utc:%Y-%m-%d %H:%M} UTC"
    )
    text = _aligned(("Loop", "Value", "Plus or minus"), rows)
    lines = [heading, findings(record), text, twin_verdict(record)]
    return record.model_dump(mode="json", exclude_none=True), "\n".join(lines).strip()


def _transcript(path: Path, reading: Reading) -> Description:
    try:
        facts = json.loads(read_text(path))
        calls = len(facts.pop("calls"))
        rows = [(one["subject"], one["status"], one["text"]) for one in facts.get("findings", ())]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} starts as a transcript, but is not a whole one ({error!r}). "
            "Make another with `labrc check --report FILE`."
        ) from error
    text = f"a transcript of {counted(calls, 'call')} on instruments"
    found = _aligned(("Checked", "Status", "Finding"), [tuple(map(str, row)) for row in rows])
    return facts | {"calls": calls}, text + (f"\n{found}" if rows else "")


def _sequences(path: Path, reading: Reading) -> Description:
    items = read_examples(SequenceSource(path=path, needs_labels=False), reading.progress).items
    lengths, channels = [len(item.frames) for item in items], items[0].frames.shape[1]
    counts = Counter(item.label for item in items if item.label)
    facts = {
        "kind": "sequences",
        "sequences": len(items),
        "channels": channels,
        "steps": [min(lengths), max(lengths)],
        "labels": counts,
    }
    text = (
        f"{counted(len(items), 'sequence')} of {min(lengths)} to {max(lengths)} steps and "
        f"{counted(channels, 'channel')}"
    )
    rows = [(label, str(count)) for label, count in counts.items()]
    return facts, text + (f"\n{_aligned(('Label', 'Sequences'), rows)}" if rows else "")


def _folder(path: Path, reading: Reading) -> Description:
    if path.suffix != journal.SUFFIX and has_class_folders(path):
        return _sequences(path, reading)
    if not journal.shot_files(path):
        raise InputError(
            f"{path} is a folder that holds no finished shot. Give a file, or a "
            f"*{journal.SUFFIX} folder; `labrc recover` finds those that a folder holds."
        )
    experiment, running = journal.planned_run(path).experiment, journal.is_running(path)
    finished, planned = len(journal.shot_files(path)), experiment.acquisition.repeats
    facts = {
        "kind": "partial",
        "running": running,
        "finished_shots": finished,
        "planned_shots": planned,
        "experiment": experiment.resolved().values(),
    }
    text = (
        f"a {experiment.task.name} run that {'is still going' if running else 'broke off'}, "
        f"with {finished} of {planned} shots finished"
    )
    return facts, text + ("" if running else f'\nSave them with: labrc recover "{path}"')


def _aligned(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    shown = [headings, *rows[:_LISTED_ROWS]]
    widths = [max(map(len, cells)) for cells in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    if len(rows) > _LISTED_ROWS:
        lines.append(f"and {len(rows) - _LISTED_ROWS:,} more, which --json lists")
    return "\n".join(lines)
