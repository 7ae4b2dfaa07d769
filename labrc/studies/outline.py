"""Which parts a request for a study has, and on which experiments."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import h5py

from labrc.analysis.checks import candidate_shifts
from labrc.analysis.rows import require_whole
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs.replaying import reconsidered
from labrc.settings.bench import Bench
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened, split_overrides
from labrc.storage.recording import read_recording
from labrc.studies.claims import SYSTEMS
from labrc.studies.mask import plan_mask
from labrc.studies.shifts import DEFAULT_SIZES, plan_max_shift, plan_shifts, plan_sizes
from labrc.studies.trials import Plan, checked_keeps, resized, varied, with_each_mask
from labrc.studies.workspace import Workspace
from labrc.tasks.stimulus import Stimulus, check_readout, make_stimulus, stated_rows, with_rows

STUDIES = ("shifts", "mask", "max-shift", "paper")
_MOST_MASKS = 1000
_PAPER_MASKS = 20
_PAPER_RIDGE = 1e-6
_PAPER_LARGE_NODES = 100


@dataclass(frozen=True)
class Request:
    """The arguments of `run_study` that say what to measure."""

    name: str
    experiment: ExperimentSource
    settings: Overrides
    masks: int | None
    bench: BenchSource | None
    keeps: Sequence[int] | None
    sizes: Sequence[int] | None

    def __post_init__(self) -> None:
        if self.name not in STUDIES:
            raise InputError(f"There is no study {self.name!r}. Choose {', '.join(STUDIES)}.")
        for option, value, studies in (
            ("--bench", self.bench, ["shifts"]),
            ("--keep", self.keeps, ["shifts"]),
            ("a recording", self.recording, ["shifts"]),
            ("--sizes", self.sizes, ["max-shift", "paper"]),
        ):
            if value is not None and self.name not in studies:
                raise InputError(
                    f"The study {self.name} does not take {option}. "
                    f"Leave it out, or run the study {' or '.join(studies)}."
                )
        if self.masks is not None:
            require_whole("--masks", self.masks, 1)
            if self.masks > _MOST_MASKS:
                raise InputError(f"--masks is {self.masks}. Give {_MOST_MASKS} or fewer.")
        for option, values in (("--keep", self.keeps), ("--sizes", self.sizes)):
            for number in values or ():
                require_whole(f"A value of {option}", number, 1)

    @property
    def recording(self) -> Path | None:
        if not isinstance(self.experiment, str | os.PathLike):
            return None
        path = Path(self.experiment)
        with suppress(OSError):
            if path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path):
                return path
        return None


@dataclass(frozen=True)
class Outline:
    """All that is known before the work starts, and so the name of every file."""

    planners: dict[str, Callable[[str], Plan]]
    """By the name of a part, which each is given."""
    recordings: dict[str, Path] = field(default_factory=dict)
    """The name that each will be saved by, and where it waits until then."""
    notes: list[str] = field(default_factory=list)


def outline_of(request: Request, workspace: Workspace, progress: Progress) -> Outline:
    if request.recording:
        return _on_recording(request, request.recording, progress)
    experiment, bench = _loaded(request)
    _refuse_sequences(experiment)
    masks = _mask_count(request.masks, experiment)
    if request.name == "paper":
        return _paper(experiment, masks, request.sizes or DEFAULT_SIZES, progress)
    stimulus = make_stimulus(experiment, progress)
    if request.name == "mask":
        return Outline({"mask": partial(plan_mask, stimulus=stimulus, masks=masks)})
    check_readout(stimulus)
    if request.name == "max-shift":
        return _max_shift(stimulus, masks, request.sizes, progress)
    stimuli = with_each_mask(stimulus, masks)
    if bench:
        return _on_bench(stimuli, bench, request.keeps, workspace, progress)
    shifts = partial(plan_shifts, stimuli=stimuli, keeps=request.keeps, progress=progress)
    return Outline({"shifts": shifts})


def _refuse_sequences(experiment: Experiment) -> None:
    if experiment.task.name == "sequences":
        raise InputError(
            "The studies follow the paper, whose tasks are series. For sequences, `labrc run` "
            "draws accuracy against keep, and `labrc sweep --vary seed=1..20` tries many masks."
        )


def _loaded(request: Request) -> tuple[Experiment, Bench | None]:
    """The experiment, with the paper's values for the keys that were not stated."""
    settings, bench_settings = split_overrides(request.settings)
    source = request.experiment
    if isinstance(source, Experiment):
        source = source.model_dump(exclude_unset=True, exclude_none=True)
    experiment = load_experiment(source, settings)
    bench = None if request.bench is None else load_bench(request.bench, bench_settings)
    if bench and experiment.reservoir.kind == "tanh":
        raise InputError('reservoir.kind "tanh" runs in software. Leave --bench out.')
    unused = [f"bench.{key}" for key in bench_settings]
    if experiment.reservoir.kind == "delay" and experiment.acquisition.sample_at != 1:
        unused.append("acquisition.sample_at")
    if unused and not bench:
        raise InputError(
            f"{', '.join(unused)} would have no effect, as the study solves the loop's equation "
            "with no bench. Remove it, or run the study shifts with --bench."
        )
    unstated: dict[str, float] = {}
    measured = bench is not None and bench.source == "instruments"
    if "ridge" not in experiment.readout.model_fields_set and not measured:
        unstated["readout.ridge"] = _PAPER_RIDGE
    if request.name == "mask" and "nodes" not in experiment.reservoir.model_fields_set:
        unstated["reservoir.nodes"] = _PAPER_LARGE_NODES
    return experiment.changed(unstated), bench


