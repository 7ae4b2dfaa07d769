"""Run and replay: what the command line, the window and users' scripts all call."""

import os
from pathlib import Path

from labrc.progress import Progress
from labrc.runs.replaying import analyse_saved, reconsidered, replay
from labrc.runs.report import Report
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import Acquisition, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, split_overrides
from labrc.storage import files

__all__ = ["analyse_saved", "reconsidered", "replay", "run"]


def run(
    experiment: ExperimentSource = None,
    *,
    bench: BenchSource = "ideal",
    output: str | os.PathLike[str] | None = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Acquire, save and analyse.

    `experiment` is a TOML file, nested dicts, or None for the paper's. `settings` overrides keys,
    as in `{"reservoir.nodes": 50, "bench.simulated.noise_v": 0}`. With no `output`, the recording
    gets a dated name in `recordings/`.
    """
    # Replay needs none of the acquisition code, which is slow to load.
    from labrc.runs import recorder

    progress = progress or Progress()
    experiment_settings, bench_settings = split_overrides(settings)
    loaded = load_experiment(experiment, experiment_settings)
    loaded_bench = load_bench(bench, bench_settings)
    stimulus = recorder.prepare(loaded, loaded_bench, progress)
    path = recorder.default_output(loaded) if output is None else Path(output)
    named = [source for source in (experiment, bench) if isinstance(source, str | os.PathLike)]
    files.require_apart(path, [*named, loaded.task.file])
    files.require_hdf5_name(path)
    if loaded.reservoir.kind == "tanh" and (
        loaded_bench.name != "ideal" or bench_settings or loaded.acquisition != Acquisition()
    ):
        progress.warn(
            "The tanh network is computed exactly, so the bench and acquisition.* do not change "
            "its states."
        )
    recorder.check_output(stimulus, path, force=force, progress=progress)
    origin = recorder.origin_of(loaded_bench, loaded)
    with recorder.open_reservoir(loaded_bench, loaded, progress) as shoot:
        path = recorder.record(shoot, stimulus, origin, path, force=force, progress=progress)
    return analyse_saved(path, progress)
