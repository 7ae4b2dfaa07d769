"""A bench that is named and a bench that is open, behind one face."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from labrc.api.arguments import require_bench_source
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import Overrides

if TYPE_CHECKING:
    from labrc.bench.session import Session


class Access(ABC):
    """How a piece of work reaches its bench. Nothing here is public."""

    _source: BenchSource

    @abstractmethod
    def _loaded(self, overrides: Overrides, *, use_record: bool = True) -> Bench:
        """The bench's settings. No instrument is asked."""

    @abstractmethod
    def _session(
        self, bench: Bench, experiment: Experiment, progress: Progress
    ) -> AbstractContextManager["Session"]:
        """For one piece of work on what `_loaded` gave. It is left safe on every way out."""

    def _take_up_record(self) -> None:  # noqa: B027
        """A new calibration record was saved. A bench that is loaded for each call finds it."""


class _Named(Access):
    def __init__(self, source: BenchSource) -> None:
        require_bench_source(source)
        self._source = source

    def _loaded(self, overrides: Overrides, *, use_record: bool = True) -> Bench:
        return load_bench(self._source, overrides, use_record=use_record)

    def _session(
        self, bench: Bench, experiment: Experiment, progress: Progress
    ) -> AbstractContextManager["Session"]:
        from labrc.bench.session import open_bench

        return open_bench(bench, experiment, progress)


AnyBench = BenchSource | Access
"""A bench file, a built-in name, or what `open_bench` gave."""


def access_to(bench: AnyBench) -> Access:
    return bench if isinstance(bench, Access) else _Named(bench)
