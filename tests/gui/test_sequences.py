import numpy as np
import pytest

import labrc
from labrc.gui.plots.export import export
from tests.gui.test_import import dialog_of, press_import
from tests.gui.test_procedures import add_sweep
from tests.gui.user import rows_of
from tests.sequences import made

NAMES = ("<b>up</b>", "=down", "007")
ITEMS = [
    (frames + np.sin(7 * number), label)
    for number, (frames, label) in enumerate(made.examples((10, 10, 10), NAMES))
]


def shown_plots(page):
    names = ("output", "residual", "confusion", "answers", "curves", "accuracy")
    return [name for name in names if getattr(page, name).isVisible()]


def test_from_the_form_to_the_confusion_matrix(user, tmp_path):
    window, fields = user.window, user.fields
    assert not fields["readout.pooling"].applies
    user.type("task.name", "sequences")
    assert (fields["readout.pooling"].applies, fields["task.washout"].applies) == (True, False)
    for key, text in (("task.train", "21"), ("task.test", ""), ("task.input", "c0,c1")):
        user.type(key, text)
    user.type("task.file", str(made.write_long(tmp_path / "a.csv", ITEMS)))
    user.run()
    report = labrc.replay(user.recordings[0])
    for page in (window.trace, window.states, window.columns, window.results):
        user.look_at(page)
    assert shown_plots(window.results) == ["confusion", "accuracy"]
    assert [row["Accuracy"] for row in rows_of(window.error_panel.methods)] == [
        f"{result.accuracy:.1%}" for result in report.results
    ]
    confusion, wanted = window.results.confusion, report.result("class", "rrqr").confusion
    assert sum(int(numeral.toPlainText()) for numeral in confusion.numerals) == 9
    assert confusion.reading_at(2, 1) == f"'<b>up</b>' taken for '=down': {wanted[1, 2]}"
    export(confusion, tmp_path / "matrix.csv")
    user.wait()
    rows = made.read_rows(tmp_path / "matrix.csv")
    assert [row["true class"] for row in rows] == ["007", "<b>up</b>", "'=down"]
    assert [int(row["answer:007"]) for row in rows] == wanted[:, 0].tolist()

    user.type("readout.pooling", "last")
    user.wait()
    assert user.workbench.measurement.analysis.results[0].pooling == "last"
    assert not user.messages


@pytest.mark.slow
def test_dropped_files_become_the_task_and_the_page_follows_the_kind_of_answer(user, tmp_path):
    items = [(frames, round(frames.mean(), 3)) for frames, _ in ITEMS]
    parts = (("a_TEST.ts", items[::3]), ("a_TRAIN.ts", items[1::3] + items[2::3]))
    user.drop(*(made.write_ts(tmp_path / name, part, "targetLabel") for name, part in parts))
    assert user.fields["task.test_file"].value.endswith("a_TEST.ts")
    user.go_live(1)
    user.press("live")
    user.until(lambda: user.workbench.measurement and user.workbench.measurement.analysis)
    user.wait()
    assert shown_plots(user.look_at(user.window.results)) == ["answers", "curves"]
    user.type("task.name", "sine_square")
    user.run()
    assert shown_plots(user.window.results) == ["output", "confusion", "curves"]
    user.type("task.name", "mackey_glass")
    user.run()
    assert shown_plots(user.window.results) == ["output", "residual", "curves"]
    assert not user.messages


@pytest.mark.slow
def test_sequences_are_imported_swept_and_compared(start, tmp_path):
    path = made.write_long(tmp_path / "a.csv", ITEMS)
    user = start(settings=made.SMALL | {"task.file": path})
    user.drop(path)
    for role, text in {"States": "c1", "Input": "c0", "Sequence": "sequence"}.items():
        user.type(dialog_of(user).tables.columns[role], text, enter=False)
    user.workbench.set_experiment(user.workbench.experiment.changed({"readout.keep": 2}))
    press_import(user)
    imported = user.workbench.measurement
    assert imported.stimulus.sequences.classes == ("007", "<b>up</b>", "=down")

    page = user.look_at(user.window.sweeps)
    add_sweep(user, "line", "reservoir.beta=0.5,0.8")
    user.wait()
    page.refresh()
    wanted = page.entry.sweep.grid("class", page.method.currentText(), accuracy=True)
    assert [row["Accuracy"] for row in rows_of(page.points)] == [f"{one:.1%}" for one in wanted]
    assert page.plots.lines.y_label == "Test accuracy (%)"

    user.drop(imported.path, page.entry.sweep.points[0].recording)
    row = rows_of(user.window.comparison.errors)[-4]
    assert (row["NRMSE"], row["B"]) == ("greedy, accuracy", f"{wanted[0]:.1%}")
    assert not user.messages
