"""The experiment: a task, a reservoir and a readout, with no units and no instrument."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from labrc.analysis.checks import resolve_keep
from labrc.errors import InputError
from labrc.formats.decoding import read_start
from labrc.settings.quantities import has_unit
from labrc.settings.section import Section, refuse, refuse_unused, validate
from labrc.settings.task import FILE_KEYS, TASK_KEYS, Task, TaskName
from labrc.settings.task import MAX_ROWS as MAX_ROWS
from labrc.settings.toml_files import Overrides, flattened, overridden, read_toml, toml_text

MAX_NODES = 100_000

# Keys that mean something only for some reservoirs.
_RESERVOIR_KEYS = {
    **dict.fromkeys(("beta", "phi", "rho", "filter_nodes", "delay_nodes"), ("delay",)),
    **dict.fromkeys(("leak", "spectral_radius", "density", "input_scale"), ("tanh",)),
    **dict.fromkeys(("mask", "mask_fraction"), ("delay", "tanh")),
}


class Reservoir(Section):
    kind: Literal["delay", "tanh", "imported"] = Field(
        default="delay",
        description="The delay loop on a bench, or a leaky tanh network in software",
    )
    nodes: int = Field(default=10, ge=1, le=MAX_NODES, description="Nodes per input")
    mask: Literal["uniform", "binary"] | list[float] | list[list[float]] = Field(
        default="uniform",
        description="Uniform on (-1, 1), binary (-1 or 1), or a value for each node and channel",
    )
    mask_fraction: float = Field(
        default=0.4,
        gt=0,
        le=1,
        description="The share of a random mask's entries that are not zero",
    )
    beta: float = Field(
        default=0.8, gt=0, le=100, description="Round-trip gain, set by the laser current"
    )
    phi: float = Field(
        default=0.2, ge=-100, le=100, description="Bias phase of the modulator, in radians"
    )
    rho: float = Field(default=0.4, gt=0, le=100, description="Input scale, in radians")
    filter_nodes: float = Field(
        default=4.0, ge=0.01, le=10_000, description="The loop's filter time, in node times"
    )
    delay_nodes: float | None = Field(
        default=None,
        ge=0.1,
        le=1e6,
        description="The loop's delay in node times; by default, nodes",
    )
    leak: float = Field(default=0.35, gt=0, le=1, description="The tanh network's leak rate, alpha")
    spectral_radius: float = Field(
        default=0.5, ge=0, le=100, description="Of the tanh network's matrix"
    )
    density: float = Field(
        default=0.5, gt=0, le=1, description="The share of links in the tanh network"
    )
    input_scale: float = Field(
        default=1.0, gt=0, le=100, description="Scales the tanh network's input"
    )

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        refuse_unused(self, "reservoir", "kind", _RESERVOIR_KEYS)
        if isinstance(self.mask, list):
            if len(self.mask) != self.nodes:
                raise refuse(
                    "reservoir.mask",
                    f"has {len(self.mask)} values for {self.nodes} nodes. "
                    "Give one for each node, or change reservoir.nodes.",
                )
            rows = [row if isinstance(row, list) else [row] for row in self.mask]
            if len(lengths := {len(row) for row in rows}) > 1:
                raise refuse(
                    "reservoir.mask",
                    f"has rows of {min(lengths)} to {max(lengths)} values. "
                    "Give every node one for each channel.",
                )
            if not any(map(any, rows)):
                raise refuse(
                    "reservoir.mask", "is all zero, so no input gets in. Make one value non-zero."
                )
        return self

    @property
    def loop_nodes(self) -> float:
        """`delay_nodes`, with its default filled in."""
        return float(self.nodes) if self.delay_nodes is None else self.delay_nodes


class Acquisition(Section):
    repeats: int = Field(
        default=1, ge=1, le=10_000, description="Shots of the same drive, averaged"
    )
    samples_per_node: float = Field(
        default=8, ge=2, le=10_000, description="The least that the scope is asked for"
    )
    sample_at: float = Field(
        default=1.0, gt=0, le=1, description="Where in a node its state is read; 1 is the end"
    )
    bias_lock: bool = Field(
        default=False, description="Measure phi before each shot and correct the bias"
    )


class Readout(Section):
    max_shift: Annotated[int, Field(ge=0, le=10_000)] | Literal["auto"] = Field(
        default=10,
        description='The longest time shift, in inputs, or "auto" to choose by validation',
    )
    keep: int | None = Field(
        default=None, ge=1, description="Columns kept: by default 40, or all if there are fewer"
    )
    ridge: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        default="auto", description='The penalty on the weights, or "auto" to choose by validation'
    )
    standardise: bool | None = Field(
        default=None, description="Scale each node to unit spread, for nodes in different units"
    )
    pooling: Literal["auto", "mean", "last", "frames"] = Field(
        default="auto", description="How a sequence's steps make one answer; auto by validation"
    )


class Experiment(Section):
    seed: int = Field(
        default=1, ge=0, lt=2**63, description="Same seed, same inputs, mask and simulated noise"
    )
    task: Task = Task()
    reservoir: Reservoir = Reservoir()
    acquisition: Acquisition = Acquisition()
    readout: Readout = Readout()
    knobs: dict[str, float | str] = Field(default={})
    """Values for the bench's own knobs. Text is a number with its unit."""

    @model_validator(mode="after")
    def _knobs_have_a_bench(self) -> Self:
        for name, value in self.knobs.items():
            if self.reservoir.kind != "delay":
                raise refuse(
                    f"knobs.{name}",
                    f'has no effect when reservoir.kind is "{self.reservoir.kind}". Remove it.',
                )
            if isinstance(value, str) and not has_unit(value):
                raise refuse(f"knobs.{name}", f"is {value!r:.80}, but it must be a number.")
        return self

    @model_validator(mode="after")
    def _pooling_has_sequences(self) -> Self:
        if self.readout.pooling != "auto" and self.task.name != "sequences":
            raise refuse(
                "readout.pooling",
                f'has no effect when task.name is "{self.task.name}". '
                'Remove it, or set task.name to "sequences".',
            )
        return self

    def applies(self, key: str) -> bool:
        """Whether a dotted key has any effect with this task and reservoir."""
        table, _, leaf = key.partition(".")
        if key == "readout.pooling":
            return self.task.name == "sequences"
        if table == "task" and leaf in TASK_KEYS:
            return self.task.name in TASK_KEYS[leaf]
        if table == "reservoir" and leaf in _RESERVOIR_KEYS:
            return self.reservoir.kind in _RESERVOIR_KEYS[leaf]
        return table != "acquisition" or self.reservoir.kind == "delay"

    def values(self) -> dict[str, Any]:
        """Nested tables of every key that has a value and an effect."""
        flat = flattened(self.model_dump(exclude_none=True))
        return overridden({}, {key: value for key, value in flat.items() if self.applies(key)})

    def changed(self, overrides: Overrides) -> "Experiment":
        return validate(Experiment, overridden(self.values(), overrides))

    def to_toml(self) -> str:
        return toml_text(self.values())

    def resolved(self) -> "Experiment":
        """With the defaults that follow from other keys written out, as a recording stores it."""
        flat = flattened(self.values())
        return self.changed({k: v for k, v in self._derived_defaults().items() if k not in flat})

    def unresolved(self) -> "Experiment":
        """Undo `resolved`, so that those defaults follow the other keys again."""
        flat = flattened(self.values())
        return self.changed(
            {k: None for k, v in self._derived_defaults().items() if flat.get(k) == v}
        )

    def _derived_defaults(self) -> dict[str, float]:
        defaults: dict[str, float] = {}
        if self.reservoir.kind == "delay":
            defaults["reservoir.delay_nodes"] = float(self.reservoir.nodes)
        if self.readout.max_shift != "auto":
            columns = self.reservoir.nodes * (self.readout.max_shift + 1)
            defaults["readout.keep"] = resolve_keep(None, columns)
        return defaults


