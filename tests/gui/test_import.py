import numpy as np
import pytest

from labrc.gui.importing.dialog import ImportDialog


def dialog_of(user):
    return next((each for each in user.window.findChildren(ImportDialog) if each.isVisible()), None)


def press_import(user):
    user.click(dialog_of(user).bar.start_button)
    user.wait()


@pytest.fixture
def numbers():
    """The first column drives the others."""
    noise = np.random.default_rng(1).normal(size=(300, 6))
    return (noise[:, :1] + 0.3 * noise).round(4)


def test_a_dropped_table_is_previewed_and_becomes_a_recording(user, tmp_path, numbers):
    lines = ["<b>u;a;b;c;d;y", *(";".join(map(str, row)).replace(".", ",") for row in numbers)]
    (tmp_path / "lab.csv").write_text("\n".join(lines), encoding="utf-8")
    user.drop(tmp_path / "lab.csv")
    dialog = dialog_of(user)
    pane = dialog.tables
    user.type(pane.columns["States"], "a,e", enter=False)
    assert "no column 'e'" in pane.problems["States"].text()
    user.type(pane.columns["States"], "1:5", enter=False)
    press_import(user)
    assert "“Input”" in dialog.problem.text()

    for role, place in (("Input", 0), ("Target", 5)):
        pane.preview.selectColumn(place)
        user.click(pane.pickers[role])
    assert pane.preview.horizontalHeaderItem(0).text() == "INPUT\n<b>u"
    user.type(pane.columns["States"], "0:5", enter=False)
    user.click(dialog.bar.start_button)
    with pytest.raises(pytest.fail.Exception, match="The window asks"):
        user.wait()
    assert "flatters" in user.question().text() and not user.recordings
    user.answer("Cancel")
    user.wait()
    assert not list(user.workbench.folder.iterdir())
    user.type(pane.columns["States"], "1:5", enter=False)
    press_import(user)
    shown = user.workbench.measurement
    assert dialog_of(user) is None and shown.analysis
    assert np.array_equal(shown.states, numbers[:, 1:5])
    assert np.array_equal(shown.stimulus.targets["y"], numbers[:, 5])


def test_a_variable_and_a_separate_input_from_the_menu(user, tmp_path, numbers):
    np.savez(tmp_path / "arrays.npz", states=numbers[:, 1:], other=np.ones((7, 3)))
    np.save(tmp_path / "drive.npy", numbers[:, 0])
    (tmp_path / "taken.h5").write_bytes(b"mine")
    user.window.commands.import_data.trigger()
    user.choose_file(tmp_path / "arrays.npz")
    dialog = dialog_of(user)
    pane = dialog.tables
    user.type(pane.variable, "stats")
    user.wait()
    assert "states" in dialog.problem.text()
    user.type(pane.variable, "states")
    user.type(pane.input_file, "drive.npy")
    user.wait()
    assert (pane.preview.columnCount(), pane.input_preview.columnCount()) == (5, 1)
    user.type(pane.columns["States"], ":", enter=False)
    user.type(dialog.output, "taken.h5", enter=False)
    press_import(user)
    assert "exists" in dialog.problem.text()
    assert (tmp_path / "taken.h5").read_bytes() == b"mine"
    user.type(dialog.output, "new.h5", enter=False)
    press_import(user)
    assert np.array_equal(user.workbench.measurement.stimulus.inputs, numbers[:, 0])


def test_closing_the_dialog_while_it_reads_leaves_nothing(user, tmp_path, numbers):
    np.save(tmp_path / "states.npy", numbers)
    dialog = ImportDialog(user.workbench, [tmp_path / "states.npy"], "table", user.window)
    dialog.show()
    dialog.reject()
    user.wait()
    user.until(lambda: not user.window.findChildren(ImportDialog))
    assert not user.messages and not user.recordings


@pytest.mark.parametrize("by_markers", [True, False])
@pytest.mark.slow
def test_a_scope_file_gives_the_states_of_the_run_that_it_holds(user, tmp_path, by_markers):
    run = user.run()
    piece = run.shot(0).pieces[0]
    times_s = piece.trace.t0_s + np.arange(len(piece.trace.codes)) * piece.trace.dt_s
    columns = np.column_stack([times_s, 0 * times_s, piece.trace.volts])
    np.savetxt(tmp_path / "scope.csv", columns, "%.10g", ",", header="Time,CH1,CH2", comments="")
    user.drop(tmp_path / "scope.csv")
    dialog = dialog_of(user)
    pane = dialog.traces
    assert dialog.panes.currentWidget() is pane
    if by_markers:
        press_import(user)
        assert "CH1" in dialog.problem.text()
    user.type(pane.channel, "CH2")
    if not by_markers:
        user.type(pane.start, repr(float(piece.timing.start_s)))
        user.type(pane.node_time, "1e-6")
        user.click(pane.zoom_button)
        assert pane.plot.series[1].x[0] == pytest.approx(piece.timing.start_s * 1e6 + 1)
    press_import(user)
    shown = user.workbench.measurement
    assert shown.origin.source == "imported"
    assert shown.states == pytest.approx(run.states, abs=1e-4)


def test_each_file_can_be_one_step(user, tmp_path, numbers):
    paths = [tmp_path / f"scan_{step}.npy" for step in range(60)]
    for path, spectrum in zip(paths, numbers, strict=False):
        np.save(path, spectrum[1:])
    np.save(tmp_path / "drive.npy", numbers[:60, 0])
    user.drop(*paths)
    pane = dialog_of(user).tables
    user.type(pane.input_file, "drive.npy")
    user.wait()
    pane.files_are.setCurrentText("one step")
    assert pane.shape.text().startswith("60 steps, with 5 nodes")
    user.type(pane.columns["States"], "0", enter=False)
    press_import(user)
    assert np.array_equal(user.workbench.measurement.states, numbers[:60, 1:])