def _mask_count(masks: int | None, experiment: Experiment) -> int:
    if not isinstance(experiment.reservoir.mask, list):
        return masks or _PAPER_MASKS
    if masks not in (None, 1):
        raise InputError(
            f"reservoir.mask lists one mask, and --masks is {masks}. "
            'Leave --masks out, or set reservoir.mask to "uniform" or "binary".'
        )
    return 1


def _on_recording(request: Request, path: Path, progress: Progress) -> Outline:
    if request.bench is not None or request.masks not in (None, 1):
        raise InputError(
            f"{path} holds the states of one mask. Leave --bench and --masks out, or give an "
            "experiment file."
        )
    progress.step("Reading the recording")
    recording = read_recording(path)
    _refuse_sequences(recording.experiment)
    shifts = partial(
        plan_shifts,
        stimuli=[reconsidered(recording.stimulus, request.settings)],
        keeps=request.keeps,
        progress=progress,
        states=[recording.states],
        source=recording.origin.source,
    )
    return Outline({"shifts": shifts}, notes=[f"The states are those of {path.name}."])


def _on_bench(
    stimuli: list[Stimulus],
    bench: Bench,
    keeps: Sequence[int] | None,
    workspace: Workspace,
    progress: Progress,
) -> Outline:
    first = stimuli[0].experiment
    longest = candidate_shifts(
        first.reservoir.nodes, stimuli[0].rows, first.readout.max_shift, first.readout.keep
    )[-1]
    checked_keeps(keeps or (), stimuli[0], longest)
    # Each recording states its mask, as the seed that made the input would draw another.
    played = [
        replace(stimulus, experiment=first.changed({"reservoir.mask": stimulus.mask}))
        for stimulus in stimuli
    ]
    paths = workspace.recording_paths(played, bench)

    def shifts(name: str) -> Plan:
        workspace.record(dict(zip(paths, played, strict=True)), bench)
        states = [read_recording(path).states for path in paths]
        return plan_shifts(name, stimuli, keeps, progress, states=states, source=bench.source)

    recordings = {f"mask-{number:02}.h5": path for number, path in enumerate(paths, 1)}
    return Outline({"shifts": shifts}, recordings, [f"Recorded on the bench {bench.name}."])


def _max_shift(
    stimulus: Stimulus, masks: int, sizes: Sequence[int] | None, progress: Progress
) -> Outline:
    outline = Outline({"max-shift": partial(plan_max_shift, stimulus=stimulus, masks=masks)})
    if not isinstance(stimulus.experiment.reservoir.mask, list):
        outline.planners["sizes"] = partial(
            plan_sizes,
            stimulus=stimulus,
            masks=masks,
            sizes=sizes or DEFAULT_SIZES,
            progress=progress,
        )
    elif sizes:
        raise InputError("reservoir.mask lists values, which fit one size. Leave --sizes out.")
    else:
        outline.notes.append("reservoir.mask lists values, so no other size was tried.")
    return outline


def _paper(experiment: Experiment, masks: int, sizes: Sequence[int], progress: Progress) -> Outline:
    reservoir = experiment.reservoir
    random_loop = reservoir.kind == "delay" and not isinstance(reservoir.mask, list)
    if experiment.task.name not in SYSTEMS or not random_loop:
        raise InputError(
            "The study paper chooses its own tasks, reservoirs and masks. Leave task.name, "
            "reservoir.kind and reservoir.mask out, or run the study shifts, mask or max-shift."
        )
    network = dict.fromkeys(f"reservoir.{key}" for key in type(reservoir).model_fields) | {
        "reservoir.kind": "tanh",
        "reservoir.nodes": _PAPER_LARGE_NODES,
        "reservoir.mask": reservoir.mask,
        "reservoir.mask_fraction": reservoir.mask_fraction,
    }
    by_kind: dict[str, dict[str, Callable[[str], Plan]]] = {}
    for system in SYSTEMS:
        loop = make_stimulus(
            experiment.changed({"task.name": system, "readout.keep": None}), progress
        )
        large = varied(loop, resized(reservoir, _PAPER_LARGE_NODES))
        shifts = partial(plan_shifts, keeps=None, progress=progress)
        planners: dict[str, Callable[[str], Plan]] = {
            "loop": partial(shifts, stimuli=with_each_mask(loop, masks)),
            "tanh": partial(shifts, stimuli=with_each_mask(varied(loop, network), masks)),
            "mask": partial(plan_mask, stimulus=large, masks=masks),
            **_max_shift(loop, masks, sizes, progress).planners,
        }
        for kind, planner in planners.items():
            by_kind.setdefault(kind, {})[f"{kind}-{system}"] = planner
    return Outline(
        {name: planner for parts in by_kind.values() for name, planner in parts.items()},
        notes=_paper_notes(experiment, masks),
    )


def _paper_notes(experiment: Experiment, masks: int) -> list[str]:
    notes = [
        "Simulated results beside those stated by Hart, Sorrentino and Carroll "
        "(arXiv:2211.17095). A pair of figures is prediction / observer."
    ]
    usual = load_experiment(None, {"readout.ridge": _PAPER_RIDGE})
    theirs, ours = (
        flattened(with_rows(one, stated_rows(one.task)).unresolved().values())
        for one in (usual, experiment.changed({"task.name": None, "readout.keep": None}))
    )
    changed = [f"{key} = {value}" for key, value in ours.items() if theirs.get(key) != value]
    if changed := changed + [f"{masks} mask(s)"] * (masks != _PAPER_MASKS):
        notes.append(f"These settings are not the usual ones: {', '.join(changed)}.")
    return notes
