import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import labrc_simulator

COUNT_CACHE_HITS = """
from labrc_simulator import _heun, loop_states
assert loop_states([1], [1]) > 0
print(len(_heun._run.stats.cache_hits))
"""


def python_output(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options).strip()


@pytest.fixture
def start_read_only_install(tmp_path):
    """A file in the place of a folder bars writing there, even to an administrator."""
    package = tmp_path / "labrc_simulator"
    shutil.copytree(
        Path(labrc_simulator.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "__pycache__").touch()
    home = str(tmp_path / "home")
    env = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home}
    env.pop("NUMBA_CACHE_DIR", None)
    return lambda: python_output(COUNT_CACHE_HITS, cwd=tmp_path, env=env)


needs_movable_home = pytest.mark.skipif(
    sys.platform == "win32", reason="The user's cache folder cannot be moved on Windows"
)


def test_importing_the_package_does_not_import_numba():
    code = "import sys, labrc_simulator.truth; print('numba' in sys.modules)"
    assert python_output(code) == "False"


@needs_movable_home
def test_read_only_install_compiles_once(start_read_only_install):
    assert [start_read_only_install(), start_read_only_install()] == ["0", "1"]


@needs_movable_home
def test_loop_runs_with_nowhere_to_cache(start_read_only_install, tmp_path):
    (tmp_path / "home").touch()
    assert start_read_only_install() == "0"
