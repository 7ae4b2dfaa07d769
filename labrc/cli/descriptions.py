"""What `labrc show` says of each kind of file, as JSON and as text."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from labrc.cli.report_text import recording_lines
from labrc.settings.toml_files import parse_toml
from labrc.storage.recording import FORMAT_VERSION, read_recording, read_shot

Description = tuple[dict[str, Any], str]


def describe(path: Path) -> Description:
    return _recording(path)


def _recording(path: Path) -> Description:
    recording = read_recording(path)
    stimulus, origin = recording.stimulus, recording.origin
    for number in range(len(recording.shot_details)):
        # Reading is what verifies the checksums.
        read_shot(path, number)
    experiment = recording.experiment.resolved()
    facts = {
        "kind": "recording",
        "file": path,
        "format_version": FORMAT_VERSION,
        "program_version": recording.program_version,
        "created_utc": recording.created_utc,
        "source": origin.source,
        "complete": recording.complete,
        "rows": len(stimulus.inputs),
        "nodes": len(stimulus.mask),
        "targets": list(stimulus.targets),
        "experiment": experiment.values(),
        "bench": parse_toml(origin.bench_toml, f"The bench in {path}"),
        "shots": [
            details | {"timing": [asdict(timing) for timing in timings]}
            for details, timings in zip(recording.shot_details, recording.timings, strict=True)
        ],
        **(asdict(recording.agreement) if recording.agreement else {}),
    }
    targets = ", ".join(list(stimulus.targets)[:12]) + (", ..." * (len(stimulus.targets) > 12))
    lines = [
        f"{path}: a recording (format {FORMAT_VERSION}), made {recording.created_utc} by labrc "
        f"{recording.program_version}. Its checksums are right.",
        *recording_lines(recording),
        f"{len(stimulus.inputs)} rows, {len(recording.shot_details)} shot(s); targets: {targets}",
        "\n# Experiment",
        experiment.to_toml().strip(),
    ]
    if recording.shot_details and recording.shot_details[-1]:
        lines.append("\n# Last shot")
        for key, value in sorted(recording.shot_details[-1].items()):
            text = f"{value:.6g}" if isinstance(value, float) else str(value).replace("\n", ", ")
            lines.append(f"{key}: {text[:200]}{'...' * (len(text) > 200)}")
    return facts, "\n".join(lines)
