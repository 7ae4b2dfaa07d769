"""Accuracy on Japanese Vowels and spoken digits, by the settings in data/, on `realistic`.

The data is not part of the project. It is looked for where data/*.toml say to put it, and then in
../shared/samples/sequences.
"""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from reservoirpy.nodes import Reservoir

from benchmarks.harness import Figure
from labrc.analysis import Analysis
from labrc.analysis.sequence_results import SequenceCurves, SequenceResult
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.report import analyse_states
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment, load_experiment
from labrc.tasks.stimulus import Stimulus, for_reservoir, make_stimulus

DATA = Path(__file__).resolve().parents[1] / "data"
SEEDS = range(1, 11)
KEEPS = (10, 20, 40, 100)
SELECTING = ("rrqr", "greedy", "random")
TARGETS_PERCENT = {"digits": 97, "vowels": 98}
# ReservoirPy's leak rate and input scaling, of which validation picks one pair.
RIVAL_GRID = tuple(itertools.product((0.1, 0.3, 0.6, 1.0), (0.03, 0.1, 0.3, 1.0)))


def experiment_of(name: str) -> Experiment | None:
    experiment = load_experiment(DATA / f"{name}.toml")
    for folder in (DATA, DATA.parents[1] / "shared" / "samples" / "sequences"):
        train, test = (folder / Path(file).relative_to(DATA) for file in experiment.task.files)
        if train.exists():
            return experiment.changed({"task.file": train, "task.test_file": test})
    return None


def shot(stimulus: Stimulus, bench: str) -> np.ndarray:
    with recorder.open_reservoir(load_bench(bench), stimulus.experiment, Progress()) as shoot:
        return shoot(stimulus).states


def scored(states: np.ndarray, stimulus: Stimulus, method: str, shift: int = 0) -> SequenceResult:
    stimulus = replace(
        stimulus, experiment=stimulus.experiment.changed({"readout.max_shift": shift})
    )
    (result,) = analyse_states(states, stimulus, methods=[method], curves=False).results
    assert isinstance(result, SequenceResult)
    return result


def rival_states(stimulus: Stimulus, leak: float, scaling: float) -> np.ndarray:
    """Each sequence from a state of zero. The rests stay zero."""
    nodes, seed = len(stimulus.mask), stimulus.experiment.seed
    reservoir = Reservoir(nodes, lr=leak, sr=0.9, input_scaling=scaling, seed=seed)
    states, sequences = np.zeros((len(stimulus.inputs), nodes)), stimulus.sequences
    assert sequences
    for rows in map(sequences.rows_of, range(len(sequences))):
        states[rows] = reservoir.run(stimulus.inputs[rows])
        reservoir.reset()
    return states


def with_shuffled_labels(stimulus: Stimulus) -> Stimulus:
    """Within each part, so that training stays balanced and the commonest class is no guess."""
    sequences, random = stimulus.sequences, np.random.default_rng(stimulus.experiment.seed)
    assert sequences
    labels = sequences.labels.copy()
    for part in (sequences.training, sequences.testing):
        labels[part] = random.permutation(labels[part])
    return replace(stimulus, sequences=replace(sequences, labels=labels))


def mean_accuracy(
    work: str, against: str, results: Sequence[SequenceResult], **bounds: float
) -> Figure:
    each = 100 * np.array([result.accuracy for result in results])
    return Figure(
        work=work,
        against=against,
        value=float(each.mean()),
        unit="%",
        detail=f"{each.mean():.2f} over {len(each)} seeds: {each.min():.1f} to {each.max():.1f}",
        at_least=bounds.get("at_least"),
        at_most=bounds.get("at_most"),
    )


def keep_figures(name: str, analyses: Sequence[Analysis]) -> Iterator[Figure]:
    curves = [one for each in analyses if isinstance(one := each.curves["class"], SequenceCurves)]
    for method in SELECTING:
        each = 100 * np.array([one.accuracy[method] for one in curves])
        errors = each.std(axis=0, ddof=1) / np.sqrt(len(each))
        points = zip(KEEPS, each.mean(axis=0), errors, strict=True)
        yield Figure(
            work=f"{name}, {method}",
            against=f"accuracy at keep {KEEPS[0]}",
            value=float(each[:, 0].mean()),
            unit="%",
            detail="; ".join(f"{keep}: {mean:.1f} +- {error:.1f}" for keep, mean, error in points),
        )


def set_figures(name: str, experiment: Experiment) -> Iterator[Figure]:
    read, shift = make_stimulus(experiment), int(experiment.readout.max_shift)
    stimuli = [for_reservoir(read, experiment.changed({"seed": seed})) for seed in SEEDS]
    own, shuffled, analyses = [], [], []
    alone: dict[int, list[SequenceResult]] = {0: [], shift: []}
    for stimulus in stimuli:
        states = shot(stimulus, "realistic")
        own.append(scored(states, stimulus, "unshifted"))
        shuffled.append(scored(states, with_shuffled_labels(stimulus), "unshifted"))
        for longest, results in alone.items():
            results.append(scored(states, stimulus, "input_only", longest))
        analyses.append(analyse_states(states, stimulus, methods=SELECTING, curves=KEEPS))
    yield mean_accuracy(f"{name}, unshifted", "test", own, at_least=TARGETS_PERCENT[name])
    for longest, results in alone.items():
        yield mean_accuracy(f"{name}, input_only", f"shifts up to {longest}", results)
    assert read.sequences
    chance = 100 / len(read.sequences.classes)
    bounds = {"at_least": round(chance - 3, 1), "at_most": round(chance + 3, 1)}
    yield mean_accuracy(f"{name}, labels shuffled", f"chance, {chance:.1f}%", shuffled, **bounds)
    yield from keep_figures(name, analyses)

    def rival(stimulus: Stimulus, pair: tuple[float, float]) -> SequenceResult:
        return scored(rival_states(stimulus, *pair), stimulus, "unshifted")

    best = min(RIVAL_GRID, key=lambda pair: rival(stimuli[0], pair).validation_nrmse)
    against = "ReservoirPy at the same size, leak {} and input scaling {}".format(*best)
    yield mean_accuracy(name, against, [rival(stimulus, best) for stimulus in stimuli])


def reordering_figure(experiment: Experiment) -> Figure:
    """The lines of the test file, backwards."""
    head, mark, body = Path(experiment.task.files[1]).read_text("utf-8").partition("@data\n")
    with tempfile.TemporaryDirectory() as folder:
        backwards = Path(folder) / "backwards.ts"
        backwards.write_text(head + mark + "\n".join(body.splitlines()[::-1]), "utf-8")
        pair = map(make_stimulus, (experiment, experiment.changed({"task.test_file": backwards})))
        first, second = (scored(shot(one, "ideal"), one, "unshifted").scores for one in pair)
    assert first is not None
    assert second is not None
    return Figure(
        work="vowels on ideal, test sequences reordered",
        against="answers that change",
        value=np.count_nonzero(first.argmax(axis=1) != second[::-1].argmax(axis=1)),
        unit=f"of {len(first)}",
        at_most=0,
        detail=f"no score moves by more than {np.abs(first - second[::-1]).max():.1e}",
    )


def measure() -> Iterator[Figure]:
    for name in TARGETS_PERCENT:
        if not (experiment := experiment_of(name)):
            print(f"classes: {name} is skipped. data/{name}.toml says where to get its data.")
            continue
        yield from set_figures(name, experiment)
        if name == "vowels":
            yield reordering_figure(experiment)
