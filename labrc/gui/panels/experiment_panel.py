"""The experiment's form, and the file behind it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pydantic.fields import FieldInfo
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QScrollArea

from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.gui.controls.form import Form
from labrc.gui.controls.widgets import ask, choose_path
from labrc.gui.work.workbench import Workbench
from labrc.settings.bench import LOOP_ONLY_KEYS
from labrc.settings.experiment import Experiment, experiment_file_text, load_experiment
from labrc.settings.section import SettingsError
from labrc.settings.toml_files import Overrides, flattened, overridden, parse_toml
from labrc.storage import files
from labrc.tasks.stimulus import stated_rows, with_rows

KINDS = "Experiments (*.toml);;All files (*)"
_KNOB = FieldInfo(annotation=float, default=None, description="One of the bench's own knobs")


class ExperimentPanel(QScrollArea):
    file_changed = Signal()
    """Its path has changed, or whether it has unsaved edits."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._workbench = workbench
        self.path: Path | None = None
        self._saved = workbench.experiment
        self.form = Form(Experiment)
        self.setWidget(self.form)
        self.setMinimumWidth(self.form.minimumSizeHint().width() + 20)
        self.form.edited.connect(self._read_form)
        workbench.experiment_wanted.connect(self._read_form)
        workbench.experiment_changed.connect(self._fill_form)
        workbench.bench_changed.connect(self._follow_bench)
        workbench.message.connect(self._blame)
        workbench.starting.connect(self._absolve)
        self._reading = False
        self._fill_form()

    @property
    def modified(self) -> bool:
        return self._workbench.experiment != self._saved

    def load(self, path: Path | None, settings: Overrides | None = None) -> None:
        """With no path, the paper's experiment."""
        experiment = load_experiment(path, settings)
        try:
            self._saved = load_experiment(path) if settings else experiment
        except InputError:
            # The file is valid only with the settings, so they count as edits.
            self._saved = load_experiment(None)
        self.path = path and path.absolute()
        self._workbench.set_experiment(experiment)

    def open(self, path: Path | None) -> None:
        self._unless_unsaved(lambda: self.load(path))

    def adopt(self, experiment: Experiment) -> None:
        """Replace the experiment with one that has no file."""

        def replace() -> None:
            self.path, self._saved = None, load_experiment(None)
            self._workbench.set_experiment(experiment)

        self._unless_unsaved(replace)

    def take_sequences(self, paths: Sequence[Path]) -> None:
        """Make them the task. Of two files, that with "test" in its name is for testing."""
        tests = [path for path in paths if "test" in path.stem.lower()] if len(paths) > 1 else []
        training = [path for path in paths if path not in tests]
        if len(training) != 1 or len(tests) > 1:
            raise InputError(
                "Give one file of sequences, or a pair such as a_TRAIN.ts and a_TEST.ts. For "
                "other names, fill in task.file and task.test_file."
            )
        named = zip(("task.file", "task.test_file"), training + tests, strict=False)
        values = self._workbench.experiment.values() | {"task": {"name": "sequences"}}
        files_of_task = {key: path.absolute() for key, path in named}
        self._workbench.set_experiment(load_experiment(values, files_of_task))
        self._workbench.note(f"The task is now {training[0].name}. Press Run.")

    def _unless_unsaved(self, replace: Callable[[], None]) -> None:
        def go() -> None:
            with self._workbench.errors_shown():
                replace()

        if self.modified:
            ask(self, "The experiment has changes that are not saved.", "Discard them", go)
        else:
            go()

    def choose_file(self) -> None:
        start = self.path.parent if self.path else Path.cwd()
        choose_path(self, "Open an experiment", start, self.open, kinds=KINDS)

    def save(self) -> None:
        if self.path:
            self._write(self.path)
        else:
            self.save_as()

    def save_as(self) -> None:
        start = self.path or Path.cwd() / "experiment.toml"
        choose_path(self, "Save the experiment", start, self._write, kinds=KINDS, save=True)

    def _write(self, path: Path) -> None:
        with self._workbench.errors_shown():
            experiment, template = self._workbench.checked_experiment(), ""
            if self.path and self.path.is_file():
                template = read_text(self.path).replace("\u00a0", " ")
                parse_toml(template, str(self.path))
            files.write_text(path, experiment_file_text(experiment, path, template), force=True)
            self.path, self._saved = path, experiment
            self._workbench.note(f"Saved {path.name}")
            self.file_changed.emit()

    def _fill_form(self) -> None:
        experiment = self._workbench.experiment
        if not self._reading:
            self._offer_knobs()
            self.form.set_values(flattened(experiment.model_dump()))
            self._mark_what_applies(experiment)
            self.form.show_state({})
        if experiment.task.name != "series":
            experiment = with_rows(experiment, stated_rows(experiment.task))
        defaults = flattened(experiment.resolved().values())
        for name, knob in self._workbench.bench.knobs.items():
            usual = f"{knob.min:g} to {knob.max:g}" if knob.default is None else knob.default
            defaults.setdefault(f"knobs.{name}", usual)
        for key, field in self.form.fields.items():
            if field.value is None:
                field.suggest(defaults.get(key))
        self.file_changed.emit()

    def _follow_bench(self) -> None:
        self._offer_knobs()
        if self._workbench.form_error:
            self._read_form()
        else:
            self._fill_form()

    def _offer_knobs(self) -> None:
        bench = self._workbench.bench
        self.form.fields["reservoir.rho"].unit = "" if bench.black_box else "rad"
        for name in (*bench.knobs, *self._workbench.experiment.knobs):
            key = f"knobs.{name}"
            field = self.form.fields.get(key) or self.form.add_field(key, _KNOB)
            field.unit = bench.knob_specs[key].unit if name in bench.knobs else ""

    def _mark_what_applies(self, experiment: Experiment) -> None:
        bench = self._workbench.bench
        for key, field in self.form.fields.items():
            table, _, name = key.partition(".")
            if table == "knobs":
                # One that this bench lacks stays in sight until it is emptied.
                is_wanted = name in bench.knobs or field.value is not None
                field.applies = is_wanted and experiment.reservoir.kind == "delay"
            elif bench.black_box and key in LOOP_ONLY_KEYS:
                # So does a changed value that this bench would warn of.
                field.applies = experiment.applies(key) and not field.is_default
            else:
                field.applies = experiment.applies(key)
        has_sequences = experiment.task.name == "sequences"
        for key in ("task.train", "task.test"):
            self.form.fields[key].unit = "seq." if has_sequences else "rows"
        for key in ("task.file", "task.test_file"):
            self.form.fields[key].offer_folder(has_sequences)

    def _read_form(self) -> None:
        # Hiding the field that has the focus makes it report an edit of its own.
        if self._reading:
            return
        self._reading = True
        try:
            self._take_values()
        finally:
            self._reading = False

    def _take_values(self) -> None:
        workbench, old = self._workbench, self._workbench.experiment
        typed = overridden({}, {key: field.value for key, field in self.form.fields.items()})
        # Which keys apply must be known even while some value is wrong.
        self._mark_what_applies(
            old.model_copy(
                update={
                    name: getattr(old, name).model_copy(update=table)
                    for name, table in typed.items()
                    if isinstance(table, dict) and name != "knobs"
                }
            )
        )
        try:
            new = load_experiment(None, self.form.values())
        except SettingsError as error:
            workbench.form_error = error
            self.form.show_state(error.problems)
            return
        if new == old and not workbench.form_error:
            return
        workbench.set_experiment(new)
        workbench.starting.emit()
        shown = workbench.measurement
        if new.readout != old.readout and shown and not shown.replayed:
            with workbench.errors_shown():
                readout = flattened(new.readout.model_dump(), "readout.")
                applies = shown.stimulus.experiment.applies
                workbench.reanalyse({key: one for key, one in readout.items() if applies(key)})

    def _absolve(self) -> None:
        if not self._workbench.form_error:
            self.form.show_state({})

    def _blame(self, level: str, text: str) -> None:
        """A refusal that begins with a key, such as a limit of the bench, is shown there too."""
        key = text.partition(" ")[0]
        if key in self.form.fields and not self._workbench.form_error:
            self.form.show_state({key: text})
            self.ensureWidgetVisible(self.form.fields[key].editor)
