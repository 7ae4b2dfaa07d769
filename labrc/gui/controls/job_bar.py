"""Start, Cancel and progress for a view's own long work, and the fields that feed it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QProgressBar, QSpinBox, QTreeWidget, QWidget
from PySide6.QtWidgets import QTreeWidgetItem as Item

from labrc.errors import InputError
from labrc.gui.controls.widgets import ElidedLabel, button, choose_path, configured, row, tooltip
from labrc.gui.work.jobs import Job, was_cancelled
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.settings.quantities import QuantityError, parse_quantity


class JobBar(QWidget):
    changed = Signal()
    """Its job has started or ended."""

    def __init__(
        self,
        workbench: Workbench,
        verb: str,
        start: Callable[[], object],
        options: Mapping[str, str],
        can_start: Callable[[], bool] | None = None,
    ) -> None:
        """`options` gives this view's words for the command line's, which messages name.

        By default it can start whenever the bench is free.
        """
        super().__init__()
        self._workbench, self._start, self._options = workbench, start, options
        self._can_start = can_start or (lambda: not workbench.jobs.bench_busy)
        self.job: Job | None = None
        self.show_problem: Callable[[Exception], object] = workbench.show_error
        self.start_button = button(verb, self._begin)
        self.cancel_button = button("Cancel", lambda: self.job.cancel() if self.job else None)
        self.status = ElidedLabel()
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedSize(110, 12)
        parts = (self.start_button, self.cancel_button, self._bar, self.status)
        self.setLayout(row(*parts, stretch=self.status))
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self.refresh)
        workbench.jobs.changed.connect(self.refresh)
        self.refresh()

    def follow(self, job: Job) -> None:
        """Show a job that has just been started, and its failure if it fails."""
        on_end = job.on_end

        def ended() -> None:
            self.job = None
            self._timer.stop()
            self.status.setText("Cancelled." if was_cancelled(job) else "")
            if on_end:
                on_end()
            self.changed.emit()

        self.job, job.on_end, job.on_error = job, ended, job.on_error or self.fail
        self._timer.start()
        self.refresh()
        self.changed.emit()

    def reworded(self, error: Exception) -> Exception:
        if not isinstance(error, InputError):
            return error
        return InputError(in_window_words(str(error), self._options))

    def fail(self, error: Exception) -> None:
        self.show_problem(self.reworded(error))

    def refresh(self) -> None:
        job = self.job
        self.start_button.setEnabled(job is None and self._can_start())
        self.cancel_button.setEnabled(job is not None)
        self._bar.setVisible(job is not None)
        if job:
            stage, done, total = job.step
            self.status.setText((stage or job.title) + (f", {done} of {total}" * (total > 1)))
            self._bar.setRange(0, total if total > 1 else 0)
            self._bar.setValue(done)

    def _begin(self) -> None:
        self._workbench.starting.emit()
        try:
            self._start()
        except InputError as error:
            self.fail(error)


class Entry(QLineEdit):
    """A field whose hint says what leaving it empty means."""

    def __init__(self, name: str, hint: str = "", tip: str = "") -> None:
        super().__init__(placeholderText=hint)
        configured(self, accessibleName=name, toolTip=tooltip(tip), minimumWidth=50)

    @property
    def typed(self) -> str | None:
        return self.text().strip() or None

    def number(self, unit: str = "") -> float | None:
        """With a `unit`, what is typed may have one too, as in 2 us."""
        if self.typed is None:
            return None
        try:
            return parse_quantity(self.typed, unit) if unit else float(self.typed)
        except QuantityError as error:
            raise InputError(f"{self.accessibleName()} {error}") from None
        except ValueError:
            raise InputError(
                f"{self.accessibleName()} is {self.typed!r}. Give a number, as in 0.5 or 2e-6."
            ) from None

    def path(self) -> Path | None:
        return None if self.typed is None else Path(self.typed).expanduser().absolute()

    def browser(self, start: Callable[[], Path], kinds: str = "") -> QWidget:
        """A button that fills this field with a file of those kinds, or with none a folder."""

        def chosen(path: Path) -> None:
            self.setText(str(path))
            self.editingFinished.emit()

        return button(
            "Choose…",
            lambda: choose_path(self, self.accessibleName(), start(), chosen, kinds=kinds),
        )


def count_box(value: int, most: int, tip: str) -> QSpinBox:
    return configured(QSpinBox(minimum=1, maximum=most), value=value, toolTip=tooltip(tip))


def choice_box(choices: Iterable[str] = (), current: str = "") -> QComboBox:
    """However long a choice is, it does not widen the window."""
    box = QComboBox(minimumContentsLength=9)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.addItems(list(choices))
    box.setCurrentText(current)
    return box


def offer(box: QComboBox, choices: Sequence[str]) -> None:
    """Replace the choices, and keep the current one if it is among them."""
    if list(choices) != [box.itemText(place) for place in range(box.count())]:
        current = box.currentText()
        box.clear()
        box.addItems(choices)
        box.setCurrentText(current)


def set_rows(table: QTreeWidget, rows: Sequence[Sequence[str]], widest: int = 220) -> None:
    """In place, so that the selection and the scroll position stay."""
    while table.topLevelItemCount() > len(rows):
        table.takeTopLevelItem(len(rows))
    table.addTopLevelItems([Item() for _ in rows[table.topLevelItemCount() :]])
    for number, texts in enumerate(rows):
        item = table.topLevelItem(number)
        for place, text in enumerate(texts):
            if item and item.text(place) != text:
                item.setText(place, text)
                item.setToolTip(place, tooltip(text))
    for place in range(table.columnCount() - 1):
        table.resizeColumnToContents(place)
        table.setColumnWidth(place, min(table.columnWidth(place), widest) + 10)
