"""The checks that every trace read from a file goes through."""

import dataclasses
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.progress import Progress
from labrc_drivers import Trace

Kind = Literal["samples", "peak_detect", "envelope"]
NamedTraces = list[tuple[str, Trace]]

# SCPI instruments write ±9.9e37 for overrange, and 9.91e37 for no value.
_OVERRANGE = 9.8e37
_NO_VALUE = 9.91e37


class LogicTrace(Trace):
    """Digital lines. Its values are bits, or bytes of bits, and not volts."""


def check_time_axis(path: Path, unit: str) -> None:
    if unit.strip().lower() not in ("", "s", "sec", "second", "seconds"):
        raise InputError(
            f"{path} has '{unit}' along its horizontal axis, not seconds. Save the channel itself "
            "rather than a spectrum, histogram or XY plot."
        )


def note_unit(path: Path, name: str, unit: str, progress: Progress) -> None:
    if unit.strip().lower() not in ("", "v", "volt", "volts"):
        progress.warn(f"{path}, channel '{name}': the values are in '{unit}', not volts.")


def damaged(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is damaged, or of a kind labrc does not read: {what}. Save it again, or as CSV."
    )


def checked_traces(
    path: Path, traces: Iterable[tuple[str, Trace]], progress: Progress
) -> dict[str, Trace]:
    checked: dict[str, Trace] = {}
    for label, trace in traces:
        name, copy = label, 1
        while name in checked:
            copy += 1
            name = f"{label} ({copy})"
        scales = (trace.dt_s, trace.t0_s, trace.volts_per_code, trace.offset_v)
        if (
            not all(abs(x) < _OVERRANGE for x in scales)
            or trace.dt_s <= 0
            or trace.volts_per_code == 0
        ):
            raise damaged(
                path,
                f"channel '{name}' has {trace.dt_s:g} s per sample from {trace.t0_s:g} s, and "
                f"{trace.volts_per_code:g} V per step from {trace.offset_v:g} V",
            )
        if not len(trace.codes):
            raise damaged(path, f"channel '{name}' has no samples")
        if isinstance(trace, LogicTrace):
            progress.warn(f"{path}, channel '{name}' holds logic levels, not volts.")
        checked[name] = without_marks(trace, f"{path}, channel '{name}'", progress)
    if not checked:
        raise InputError(
            f"{path} holds no channel with samples. Save it again with one switched on."
        )
    return checked


def without_marks(
    trace: Trace, place: str, progress: Progress, locate: Callable[[int], str] | None = None
) -> Trace:
    """Drop samples with no value from the ends, and put overrange marks on the rail."""
    codes = trace.codes
    with np.errstate(invalid="ignore", over="ignore"):
        if (
            codes.dtype.kind != "f"
            or -_OVERRANGE < float(codes.min()) <= float(codes.max()) < _OVERRANGE
        ):
            return trace
        codes = codes.astype(np.float64)
    missing = np.isnan(codes) | (np.abs(codes - _NO_VALUE) < 1e34)
    over = ~missing & (np.abs(codes) >= _OVERRANGE)
    measured = codes[~missing & ~over]
    if not len(measured):
        raise InputError(
            f"{place}: no sample is in range. Adjust the vertical scale and save again."
        )
    first, end = 0, len(codes)
    if trace.segments == 1 and trace.kind == "samples":
        first, end = int(missing.argmin()), len(codes) - int(missing[::-1].argmin())
    if missing[first:end].any():
        hole = first + int(missing[first:end].argmax())
        raise InputError(
            f"{locate(hole) if locate else place}: sample {hole:,} has no value, so the trace has "
            "a hole. Save it again from a complete acquisition."
        )
    if end - first < len(codes):
        progress.warn(
            f"{place}: {first:,} samples at the start and {len(codes) - end:,} at the end have "
            "no value, and are left out."
        )
    if over.any():
        progress.warn(
            f"{place}: {int(over.sum()):,} samples are marked as overrange, and are set to the "
            "trace's extremes. Use a wider vertical range."
        )
    return dataclasses.replace(
        trace,
        codes=np.clip(codes[first:end], measured.min(), measured.max()),
        t0_s=trace.t0_s + first * trace.dt_s,
        clipped=trace.clipped or bool(over.any()),
    )


def on_rail(codes: NDArray[Any]) -> bool:
    """Whether an integer code is at either end of what its type can hold."""
    if codes.dtype.kind == "f" or not len(codes):
        return False
    rails = np.iinfo(codes.dtype)
    # Signed ranges are often symmetric, and 8-bit codes are often stored shifted left by 8.
    margin = 256 if rails.bits == 16 else 1
    return bool(
        codes.min() <= rails.min + margin * (rails.min < 0) or codes.max() > rails.max - margin
    )
