"""Acquire, save and analyse."""

from labrc.api.arguments import PathLike, as_path, experiment_of, paths_among
from labrc.api.benches import AnyBench, access_to
from labrc.progress import Progress
from labrc.runs import recorder, replaying
from labrc.runs.report import Report
from labrc.settings.experiment import Acquisition, ExperimentSource
from labrc.settings.toml_files import Overrides
from labrc.storage import files
from labrc.views.progress_bars import shown


def run(
    experiment: ExperimentSource = None,
    *,
    bench: AnyBench = "ideal",
    output: PathLike | None = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Acquire, save and analyse.

    `experiment` is a TOML file, nested dicts, or None for the paper's. `settings` overrides keys,
    as in `{"reservoir.nodes": 50, "bench.simulated.noise_v": 0}`. With no `output`, the recording
    gets a dated name in `recordings/`.
    """
    access = access_to(bench)
    loaded, bench_settings = experiment_of(experiment, settings)
    loaded_bench = access._loaded(bench_settings)
    with shown(progress) as progress:
        stimulus = recorder.prepare(loaded, loaded_bench, progress)
        path = recorder.default_output(loaded) if output is None else as_path("output", output)
        files.require_apart(path, paths_among(experiment, access._source, *loaded.task.files))
        files.require_hdf5_name(path)
        if loaded.reservoir.kind == "tanh" and (
            loaded_bench.name != "ideal" or bench_settings or loaded.acquisition != Acquisition()
        ):
            progress.warn(
                "The tanh network is computed exactly, so the bench and acquisition.* do not "
                "change its states."
            )
        recorder.check_output(stimulus, path, force=force, progress=progress)
        origin = recorder.origin_of(loaded_bench, loaded)
        with recorder.open_reservoir(loaded_bench, loaded, progress, access._session) as shoot:
            path = recorder.record(shoot, stimulus, origin, path, force=force, progress=progress)
        return replaying.analyse_saved(path, progress)
