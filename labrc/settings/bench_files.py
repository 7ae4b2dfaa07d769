"""Finding and reading a bench file."""

import os
from pathlib import Path

from labrc.errors import InputError
from labrc.settings.bench import Bench
from labrc.settings.section import validate
from labrc.settings.toml_files import Overrides, overridden, read_toml

BUILT_IN = ("ideal", "realistic")

BenchSource = Bench | str | os.PathLike[str]


def load_bench(source: BenchSource, overrides: Overrides | None = None) -> Bench:
    """From a path or a built-in name. `overrides` have no `bench.` prefix."""
    if isinstance(source, Bench):
        bench = validate(Bench, overridden(source.values(), overrides or {}), source.name)
        bench._name, bench._path = source.name, source.path
        bench._calibration_toml = source.calibration_toml
        return bench
    name = os.fspath(source)
    built_in = isinstance(source, str) and name in BUILT_IN
    path = Path(__file__).with_name("benches") / f"{name}.toml" if built_in else Path(name)
    if not path.exists():
        raise InputError(
            f"There is no bench file {name}. Give a path, or one of {', '.join(BUILT_IN)}."
        )
    bench = validate(Bench, overridden(read_toml(path), overrides or {}), name)
    bench._name, bench._path = name, None if built_in else path.absolute()
    return bench
