"""Telling what a file is."""

import re
from pathlib import Path
from typing import Literal

from labrc.formats.audio import is_wav
from labrc.formats.containers import container_of
from labrc.formats.decoding import read_start
from labrc.formats.scope import looks_like_scope_file
from labrc.formats.ts_files import is_ts
from labrc.readouts import readout_file
from labrc.settings.bench import Bench
from labrc.settings.calibration_record import is_record
from labrc.settings.toml_files import read_toml
from labrc.storage import checked
from labrc_drivers.transcripts import encoding

Kind = Literal[
    "recording",
    "readout",
    "experiment",
    "bench",
    "calibration",
    "scope file",
    "table",
    "folder",
    "sequences",
    "transcript",
]

_TRANSCRIPT_START = re.compile(rb'\s*\{\s*"format":\s*"%b"' % encoding.FORMAT.encode())


def kind_of(path: Path) -> Kind:
    """By its content, but for settings, which end in .toml. "table" is whatever else it may be."""
    if path.is_dir():
        return "folder"
    if path.suffix.lower() == ".toml":
        values = read_toml(path)
        if is_record(values):
            return "calibration"
        return "bench" if values.keys() & Bench.model_fields.keys() - {"knobs"} else "experiment"
    if is_wav(path) or is_ts(path):
        return "sequences"
    if _TRANSCRIPT_START.match(read_start(path)):
        return "transcript"
    if container_of(path) == "hdf5":
        with checked.open_file(path) as file:
            name = checked.format_of(file)
        if name:
            return "readout" if name == readout_file.FORMAT else "recording"
    return "scope file" if looks_like_scope_file(path) else "table"
