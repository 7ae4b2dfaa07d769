"""What a search turns on this bench, and between which numbers."""

import re
from collections.abc import Collection
from functools import partial

from PySide6.QtWidgets import QCheckBox, QGridLayout, QWidget

from labrc.errors import InputError
from labrc.gui.controls.job_bar import Entry
from labrc.gui.controls.widgets import name_label
from labrc.gui.work.jobs import Newest
from labrc.gui.work.outputs import title_of
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.settings.quantities import parse_quantity
from labrc.tuning.space import KNOB, OPTIONAL, Range, searched_on, usual_ranges

_ACROSS = 3
_TIP = (
    "LOW..HIGH, or one number to hold it fixed. The grey range is used otherwise, and is cut to "
    "what the instruments can give."
)


class SearchRanges(QWidget):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.entries: dict[str, Entry] = {}
        self.also: dict[str, QCheckBox] = {}
        self._units: dict[str, str] = {}
        self._suggested_for: tuple[object, ...] = ()
        self._suggesting = Newest(workbench.jobs, "Finding the ranges", quiet=True)
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        for place in range(_ACROSS):
            self._grid.setColumnStretch(2 * place + 1, 1)

    def refresh(self) -> None:
        bench, experiment = self._workbench.bench, self._workbench.experiment
        keys = [*searched_on(bench), *(() if bench.black_box else ("delay_nodes",))]
        units = {key: bench.knob_specs[key].unit if key.startswith(KNOB) else "" for key in keys}
        if units != self._units:
            self._units = units
            self._lay_out()
        if (asked := (experiment, bench, self.ticked)) != self._suggested_for:
            self._suggested_for = asked
            self._suggesting.request(partial(_usual, *asked), self._suggest)

    def _lay_out(self) -> None:
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.entries = {key: Entry(f"The range of {key}", tip=_TIP) for key in self._units}
        self.also = {key: QCheckBox(key) for key in OPTIONAL if key in (*self._units, "mask")}
        for place, key in enumerate([*self.entries, "mask"]):
            line, across = divmod(place, _ACROSS)
            name = title_of(key) if key.startswith(KNOB) else key
            self._grid.addWidget(self.also.get(key) or name_label(name), line, 2 * across)
            if entry := self.entries.get(key):
                self._grid.addWidget(entry, line, 2 * across + 1)
                if box := self.also.get(key):
                    entry.setEnabled(False)
                    box.toggled.connect(entry.setEnabled)
        self.also["mask"].toggled.connect(self.refresh)

    def _suggest(self, usual: dict[str, Range]) -> None:
        for key, entry in self.entries.items():
            ends = "..".join(f"{end:.4g}" for end in usual.get(key, ()))
            entry.setPlaceholderText(f"{ends} {self._units[key]}".strip() if ends else "not known")

    @property
    def ticked(self) -> list[str]:
        return [key for key, box in self.also.items() if box.isChecked()]

    def typed(self) -> dict[str, Range]:
        return {
            key: _range(entry, self._units[key])
            for key, entry in self.entries.items()
            if entry.typed and entry.isEnabled()
        }


def _usual(
    experiment: Experiment, bench: Bench, also: Collection[str], progress: Progress
) -> dict[str, Range]:
    """Empty if no search could start, as on a loop that is not calibrated. Tune then says why."""
    from labrc.tuning.judging import training_part

    if experiment.reservoir.kind != "delay":
        return {}
    optional = {*also, *(() if bench.black_box else ("delay_nodes",))}
    try:
        return usual_ranges(training_part(experiment, progress), experiment, bench, optional)
    except InputError:
        return {}


def _range(entry: Entry, unit: str) -> Range:
    ends = [end.strip() for end in entry.text().split("..", 1)]
    # In 10..20 mA, the one unit is that of both ends.
    if (last := re.search(r"[^\W\d]+$", ends[-1])) and not ends[0][-1:].isalpha():
        ends[0] += f" {last[0]}"
    try:
        low, high = (
            parse_quantity(end, unit) if unit else float(end) for end in (ends[0], ends[-1])
        )
    except ValueError:
        raise InputError(
            f"{entry.accessibleName()} is {entry.typed!r}. Write it as in "
            f"{f'0.5..1.5 {unit}'.strip()}, or give one number."
        ) from None
    return low, high
