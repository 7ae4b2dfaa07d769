"""Rohde & Schwarz RTO and RTP text: samples in NAME.Wfm.csv, and their settings in NAME.csv."""

import dataclasses
from pathlib import Path

from labrc.errors import InputError
from labrc.formats.decoding import read_start, read_text
from labrc.formats.oscilloscopes.settings import Settings
from labrc.formats.oscilloscopes.sheets import Sheet, read_sheet
from labrc.formats.oscilloscopes.traces import damaged
from labrc.progress import Progress


def find_pair(path: Path) -> tuple[Path, Path] | None:
    """The settings file and the samples file, given either. The samples may not exist."""
    if path.stem.lower().endswith(".wfm"):
        settings = path.with_name(path.stem[: -len(".wfm")] + path.suffix)
        return (settings, path) if settings.is_file() and _holds_settings(settings) else None
    if not _holds_settings(path):
        return None
    names = [path.with_suffix(middle + path.suffix) for middle in (".Wfm", ".wfm", ".WFM")]
    return path, next((name for name in names if name.exists()), names[0])


def read_pair(settings_path: Path, samples_path: Path, progress: Progress) -> Sheet:
    if not samples_path.exists():
        raise InputError(
            f"{settings_path} holds only settings. Put {samples_path.name}, which holds the "
            "samples, in the same folder."
        )
    rows = [line.strip('" \t,;').split(":") for line in read_text(settings_path).splitlines()]
    lists = {key: values[1:] for key, *values in rows}
    # Here "Resolution" is the sample interval; elsewhere it is a number of bits.
    settings = Settings(
        ["dt" if key == "Resolution" else key, *values[:1]] for key, *values in rows
    )
    if "INT" in settings.text("signalformat").upper():
        raise damaged(samples_path, "it holds raw ADC codes")
    names = [settings.text("source")]
    if settings.text("multichannelexport") == "On":
        sources, states = (
            lists.get("MultiChannelSource", []),
            lists.get("MultiChannelExportState", []),
        )
        names = [source for source, state in zip(sources, states, strict=False) if state == "On"]
    if settings.number("interleavedtracecount") == 2:
        names = [f"{name} {extreme}" for name in names for extreme in ("min", "max")]
    if settings.text("signalformat").upper().startswith("XY"):
        names.insert(0, "Time (s)")
    sheet = read_sheet(samples_path, progress)
    count = len(sheet.columns[0].values)
    stated = (settings.number("signalrecordlength") or count) * (
        settings.number("numberofacquisitions") or 1
    )
    if len(sheet.columns) != len(names) or count != stated:
        raise InputError(
            f"{samples_path} has {count:,} rows of {len(sheet.columns)} columns, but "
            f"{settings_path.name} describes {stated:,.0f} of {len(names)}. Copy both again."
        )
    return dataclasses.replace(sheet, names=names, settings=settings)


def _holds_settings(path: Path) -> bool:
    start = read_start(path, 4096).replace(b"\0", b"")
    return b"Resolution:" in start and b"RecordLength:" in start and b"XStart:" in start
