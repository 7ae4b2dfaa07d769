"""What people get wrong on their first day, and the files that they bring."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import labrc as library
from labrc.analysis import Rows, analyse
from labrc.cli import main
from labrc.errors import InputError
from labrc.formats.tables import read_tables
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc.views.figures import report_figure
from tests.cli.commands import labrc, labrc_json

TABLE = np.random.default_rng(0).uniform(-1, 1, (120, 5)).round(3)
IMPORT = ["import", "data.csv", "--input=u", "--states=2:", "--set=readout.max_shift=1"]
SERIES = ["--set=task.name=series", "--set=reservoir.kind=tanh", "--set=readout.max_shift=1"]


@pytest.fixture(autouse=True)
def among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", TABLE, delimiter=",", header="u,y,a,b,c", comments="")
    np.savetxt("series.dat", TABLE[:, 0])
    for name, values in (("u", TABLE[:, 0]), ("y", TABLE[:, 1]), ("X", TABLE[:, 2:])):
        np.save(name, values)
    for name in ("my.toml", "my.cfg"):
        text = '[task]\nwashout = 5\ntrain = 60\ntest = 30\n[reservoir]\nkind = "tanh"\n'
        Path(name).write_text(text, encoding="utf-8")
    Path("lab.cfg").write_text('[awg]\nresource = "simulated"\n', encoding="utf-8")


def refusal(*arguments):
    result = labrc(*arguments)
    assert result.exit_code == 2, result.output
    return result.stderr


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("my.cfg", ["my.cfg"]),
        ("lab.cfg", ["my.toml", "--bench=lab.cfg"]),
        ("series.dat", [*SERIES, "--set=task.file=series.dat"]),
    ],
)
def test_a_forced_run_does_not_replace_what_it_reads(name, arguments):
    before = Path(name).read_bytes()
    assert "one of this command's files" in refusal("run", *arguments, "-o", name, "--force")
    assert Path(name).read_bytes() == before


def test_a_forced_prediction_does_not_replace_the_series_that_it_plays():
    labrc_json("run", *SERIES, "--set=task.file=data.csv", "--set=task.input=u", "-o", "a.h5")
    labrc_json("train", "a.h5", "-o", "r.h5")
    for option in ("-o", "--record"):
        assert "command's files" in refusal("predict", "r.h5", option, "data.csv", "--force")


@pytest.mark.parametrize("command", [["run", "my.toml"], IMPORT, ["train", "a"], ["recover", "."]])
@pytest.mark.parametrize(("name", "cure"), [("out.CSV", "in .h5"), ("out/", "out/monday.h5")])
def test_hdf5_is_not_saved_under_a_misleading_name(command, name, cure):
    assert cure in refusal(*command, "-o", name)
    assert not Path(name).exists()


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["run", "data.csv"], "labrc import"),
        (["run", Path(__file__).parents[2] / "data" / "simulated-lorenz.h5"], "labrc replay"),
        (["run", "narma10"], "--set task.name=narma10"),
        (["run", "lab.cfg"], "after --bench"),
        (["run", "--figure=a.png", "--no-figure"], "Leave one out"),
        (["replay", "data.csv"], "labrc import"),
        (["import", "data.csv", "-o", "a.h5"], "--states"),
        (["import", "my.toml", "-o", "a.h5"], "Name the data files"),
        (["import", "X.npy", "u.npy", "--states=X", "-o", "a.h5"], "'u.npy:COLUMN'"),
        (["run", "--set=reservoir.beta=.5"], "each side of the point"),
        (["run", "--set=reservoir.phi=0,5"], "with a point"),
        (["run", "--set=reservoir.phi=pi/4"], "formula"),
        (["run", "--set=task.train=1e3"], "as 1000."),
        (["run", "--set=acquisition.bias_lock=True"], "lower case"),
        (["run", *SERIES, "--set=task.ahead=1,2"], "in brackets"),
        (["run", *SERIES, "--set=task.file=2024"], """'"2024"'"""),
    ],
)
def test_a_slip_gets_its_cure(arguments, cure):
    assert cure in refusal(*arguments)


def test_a_usage_error_is_json_too():
    result = labrc("import", "data.csv", "--json")
    assert result.exit_code == 2
    assert "--output" in json.loads(result.stdout)["error"]


def test_repeated_column_options_add_up():
    labrc_json(*IMPORT[:3], "--states=c", "--states=a", "--target=y", "--target=b", "-o", "a.h5")
    recording = read_recording("a.h5")
    assert np.array_equal(recording.states, TABLE[:, [4, 2]])
    assert set(recording.stimulus.targets) == {"y", "b"}


def test_states_input_and_target_may_each_have_a_file():
    names = ["X.npy", "u.npy", "y.npy"]
    labrc_json("import", *names, "--states=X.npy", "--input=u.npy", "--target=y.npy", "-o", "a.h5")
    recording = read_recording("a.h5")
    found = [recording.stimulus.inputs, *recording.stimulus.targets.values(), recording.states]
    assert np.array_equal(np.column_stack(found), TABLE)
    table = read_tables(names)
    assert np.array_equal(table.numbers(table.select("X.npy:1:")), TABLE[:, 3:])


def test_transposed_states_are_pointed_out():
    np.save("wide", TABLE.T)
    assert "transpose" in refusal("import", "wide.npy", "--states=:", "--input-file=u.npy", "-oa")


def test_the_variable_and_decimal_mark_that_a_message_asks_for_can_be_given():
    savemat("run.mat", {"u": TABLE[:, 0], "mask": np.ones(3)})
    lines = (f"{value:.3f}\n".replace(".", ",") for value in TABLE[:, 0] + 3)
    Path("comma.txt").write_text("".join(lines), encoding="utf-8")
    for name, key, value, offset in (
        ("run.mat", "variable", "u", 0),
        ("comma.txt", "decimal", ",", 3),
    ):
        run = ["run", *SERIES, f"--set=task.file={name}", "--no-figure", "-o", f"{key}.h5"]
        assert f"task.{key}" in refusal(*run)
        setting = f"--set=task.{key}={value}"
        labrc_json(*run, setting)
        played = read_recording(f"{key}.h5").stimulus
        series = played.inputs * played.input_scale + played.input_offset
        assert series == pytest.approx(TABLE[:, 0] + offset)
        labrc_json("train", f"{key}.h5", "-o", "r.h5", "--force")
        [result] = labrc_json("predict", "r.h5", name, setting)["results"]
        assert result["nrmse"] == pytest.approx(result["nrmse_when_trained"])
    labrc_json("import", "X.npy", "--states=:", "--input-file=run.mat", "--input-variable=u", "-oa")
    assert np.array_equal(read_recording("a").stimulus.inputs, TABLE[:, 0])


def test_a_tilde_in_the_series_is_the_home_folder():
    task = load_experiment({"task": {"name": "series", "file": "~/a.csv"}}).task
    assert Path(task.file) == Path.home() / "a.csv"


def test_nested_settings_leave_the_rest_of_their_table_alone():
    report = library.run("my.toml", settings={"task": {"name": "narma10"}})
    assert report.stimulus.rows == Rows(5, 60, 30)


def test_arguments_of_the_wrong_kind_get_an_example():
    states, inputs = TABLE[:, 2:], TABLE[:, 0]
    with pytest.raises(InputError, match="Give a dict"):
        library.run(settings=["reservoir.nodes=3"])
    with pytest.raises(InputError, match="Give a dict"):
        analyse(states, inputs, inputs, Rows(10, 70, 40))
    with pytest.raises(InputError, match="Give Rows"):
        analyse(states, inputs, {"y": inputs}, (10, 70, 40))


@pytest.mark.parametrize("flaw", ["--bench=realistic", "--set=acquisition.repeats=2", "--force"])
def test_the_tanh_network_says_when_it_ignores_the_bench(flaw):
    warned = "computed exactly" in labrc("run", "my.toml", "--no-figure", flaw).stderr
    assert warned == (flaw != "--force")


def test_the_legend_hides_no_error():
    figure = report_figure(library.run("my.toml"))
    figure.draw_without_rendering()
    for axes in figure.axes[1::3]:
        highest = max(max(line.get_ydata()) for line in axes.lines)
        assert axes.transData.transform((0, highest))[1] < axes.get_legend().get_window_extent().y0


def test_exact_recall_by_the_input_does_not_flatten_the_curves():
    labrc_json(*IMPORT, "--set=task.ahead=-1", "-o", "a.h5")
    axes = report_figure(library.replay("a.h5")).axes[1]
    assert axes.get_ylim()[0] > 0.1
    assert "input_only" in axes.get_title()


def test_closed_streams_are_no_error(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["labrc", *IMPORT, "-o", "a.h5"])
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    with pytest.raises(SystemExit, match="0"):
        main()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_closed_pipe_is_no_error_and_a_full_disk_is_explained():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "labrc", "show", "my.toml"]
    for target, status, message in ((writer, 0, b""), ("/dev/full", 2, b"Error: Cannot write")):
        with open(target, "wb") as output:  # noqa: PTH123
            result = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, check=False)
        assert (result.returncode, result.stderr[:19]) == (status, message)


def test_a_star_import_needs_no_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from labrc.analysis import *; rank_columns"
    subprocess.run([sys.executable, "-c", code], check=True)
