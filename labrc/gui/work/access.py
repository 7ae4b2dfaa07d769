"""The window's bench, as the functions of `labrc.api` take one."""

from contextlib import AbstractContextManager

from labrc.api.benches import Access
from labrc.bench.session import Session
from labrc.bench.station import Station
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import Overrides, flattened


class StationAccess(Access):
    """Use it on the thread that owns the station."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._source = station.bench.path or station.bench

    def _loaded(self, overrides: Overrides, *, use_record: bool = True) -> Bench:
        assert not overrides, "The form has no key of the bench."
        return self._station.bench

    def _session(
        self, bench: Bench, experiment: Experiment, progress: Progress
    ) -> AbstractContextManager[Session]:
        return self._station.borrowed(experiment, progress)

    def _take_up_record(self) -> None:
        """Limits that were given with --set stay as they are."""
        bench = self._station.bench
        if bench.path:
            kept = {table: values for table, values in bench.values().items() if table != "loop"}
            self._station.take_up(load_bench(bench.path, flattened(kept)))