ExperimentSource = Experiment | Mapping[str, Any] | str | os.PathLike[str] | None


def load_experiment(source: ExperimentSource, overrides: Overrides | None = None) -> Experiment:
    """From a TOML file, nested tables, or the defaults."""
    name = ""
    if source is None or isinstance(source, Mapping):
        values = overridden({}, flattened(source or {}))
    elif isinstance(source, Experiment):
        values = source.values()
    else:
        path = Path(source)
        values = _read_experiment_file(path)
        name = f"{path}, with the settings given" if overrides else str(path)
        for key, file in flattened(values).items():
            if key in FILE_KEYS and isinstance(file, str) and file:
                beside = path.absolute().parent / os.path.expanduser(file)  # noqa: PTH111
                values = overridden(values, {key: beside})
    return validate(Experiment, overridden(values, overrides or {}), name)


def _read_experiment_file(path: Path) -> dict[str, Any]:
    """Says what to do with the other files that people give in its place."""
    if str(path) in get_args(TaskName) and not path.exists():
        raise InputError(f"There is no file {path}. For that task, use --set task.name={path}.")
    if read_start(path).startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is HDF5, and an experiment is a TOML file. Analyse a recording with "
            "`labrc replay`; `labrc show` prints its experiment."
        )
    try:
        values = read_toml(path)
    except InputError as error:
        if path.suffix.lower() == ".toml":
            raise
        raise InputError(
            f"{error}\nIf it is data, not an experiment: `labrc import` takes measured states, "
            "and --set task.name=series --set task.file=FILE plays a series."
        ) from None
    own = Experiment.model_fields.keys() - {"knobs"}
    if values.keys() & {"awg", "scope", "loop", "black_box"} and not values.keys() & own:
        raise InputError(f"{path} describes a bench, not an experiment. Give it after --bench.")
    return values


def experiment_file_text(experiment: Experiment, path: Path, template: str = "") -> str:
    """What to save at `path`. The comments and order of a `template` file are kept."""
    import tomlkit

    wanted = flattened(experiment.values())
    for key in wanted.keys() & FILE_KEYS:
        file, folder = Path(wanted[key]).absolute(), path.absolute().parent
        inside = file.is_relative_to(folder)
        wanted[key] = file.relative_to(folder).as_posix() if inside else str(file)
    document = tomlkit.parse(template)
    present = flattened(document.unwrap())
    for key in [*wanted, *(present.keys() - wanted.keys())]:
        name, _, leaf = key.rpartition(".")
        table = document.setdefault(name, tomlkit.table()) if name else document
        if key not in wanted:
            del table[leaf]
        elif present.get(key) != wanted[key]:
            table[leaf] = wanted[key]
    return tomlkit.dumps(document)
