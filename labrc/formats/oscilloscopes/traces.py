"""The checks that every trace read from a file goes through."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.oscilloscopes.settings import parse_unit
from labrc.progress import Progress
from labrc_drivers import Trace

Kind = Literal["samples", "peak_detect", "envelope"]
NO_START = "the file states no start, so the first sample is at 0"

# SCPI instruments write ±9.9e37 for overrange, and 9.91e37 for no value.
_OVERRANGE = 9.8e37
_NO_VALUE = 9.91e37
# From the finest step of a sampling oscilloscope to a logger's one reading a day.
_LEAST_INTERVAL_S, _MOST_INTERVAL_S = 1e-14, 1e5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FileTrace(Trace):
    """A trace, with how much of it the file states."""

    unit: str = "V"
    """Of `volts`: "V", another unit, or "codes" for integers that nothing scales."""
    assumed: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """For each of "dt_s", "t0_s" and "values" that the file does not state, what was assumed."""


class LogicTrace(FileTrace):
    """Digital lines. Its values are bits, or bytes of bits, and not volts."""


NamedTraces = list[tuple[str, FileTrace]]


def assuming(trace: FileTrace, **reasons: str) -> FileTrace:
    return dataclasses.replace(trace, assumed={**trace.assumed, **reasons})


def check_time_axis(path: Path, unit: str) -> None:
    if unit.strip().lower() not in ("", "s", "sec", "second", "seconds"):
        raise InputError(
            f"{path} has '{unit}' along its horizontal axis, not seconds. Save the channel itself "
            "rather than a spectrum, histogram or XY plot."
        )


def _in_base_unit(trace: FileTrace, place: str, progress: Progress) -> FileTrace:
    """Readers pass the unit on as the file spells it."""
    if isinstance(trace, LogicTrace):
        progress.warn(f"{place} holds logic levels, not volts.")
        return dataclasses.replace(trace, unit="bits")
    if not (spelt := trace.unit.strip()):
        trace = dataclasses.replace(trace, unit="V")
        reason = "the file states no unit, and volts are taken"
        return trace if "values" in trace.assumed else assuming(trace, values=reason)
    factor, symbol = parse_unit(spelt) or (1.0, spelt)
    if symbol == "codes":
        progress.warn(
            f"{place}: the values are whole numbers, and nothing in the file scales them. They "
            "are kept as codes, not volts."
        )
        trace = assuming(trace, values="whole numbers that nothing scales are taken for codes")
    elif symbol != "V":
        progress.warn(f"{place}: the values are in '{symbol}', not volts.")
    if factor != 1 and trace.codes.dtype.kind == "f" and trace.volts_per_code == 1:
        trace = dataclasses.replace(trace, codes=trace.volts * factor, offset_v=0.0)
    elif factor != 1:
        step, offset = trace.volts_per_code * factor, trace.offset_v * factor
        trace = dataclasses.replace(trace, volts_per_code=step, offset_v=offset)
    return dataclasses.replace(trace, unit=symbol)


def damaged(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is damaged, or of a kind labrc does not read: {what}. Save it again, or as CSV."
    )


def checked_traces(
    path: Path, traces: Iterable[tuple[str, FileTrace]], progress: Progress
) -> dict[str, FileTrace]:
    checked: dict[str, FileTrace] = {}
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
        place = f"{path}, channel '{name}'"
        if not _LEAST_INTERVAL_S <= trace.dt_s <= _MOST_INTERVAL_S:
            raise InputError(
                f"{place}: the sample interval comes to {trace.dt_s:g} s, which no instrument "
                "has. Check the unit of the times, or give the interval (--dt, or dt_s in Python)."
            )
        checked[name] = _in_base_unit(without_marks(trace, place, progress), place, progress)
    if not checked:
        raise InputError(
            f"{path} holds no channel with samples. Save it again with one switched on."
        )
    return checked


def without_marks(
    trace: FileTrace, place: str, progress: Progress, locate: Callable[[int], str] | None = None
) -> FileTrace:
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
