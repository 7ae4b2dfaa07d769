"""Rehearse a script on emulated instruments."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from labrc.api.arguments import PathLike, as_path, experiment_of, require_bench_source
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides


@contextmanager
def emulate(
    write_bench: PathLike,
    *,
    bench: BenchSource = "ideal",
    experiment: ExperimentSource = None,
    families: Mapping[str, str] | None = None,
    calibrated: bool = True,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Iterator[Path]:
    """Serve a simulated bench as SCPI instruments on loopback, until the block ends.

    Gives the path of the bench file that reaches them. `families` is as in `{"scope": "rigol"}`.
    Unless `calibrated`, the file says nothing of the loop.
    """
    path = as_path("write_bench", write_bench)
    require_bench_source(bench)
    loaded, overrides = experiment_of(experiment, settings)
    simulated = load_bench(bench, overrides)
    from labrc.bench.emulation import FAMILIES, emulated_bench, ignored_keys
    from labrc.storage import files

    if not isinstance(families, Mapping | None) or set(families or ()) - set(FAMILIES):
        raise InputError(
            f'families is {families!r:.80}. Give a dict, as in {{"scope": "rigol"}}, with keys '
            f"among {', '.join(FAMILIES)}."
        )
    files.require_writable(path, force=force)
    if ignored := ignored_keys(simulated):
        (progress or Progress()).warn(
            f"{', '.join(ignored)}: no effect, as an emulator has its model's memory and "
            "rates. Choose the model with --awg and --scope."
        )
    with emulated_bench(simulated, loaded, families, calibrated=calibrated) as (served, _):
        heading = "# Emulators, which listen only while `labrc emulate` runs.\n"
        files.write_text(path, heading + served.to_toml(), force=force)
        yield path
