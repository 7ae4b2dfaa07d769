"""What the bias lock did before each shot, live or in the recording on display."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import column
from labrc.gui.plots.plot import Plot, Series
from labrc.gui.work.jobs import Newest
from labrc.gui.work.runs import Runs
from labrc.gui.work.staleness import name_of, source_of
from labrc.gui.work.workbench import Workbench
from labrc.storage.recording import read_recording
from labrc.storage.shot import Value

_PLOTS = {
    "bias_lock_correction_v": ("Correction before each shot", "Correction (V)"),
    "bias_lock_null_v": ("Where the null was found", "Null (V)"),
    "bias_lock_error_rad": ("Error of φ before the correction", "Error (rad)"),
}
_Shots = dict[int, Mapping[str, Value]]


class BiasLockChart(Page):
    title = "Bias lock"

    def __init__(self, workbench: Workbench, runs: Runs) -> None:
        super().__init__(workbench, [workbench.measurement_changed, workbench.staleness_changed])
        self._runs, self._points = runs, runs.log.points
        self._live: _Shots = {}
        self._reading = Newest(workbench.jobs, "Reading the shots", quiet=True)
        self.plots = {
            key: Plot(workbench, title, "Shot", y_label, whole="x")
            for key, (title, y_label) in _PLOTS.items()
        }
        self.fill(column(*self.plots.values()))
        runs.log_changed.connect(self._collect)

    def _collect(self) -> None:
        """Seen or not, since the log holds only its last few shots."""
        if self._points is not self._runs.log.points:
            self._points, self._live = self._runs.log.points, {}
        for held in self._runs.log.held():
            details = held.shot(0).details
            if _PLOTS.keys() <= details.keys():
                self._live[held.live_number] = {key: details[key] for key in _PLOTS}
        self.invalidate()

    def refresh(self) -> None:
        shown = self.workbench.measurement
        if shown and (path := shown.path):
            self._reading.request(lambda _: _locked_shots(path), self._draw)
        else:
            self._reading.drop()
            self._draw(self._live)

    def _draw(self, shots: _Shots) -> None:
        self.show_hint(
            ""
            if shots
            else "The data on display was taken without the bias lock. Tick bias_lock in the "
            "experiment, then press Live, or Run with several repeats."
        )
        shown = self.workbench.measurement
        source = f"{name_of(shown)}  ·  {source_of(shown)}" if shown else ""
        for key, plot in self.plots.items():
            values = [float(details[key]) for details in shots.values()]
            plot.source = partial(str, source)
            plot.dim(bool(self.workbench.stale))
            plot.draw([Series(key, list(shots), values, symbol="o")])


def _locked_shots(path: Path) -> _Shots:
    shots = enumerate(read_recording(path).shot_details, 1)
    return {number: details for number, details in shots if _PLOTS.keys() <= details.keys()}
