"""Short experiments, and devices that note what they are told."""

from labrc.acquisition.shots import take_shot
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.settings.toml_files import split_overrides
from labrc.tasks.stimulus import make_stimulus
from labrc_simulator import loop_states

SHORT = {"task.washout": 100, "task.train": 600, "task.test": 300}


def set_up(settings=None, bench="ideal"):
    for_experiment, for_bench = split_overrides(SHORT | (settings or {}))
    return make_stimulus(load_experiment(None, for_experiment)), load_bench(bench, for_bench)


def shoot(settings=None, bench="ideal", warnings=None):
    stimulus, loaded = set_up(settings, bench)
    progress = Progress(on_warning=None if warnings is None else warnings.append)
    with open_bench(loaded, stimulus.experiment, progress) as session:
        return stimulus, take_shot(session, stimulus, progress)


def misfit(stimulus, states):
    """RMS distance from the loop equation after the washout, over the states' spread."""
    reservoir = stimulus.experiment.reservoir
    keys = ("beta", "phi", "rho", "filter_nodes", "delay_nodes")
    exact = loop_states(
        stimulus.inputs, stimulus.mask, **{key: getattr(reservoir, key) for key in keys}
    )[stimulus.rows.washout :]
    error = states[stimulus.rows.washout :] - exact
    return ((error**2).mean() / exact.var(axis=0).mean()) ** 0.5


def spy(monkeypatch, owner, method):
    """The arguments of every later call of a method."""
    calls, original = [], getattr(owner, method)

    def noted(self, *arguments, **keywords):
        calls.append(arguments[0] if len(arguments) == 1 else arguments or keywords)
        return original(self, *arguments, **keywords)

    monkeypatch.setattr(owner, method, noted)
    return calls
