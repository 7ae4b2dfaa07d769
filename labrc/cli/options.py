"""Arguments that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from labrc.settings.bench import Bench
    from labrc.settings.experiment import Experiment

ExperimentFile = Annotated[
    Path | None,
    typer.Argument(metavar="[EXPERIMENT]", help="A TOML file; by default the paper's experiment."),
]
BenchName = Annotated[
    str,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file, or ideal, realistic, band-pass or circuit."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override one setting; may be repeated."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that already exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ScpiLog = Annotated[
    Path | None,
    typer.Option("--scpi-log", metavar="FILE", help="Append the SCPI conversation to this file."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes that simulate; by default one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")
]
FigureFile = Annotated[
    Path | None,
    typer.Option("--figure", metavar="FILE", help="Save the figure here (.png, .svg or .pdf)."),
]


def hdf5_output(meaning: str) -> Any:
    """The -o of a command that saves a recording or a readout."""
    return typer.Option("--output", "-o", metavar="FILE", parser=_file_name, help=meaning)


def _file_name(text: str) -> Path:
    # `Path` drops the slash, and a file would take the name meant for a folder.
    if str(text).endswith(("/", os.sep)):
        raise typer.BadParameter(f"{text} is a folder. Give a file, as in {text}monday.h5.")
    return Path(text)


def load(
    experiment: Path | None, bench: str, settings: list[str] | None
) -> "tuple[Experiment, Bench]":
    """The experiment and the bench that these arguments name, each with its `--set` keys."""
    from labrc.settings.bench_files import load_bench
    from labrc.settings.experiment import load_experiment
    from labrc.settings.toml_files import parse_overrides, split_overrides

    experiment_settings, bench_settings = split_overrides(parse_overrides(settings or ()))
    return load_experiment(experiment, experiment_settings), load_bench(bench, bench_settings)


def check(experiment: Path | None, bench: str, settings: list[str] | None) -> None:
    """Refuse a mistyped setting now, before the libraries that do the work have loaded."""
    load(experiment, bench, settings)


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """What `--set` gives. A key that no experiment has is refused before anything heavy loads."""
    if not settings:
        return {}
    from labrc.settings.experiment import Experiment
    from labrc.settings.section import require_known_keys
    from labrc.settings.toml_files import overridden, parse_overrides, split_overrides

    given = parse_overrides(settings)
    require_known_keys(Experiment, overridden({}, split_overrides(given)[0]))
    return given
