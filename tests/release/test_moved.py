import importlib
import subprocess
import sys

import pytest

from labrc.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_is_the_very_module(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__spec__.name == new


def test_every_way_of_importing_an_old_path_works_in_a_fresh_program():
    program = """
import labrc.seeds
from labrc import memory
from labrc.acquisition.interrupts import Terminated
print(labrc.seeds.__name__, memory.__name__, Terminated.__module__)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == [f"labrc.support.{n}" for n in ("seeds", "memory", "interrupts")]


def test_a_path_that_never_existed_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("labrc.never")


@pytest.mark.parametrize("name", ["infiniivision", "lecroy", "rigol", "scope", "tektronix"])
def test_a_scope_emulator_keeps_its_released_path(name):
    module = importlib.import_module(f"labrc_simulator.emulators.{name}")
    assert module.__name__ == f"labrc_simulator.emulators.scopes.{name}"
