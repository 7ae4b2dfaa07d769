import pytest
from PySide6.QtCore import Qt

from labrc.gui.controls.form import Form
from labrc.settings.experiment import Experiment, load_experiment


@pytest.fixture
def form(qtbot):
    form = Form(Experiment)
    qtbot.addWidget(form)
    return form


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("reservoir.beta", " .5", 0.5),
        ("reservoir.phi", "-.5", -0.5),
        ("reservoir.beta", "0,5", "0,5"),
        ("readout.ridge", "auto", "auto"),
        ("readout.ridge", "1e-6", 1e-6),
        ("reservoir.mask", "1, -0.5", [1, -0.5]),
        ("task.ahead", "[1, -3]", [1, -3]),
        ("task.input", "2", 2),
        ("task.input", '"2"', "2"),
        ("task.input", "1.5", "1.5"),
        ("task.input", "true", "true"),
        ("task.file", "2024", "2024"),
        ("task.train", "", None),
    ],
)
def test_typed_text_is_read_and_written_back(form, key, text, value):
    field = form.fields[key]
    field.editor.setText(text)
    assert (field.value, type(field.value)) == (value, type(value))
    field.editor.clear()
    field.set_value(value)
    assert (field.value, type(field.value)) == (value, type(value))


def test_arrow_keys_step_the_last_digit(form, qtbot):
    editor = form.fields["reservoir.beta"].editor
    editor.setText("0.99")
    qtbot.keyClick(editor, Qt.Key.Key_Up)
    assert editor.text() == "1.00"
    qtbot.keyClick(editor, Qt.Key.Key_Down)
    assert editor.text() == "0.99"


def test_a_bad_setting_is_shown_in_place_and_stops_a_run(user):
    user.type("reservoir.nodes", "0", enter=False)
    assert user.run() is None
    problem = user.fields["reservoir.nodes"].problem
    assert problem.isVisible()
    assert "reservoir.nodes is 0" in problem.text()
    assert "Correct the experiment first" in user.messages
    user.type("reservoir.nodes", "6", enter=False)
    assert user.run().states.shape[1] == 6
    assert not problem.isVisible()
    assert not user.messages


def test_keys_that_do_not_apply_are_hidden_and_left_out(user):
    user.type("reservoir.beta", "1.1")
    user.type("reservoir.kind", "tanh")
    assert not user.fields["reservoir.beta"].editor.isVisible()
    assert user.fields["reservoir.leak"].editor.isVisible()
    assert user.workbench.checked_experiment().reservoir.kind == "tanh"
    user.type("reservoir.kind", "delay")
    assert user.workbench.checked_experiment().reservoir.beta == 1.1


def test_a_saved_file_keeps_its_comments_and_edits_are_not_dropped_unasked(start, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("[reservoir]\nnodes = 12  # as on Monday\n", encoding="utf-8")
    user = start(path, settings={})
    user.type("reservoir.rho", "0.25")
    assert "(edited)" in user.window.windowTitle()
    user.drop(path)
    user.answer("Cancel")
    user.window.commands.save.trigger()
    assert "nodes = 12  # as on Monday" in path.read_text(encoding="utf-8")
    assert load_experiment(path) == load_experiment({"reservoir": {"nodes": 12, "rho": 0.25}})
    assert "(edited)" not in user.window.windowTitle()
