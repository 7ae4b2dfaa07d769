"""Finding and reading a bench file, its newest calibration record, and its twin."""

import os
from pathlib import Path
from typing import Any

from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.settings.bench import Bench
from labrc.settings.calibration_record import (
    Record,
    is_record,
    newest_record,
    parse_record,
    read_record_text,
)
from labrc.settings.experiment import Experiment
from labrc.settings.loop import Loop
from labrc.settings.section import validate
from labrc.settings.toml_files import Overrides, overridden, read_toml
from labrc_simulator.truth import Truth

BUILT_IN = ("ideal", "realistic", "band-pass", "circuit")

BenchSource = Bench | str | os.PathLike[str]


def load_bench(
    source: BenchSource, overrides: Overrides | None = None, *, use_record: bool = True
) -> Bench:
    """From a bench file, a calibration record (its twin) or a built-in name.

    A file's newest record overrides its `[loop]`, and `overrides`, which have no `bench.` prefix,
    override both. A built-in bench never takes a record.
    """
    overrides = overrides or {}
    if isinstance(source, Bench):
        bench = validate(Bench, overridden(source.values(), overrides), source.name)
        bench._name, bench._path = source.name, source.path
        bench._calibration_toml = source.calibration_toml
        bench._calibrated_utc = source.calibrated_utc
        return _without_idle_overrides(bench, overrides)
    name = os.fspath(source)
    built_in = isinstance(source, str) and name in BUILT_IN
    path = Path(__file__).with_name("benches") / f"{name}.toml" if built_in else Path(name)
    if not path.exists():
        raise InputError(
            f"There is no bench file {name}. Give a path, or one of {', '.join(BUILT_IN)}."
        )
    values, text = read_toml(path), ""
    if not values:
        raise InputError(
            f"{name} holds no settings. Start from a copy of one of labrc's bench files."
        )
    if tables := sorted(values.keys() & Experiment.model_fields.keys() - {"knobs"}):
        raise InputError(
            f"{name} holds {', '.join(tables)}, so it is an experiment, not a bench. "
            "Give it as the experiment, without --bench."
        )
    if is_record(values):
        text = read_text(path)
        values = parse_record(text, name).twin_values()
    bench = validate(Bench, overridden(values, overrides), name)
    if use_record and not (built_in or bench.black_box) and (record_path := newest_record(path)):
        text = read_record_text(record_path)
        record = parse_record(text, str(record_path))
        bench = validate(Bench, overridden(_calibrated(bench, record), overrides), name)
        bench._calibrated_utc = record.created_utc
    bench._name, bench._path = name, None if built_in else path.absolute()
    bench._calibration_toml = text
    return _without_idle_overrides(bench, overrides)


def _without_idle_overrides(bench: Bench, overrides: Overrides) -> Bench:
    """Whoever sets a simulated flaw does not expect real instruments to be driven."""
    idle = [key for key in overrides if key.startswith("simulated.") and overrides[key] is not None]
    if idle and not bench.is_simulated:
        raise InputError(
            f"bench.{idle[0]} has no effect on a bench with addresses, as {bench.name} is. "
            "Leave it out, or use a simulated bench."
        )
    return bench


def _calibrated(bench: Bench, record: Record) -> dict[str, Any]:
    """The bench's tables with the record's loop."""
    values, measured = bench.values(), record.loop_values()
    if bench.is_simulated:
        # The truth falls back on [loop], and measuring a loop must not change it.
        truth = bench.stated_truth()
        for key in {"delay_s", "filter_time_s"} - truth.keys():
            # Rebuilt for each experiment, so no measurement of it lasts.
            measured.pop(key, None)
        values["simulated"] = {
            key: getattr(Truth, key) for key in measured if key in Loop.model_fields
        } | truth
    # What a partial record leaves open may be known from data sheets.
    return values | {"loop": measured if record.has_twin else values.get("loop", {}) | measured}


def twin_of(bench: Bench) -> Bench:
    """A simulated bench with the loop and flaws of `bench`'s newest record, and its limits."""
    if not bench.calibration_toml:
        cure = f"Make one with `labrc calibrate --bench {bench.name}`"
        if bench.path is None:
            cure += ", and give that record as the bench"
        raise InputError(f"{bench.name} has no calibration record, and so no twin. {cure}.")
    record = parse_record(bench.calibration_toml, f"of {bench.name}")
    low_v, high_v = bench.bias_limits_v
    limits = {
        "awg.max_vpp": bench.max_vpp,
        "laser.max_current_a": bench.max_current_a,
        # The record's range is also cut to what the source can give.
        "bias.min_v": max(low_v, record.limits.min_v),
        "bias.max_v": min(high_v, record.limits.max_v),
    }
    if bench.attenuator and record.parts.gain_current_a:
        limits["attenuator.min_db"] = max(bench.attenuator.min_db or 0, record.limits.min_db or 0)
    name = f"the twin of {bench.name}"
    twin = validate(Bench, overridden(record.twin_values(), limits), name)
    twin._name, twin._calibration_toml = name, bench.calibration_toml
    return twin
