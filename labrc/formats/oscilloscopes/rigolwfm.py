"""Rigol .wfm, and the .bin of Rohde & Schwarz and of Siglent's versions 5 and 6, by RigolWFM."""

import warnings
from pathlib import Path

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.binary import BinaryFile
from labrc.formats.oscilloscopes.traces import FileTrace, Kind, NamedTraces
from labrc.progress import Progress

_DS1000Z = b"\x01\xff\xff\xff"
_RIGOL_SIGNATURES = (b"\xa5\xa5", b"\xa1\xa5\x00\x00", _DS1000Z)
_APPROXIMATE = "Rigol has not published the DS1000Z's layout, so this is approximate"
_MEMORY_PER_BYTE = 32
"""RigolWFM keeps times and volts as 8-byte floats, and copies them as it works."""


def recognises(path: Path, start: bytes) -> bool:
    """Siglent's files, and the .wfm of Rigol's DHO series, have no signature to go by."""
    if start.startswith(_RIGOL_SIGNATURES) or b'SaveItemType="Data"' in start:
        return True
    return path.suffix.lower() in (".bin", ".wfm") and b"\0\0" in start


def read(file: BinaryFile, progress: Progress) -> NamedTraces:
    from RigolWFM.wfm import Wfm

    path = file.path
    if path.name.lower().endswith(".wfm.bin"):
        path = path.with_name(path.name[: -len(".wfm.bin")] + path.suffix)
    limits.check_memory(path, _MEMORY_PER_BYTE * file.size_bytes)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            waveform = Wfm.from_file(str(path))
    except Exception as error:  # It passes on whatever its parsers raise.
        raise InputError(
            f"{file.path} is cut short, damaged, or not an oscilloscope file that labrc knows "
            f"({error or type(error).__name__}). Save the trace again, as CSV if this recurs."
        ) from error
    for message in {
        str(warning.message) for warning in caught or () if warning.category is UserWarning
    }:
        progress.warn(f"{path}: {message}")
    if waveform.logic_channels:
        progress.warn(f"{path}: its logic channels are left out.")
    assumed = {}
    if file.read(0, len(_DS1000Z)) == _DS1000Z:
        assumed = {"t0_s": _APPROXIMATE, "values": _APPROXIMATE}
        progress.warn(
            f"{path}: the volts and the start time of a DS1000Z .wfm are approximate. Against the "
            "scope's own CSV, such files are off by up to 19% in gain, some volts in offset and "
            "100 samples in time. Prefer CSV: save the trace as that."
        )
    traces = []
    for channel in waveform.channels:
        if channel.volts is None or not len(channel.volts):
            continue
        name = channel.name.replace(" ", "")
        # A DHO's file has no unit, which RigolWFM calls unknown.
        unit = getattr(channel.unit, "name", "v").upper().replace("UNKNOWN", "")
        # For some models its time axis is stretched by n / (n - 1); the stated interval is right.
        dt_s = float(channel.seconds_per_point)
        step_s = float(channel.times[-1] - channel.times[0]) / max(1, len(channel.times) - 1)
        if step_s and abs(step_s - dt_s) > 2 * dt_s / len(channel.times):
            dt_s = step_s  # This channel has a time base of its own.
        header = channel.waveform.header
        mode = getattr(header, "acq_mode", None) or getattr(header, "acquisition_mode", None)
        kind: Kind = "peak_detect" if getattr(mode, "name", "") == "peak" else "samples"
        trace = FileTrace(
            kind=kind,
            codes=channel.volts,
            dt_s=dt_s,
            t0_s=float(channel.times[0]),
            unit=unit,
            assumed=assumed,
        )
        traces.append((name, trace))
    return traces
