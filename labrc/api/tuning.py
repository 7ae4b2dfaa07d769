"""Search for the operating point."""

from collections.abc import Callable, Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from labrc.analysis.rows import require_whole
from labrc.api.arguments import PathLike, as_names, as_path, experiment_of, paths_among
from labrc.api.benches import AnyBench, access_to
from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.progress import Progress
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides
from labrc.storage import files
from labrc.tuning import search
from labrc.tuning.results import Tuning
from labrc.views.progress_bars import shown


def tune(
    experiment: ExperimentSource = None,
    *,
    bench: AnyBench = "ideal",
    shots: int = 60,
    also: Collection[str] = (),
    output: PathLike | None = None,
    ranges: Mapping[str, tuple[float, float] | float] | None = None,
    method: str = "greedy",
    twin_shots: int = 0,
    min_consistency: float = 0.95,
    settings: Overrides | None = None,
    force: bool = False,
    on_trial: Callable[[Tuning], None] | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Find the point with the least error on held-out training rows, in at most `shots` shots.

    The result's `experiment` is ready to run, and is saved as `output` if that is given. `also`
    may name "mask" and "delay_nodes". `ranges` is as in `{"beta": (0.5, 1.5), "phi": 0.2}`, where
    one number holds a value fixed. With `twin_shots` the bench's twin is searched, and the bench
    only confirms. `on_trial` gets the search so far, after every point.
    """
    require_whole("shots", shots, 0)
    require_whole("twin_shots", twin_shots, 0)
    if not isinstance(ranges, Mapping | None):
        raise InputError(f'ranges is {ranges!r:.80}. Give a dict, as in {{"beta": (0.5, 1.5)}}.')
    access = access_to(bench)
    loaded, overrides = experiment_of(experiment, settings)
    loaded_bench = access._loaded(overrides)
    path = None if output is None else as_path("output", output)
    if path:
        files.require_apart(path, paths_among(access._source, *loaded.task.files))
    request = search.Search(
        shots=int(shots),
        method=method,
        also=[_key(name) for name in as_names("also", also)],
        ranges={_key(key): _ends(key, ends) for key, ends in (ranges or {}).items()},
        twin_shots=int(twin_shots),
        min_consistency=min_consistency,
    )
    with shown(progress) as progress:
        return search.tune(
            loaded,
            loaded_bench,
            request,
            output=path,
            template="".join(read_text(Path(file)) for file in paths_among(experiment)),
            force=force,
            open_session=access._session,
            on_trial=on_trial,
            progress=progress,
        )


def _key(text: str) -> str:
    return str(text).strip().removeprefix("reservoir.")


def _ends(key: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = (ends, ends) if isinstance(ends, Real) else ends
        return float(low), float(high)
    except (TypeError, ValueError):
        raise InputError(
            f"The range of {key} is {ends!r:.80}. Give (low, high), or one number to hold it fixed."
        ) from None
