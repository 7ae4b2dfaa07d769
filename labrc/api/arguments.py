"""Arguments as scripts give them, in the form that the library takes."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from labrc.errors import InputError
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, split_overrides

PathLike = str | os.PathLike[str]
Data = ArrayLike | PathLike | tuple[PathLike, str | int]
"""An array or a frame, all columns of a file, or a file and some of its columns."""


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is {value!r:.80}. Give a path.")
    return Path(value)


def paths_among(*sources: object) -> list[PathLike]:
    """The files that an output must not replace."""
    return [source for source in sources if isinstance(source, str | os.PathLike)]


def file_and_columns(data: Any) -> tuple[PathLike, str | int] | None:
    """Of a path, or of a pair such as `("a.csv", "V*")`. None for anything else."""
    if isinstance(data, tuple) and len(data) == 2 and paths_among(data[0]):
        return data
    return (data, ":") if paths_among(data) else None


def as_names(name: str, values: str | Iterable[str]) -> list[str]:
    """One name may stand for a list of one."""
    names = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not all(isinstance(item, str) for item in names):
        raise InputError(f"{name} is {values!r:.80}. Give a name, or a list of names.")
    return names


def experiment_of(
    experiment: ExperimentSource, settings: Overrides | None
) -> tuple[Experiment, dict[str, Any]]:
    """The experiment with its settings, and those that are left for the bench."""
    if not isinstance(experiment, Experiment | None) and not (
        paths_among(experiment) or hasattr(experiment, "items")
    ):
        raise InputError(
            f"The experiment is {experiment!r:.80}. Give a TOML file, nested dicts, or None for "
            "the paper's."
        )
    for_experiment, for_bench = split_overrides(settings)
    return load_experiment(experiment, for_experiment), for_bench


def require_bench_source(bench: object) -> None:
    from labrc.settings.bench import Bench  # A replay has no use for it.

    if not (isinstance(bench, Bench) or paths_among(bench)):
        raise InputError(
            f'The bench is {bench!r:.80}. Give a bench file, or a built-in name such as "ideal".'
        )
