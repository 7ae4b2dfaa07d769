"""Record a grid of settings."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from labrc.api.arguments import PathLike, as_path, experiment_of
from labrc.api.benches import AnyBench, access_to
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides, flattened
from labrc.sweeps.plan import plan_sweep
from labrc.sweeps.results import PointResult, Sweep
from labrc.sweeps.running import run_sweep
from labrc.views.progress_bars import shown


def sweep(
    experiment: ExperimentSource = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    bench: AnyBench = "ideal",
    output: PathLike,
    method: str = "greedy",
    workers: int | None = None,
    scheduler: str | None = None,
    settings: Overrides | None = None,
    force: bool = False,
    on_change: Callable[[Sweep], None] = lambda sweep: None,
    progress: Progress | None = None,
) -> Sweep:
    """Record every point of `vary`, as in `{"reservoir.beta": [0.4, 0.8]}`, in the folder `output`.

    The same call resumes a sweep. A point that fails is listed in the result's `failed`, and the
    others go on. `method` is the one that a heat map shows. `force` moves recordings of other
    settings aside. `on_change` gets the sweep so far, at the start and after every point.
    """
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            f"vary is {vary!r:.80}. Give keys and their values, as in "
            '{"reservoir.beta": [0.4, 0.8]}.'
        )
    grid = {key: _values(key, values) for key, values in flattened(vary).items()}
    access, folder = access_to(bench), as_path("output", output)
    loaded, overrides = experiment_of(experiment, settings)
    if both := sorted(grid.keys() & flattened(settings or {}).keys()):
        raise InputError(f"{both[0]} is both set and varied. Leave one out.")
    loaded_bench = access._loaded(overrides)
    with shown(progress) as progress:
        plan = plan_sweep(loaded, loaded_bench, grid, progress)
        waiting = tuple(PointResult(index=at.index, values=at.values) for at in plan.points)
        on_change(Sweep(folder=folder, source=loaded_bench.source, vary=plan.vary, points=waiting))
        return run_sweep(
            plan,
            folder,
            method=method,
            force=force,
            workers=workers,
            scheduler=scheduler,
            open_session=access._session,
            on_point=lambda _, sweep: on_change(sweep),
            progress=progress,
        )


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key} has the values {values!r:.80}. Give a list of one or more.")
    return list(values)
