"""The calibration record: its format, and its place beside the bench file."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import tomlkit
from pydantic import AwareDatetime, Field, model_validator

from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.settings.bench import ROLES, SIMULATED
from labrc.settings.loop import REQUIRED_LOOP_KEYS, Loop, MeasuredParts
from labrc.settings.section import Section, SettingsError, refuse, validate
from labrc.settings.toml_files import parse_toml

FORMAT = "labrc-calibration"
FORMAT_VERSION = 2

_CURE = "Calibrate again, or move this record away so that the one before it is used."
_STAMP = "%Y%m%d-%H%M%S"
# A record with none of these is written as format 1, which every labrc reads.
_FORMAT_2_KEYS = {
    "twin_trusted",
    "parts",
    "intensity_noise",
    "awg_points_per_step",
    "awg_clock_hz",
    "min_db",
}
_NOTES = {
    "loop": "Overrides [loop] of the bench file.",
    "uncertainty": "Plus or minus: four standard errors, and what the model leaves unexplained.",
    "parts": "How the loop differs from the paper's. These override [loop] too.",
    "parts_uncertainty": "Plus or minus, as above.",
    "flaws": "What the twin takes over besides the loop.",
    "limits": "Those of the bench when it was calibrated.",
    "twin": "RMS figures of the states for a fresh drive, in units of v.",
}


class Flaws(Section):
    noise_v: float = Field(ge=0, description="RMS at the scope, in the dark")
    clock_offset_ppm: float = Field(ge=-10_000, le=10_000)
    trigger_delay_s: float
    adc_bits: int | None = Field(None, ge=4, le=16)
    intensity_noise: float | None = Field(default=None, ge=0, le=1)
    awg_points_per_step: int | None = Field(default=None, ge=1, le=1024)
    awg_max_rate_hz: float | None = Field(default=None, gt=0)
    awg_clock_hz: float | None = Field(default=None, gt=0)


class Limits(Section):
    max_vpp: float = Field(gt=0)
    max_current_a: float = Field(gt=0)
    min_v: float
    max_v: float
    min_db: float | None = Field(default=None, ge=0)


class TwinCheck(Section):
    mismatch: float = Field(ge=0, description="Between the bench and its noiseless twin")
    noise: float = Field(ge=0, description="Of one state of the bench")
    spread: float = Field(ge=0, description="Of the bench's states about their means")


class Record(Section):
    created_utc: AwareDatetime
    program_version: str
    bench: str
    source: str
    """"instruments", "emulated" or "simulated"."""
    bursts: int
    twin_trusted: bool = True
    """False if no model explains the loop, so that its values are rough or missing."""
    loop: Loop
    uncertainty: Loop
    parts: MeasuredParts = MeasuredParts()
    parts_uncertainty: dict[str, float] = Field(default_factory=dict)
    flaws: Flaws
    limits: Limits
    twin: TwinCheck | None = None
    instruments: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_gain(self) -> Self:
        if self.loop.scope_gain_v == 0:
            raise refuse("loop.scope_gain_v", "is 0.")
        self.parts.check("parts")
        return self

    @property
    def has_twin(self) -> bool:
        return all(getattr(self.loop, key) is not None for key in REQUIRED_LOOP_KEYS)

    def loop_values(self) -> dict[str, Any]:
        """As the `[loop]` of a bench."""
        return self.loop.model_dump(exclude_none=True) | self.parts.model_dump(exclude_none=True)

    def to_toml(self) -> str:
        document = tomlkit.document()
        document.add(tomlkit.comment(f"A labrc calibration of a bench ({self.source})."))
        document.add(tomlkit.comment("Given as --bench, this file is that bench's simulated twin."))
        values = self.model_dump(exclude_none=True, exclude_defaults=True)
        inner = {*values["flaws"], *values["limits"]}
        document.update(
            format=FORMAT, format_version=2 if _FORMAT_2_KEYS & {*values, *inner} else 1
        )
        for key, value in values.items():
            item = tomlkit.item(value)
            document.add(key, item.comment(_NOTES[key]) if key in _NOTES else item)
        return tomlkit.dumps(document)

    def twin_values(self) -> dict[str, Any]:
        """The tables of a simulated bench that has this loop, knows it, and keeps these limits."""
        if not self.has_twin:
            raise InputError(
                f"No model fitted {self.bench}, so its calibration record gives no twin. "
                "Work on the bench itself."
            )
        values: dict[str, Any] = {role: {"resource": SIMULATED} for role in ROLES}
        values["awg"]["max_vpp"] = self.limits.max_vpp
        values["laser"]["max_current_a"] = self.limits.max_current_a
        values["bias"] |= {"min_v": self.limits.min_v, "max_v": self.limits.max_v}
        if self.parts.gain_current_a:
            values["laser"]["current_a"] = self.parts.gain_current_a
            values["attenuator"] = {"resource": SIMULATED, "min_db": self.limits.min_db}
        values["loop"] = self.loop_values()
        values["simulated"] = self.loop.model_dump() | self.parts.parts()
        values["simulated"] |= self.flaws.model_dump(exclude_none=True)
        # A sync edge may come after its burst has begun, which the simulator does not offer.
        values["simulated"]["trigger_delay_s"] = max(0.0, self.flaws.trigger_delay_s)
        return values


def is_record(values: dict[str, Any]) -> bool:
    return values.get("format") == FORMAT


def read_record_text(path: Path) -> str:
    try:
        return read_text(path)
    except InputError as error:
        raise InputError(f"The calibration record {path} is damaged. {error}\n{_CURE}") from None


def parse_record(text: str, source: str) -> Record:
    try:
        values = parse_toml(text, source)
    except InputError as error:
        raise InputError(f"A calibration record is damaged. {error}\n{_CURE}") from None
    version = values.pop("format_version", None)
    if is_record(values) and type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{source} is a calibration record of format {version}, and this labrc reads up to "
            f"format {FORMAT_VERSION}. Update labrc, or calibrate again with this one."
        )
    if not is_record(values) or version not in range(1, FORMAT_VERSION + 1):
        fault = f'It does not say format = "{FORMAT}" and a format_version of 1 or 2.'
    elif missing := next(_missing_keys(Record, values, values.get("twin_trusted", True)), None):
        fault = f"{missing} is missing."
    else:
        del values["format"]
        try:
            return validate(Record, values)
        except SettingsError as error:
            fault = str(error)
    raise InputError(f"The calibration record {source} is damaged. {fault}\n{_CURE}")


def _missing_keys(model: type[Section], values: dict[str, Any], whole: bool) -> Iterator[str]:
    """Only a record whose twin is not trusted may leave values of the loop out."""
    for key, field in model.model_fields.items():
        inner = field.annotation
        if key not in values:
            if field.is_required() or (model is Loop and whole):
                yield key
        elif isinstance(values[key], dict) and inner in (Loop, Flaws, Limits):
            yield from (f"{key}.{name}" for name in _missing_keys(inner, values[key], whole))


def newest_record(bench_path: Path) -> Path | None:
    records = _records(bench_path)
    return records[max(records)] if records else None


def next_record_path(bench_path: Path, created_utc: datetime) -> Path:
    """A name that sorts after every other record of this bench, even if the clock was wrong."""
    later = (stamp + timedelta(seconds=1) for stamp in _records(bench_path))
    stamp = max([created_utc.astimezone(UTC), *later])
    return bench_path.with_name(
        f"{bench_path.stem}.calibration-{stamp:{_STAMP}}{bench_path.suffix}"
    )


def _records(bench_path: Path) -> dict[datetime, Path]:
    stem, suffix = re.escape(bench_path.stem), re.escape(bench_path.suffix)
    pattern = re.compile(rf"{stem}\.calibration-(\d{{8}}-\d{{6}}){suffix}")
    records = {}
    for path in bench_path.parent.glob("*.calibration-*"):
        if match := pattern.fullmatch(path.name):
            try:
                records[datetime.strptime(match[1], _STAMP).replace(tzinfo=UTC)] = path
            except ValueError:
                raise InputError(f"The name of {path} holds no real date. Rename it.") from None
    return records
