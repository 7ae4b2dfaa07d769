"""What each command waits for. Their times are in benchmarks/bench_waiting.py."""

import json
import subprocess
import sys

import pytest

import labrc
from labrc.cli.report_figure import drawn
from tests.acquisition.benches import SHORT as SHORT_SETTINGS
from tests.cli.commands import SHORT

NEVER = {"PySide6", "optuna", "pandas", "pyarrow", "pyvisa", "sklearn", "matplotlib.pyplot"}
SCIPY_EXTRAS = {f"scipy.{name}" for name in ("signal", "sparse", "special", "stats")}
PROGRAM = """
import json, sys, threading
from labrc.cli import main

class Watch:
    def find_spec(self, name, *_):
        if name == "matplotlib":
            print("Loading matplotlib", flush=True)

# With a second thread, no other process is made to draw the figure.
threading.Thread(target=threading.Event().wait, daemon=True).start()
sys.meta_path.insert(0, Watch())
try:
    main()
except SystemExit as end:
    print(json.dumps([end.code, list(sys.modules)]))
"""


def started(folder, *arguments):
    """A fresh program's exit status, the modules that it loaded, and all that it printed."""
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments], cwd=folder, capture_output=True, text=True
    )
    status, modules = json.loads(done.stdout.splitlines()[-1])
    return status, set(modules), done.stdout + done.stderr


def test_help_loads_no_library(tmp_path):
    status, modules, _ = started(tmp_path, "--help")
    assert status == 0
    assert modules & {"numpy", "labrc.settings", "rich"} == set()


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "replay a.h5",
        "calibrate",
        "check",
        "tune -o a.toml",
        "sweep --vary seed=1,2 -o a",
        "study shifts -o a",
        "import a.csv -o a.h5",
        "export -o a.csv",
        "train a.h5 -o b.h5",
        "gui",
    ],
)
def test_a_mistyped_key_is_refused_before_anything_heavy_loads(tmp_path, command):
    status, modules, printed = started(tmp_path, *command.split(), "--set=readout.kep=5")
    assert status == 2
    assert "Did you mean readout.keep?" in printed
    assert modules & {"scipy", "numba", "h5py", "matplotlib", *NEVER} == set()


def test_a_replay_loads_no_compiler_no_bench_and_no_figure(tmp_path):
    labrc.run(settings=SHORT_SETTINGS, output=tmp_path / "a.h5")
    status, modules, _ = started(tmp_path, "replay", "a.h5")
    own = {"labrc.bench", "labrc.settings.bench", "labrc.formats.tables", "labrc_simulator"}
    assert status == 0
    assert modules & {"numba", "matplotlib", "tomlkit", *own, *SCIPY_EXTRAS, *NEVER} == set()


def test_a_run_loads_what_it_needs_and_prints_its_table_before_the_figure(tmp_path):
    status, modules, printed = started(tmp_path, "run", *SHORT, "--figure=a.svg")
    assert status == 0
    assert modules & (SCIPY_EXTRAS | NEVER) == set()
    assert printed.index("NRMSE") < printed.index("Loading matplotlib") < printed.index("Figure:")


def test_a_figure_that_is_drawn_aside_is_the_one_that_a_replay_draws(tmp_path):
    command = [sys.executable, "-m", "labrc", "run", *SHORT, "-o", "a.h5"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "a.png").read_bytes() == drawn(labrc.replay(tmp_path / "a.h5"), "png")
