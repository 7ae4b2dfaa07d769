"""Every module, name, argument and flag of a release is still there, and takes the same calls."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

from labrc.cli import _COMMANDS
from tests.release import surface

STORED = Path(__file__).with_name("surface-0.1.0.txt")
# Inner parts that were replaced, and that no release listed as public. A class covers its members.
REPLACED = {
    "labrc.acquisition.outputs": {"Output", "bias_output", "laser_output"},
    "labrc.acquisition.timing": {"Array"},
    "labrc.calibration.curves": {"settled_fits", "timing_fits"},
    "labrc.calibration.echo": {"find_delay", "play_step", "random_levels", "step_times_s"},
    "labrc.calibration.fringes": {"Fringe", "Staircase", "fit_fringe", "search_fringe"},
    "labrc.calibration.joint_fit": {"LoopFit", "fit_loop"},
    "labrc.calibration.probing": {"Burst", "Prober"},
    "labrc.calibration.survey": {"Survey", "survey"},
    "labrc.calibration.uncertainty": {"TooNoisy", "stated_values"},
    "labrc.formats.oscilloscopes.traces": {"note_unit"},
    "labrc.gui.instruments_panel": {"ROLE_NAMES"},
    "labrc.gui.messages": {"Banners"},
    "labrc.gui.window": {"PageT"},
    "labrc_drivers.awgs.siglent": {"ONE_MANUAL_BURST"},
    "labrc_simulator.emulators.awgs": {"ScpiGenerator.trigger"},
}


def sections():
    found = {}
    for text in STORED.read_text().splitlines():
        if not text.startswith(" "):
            entries = found[text] = []
        else:
            entries.append(text.strip())
    return found


def problem_with_call(function, released):
    """Tries the shortest and the longest call that the release took, by position and by name."""
    positional, _, named = f", {released}".partition(", *")
    positional = positional.split(", ")[1:] if released else []
    named = [word for word in named.split(", ")[1:] if not word.startswith("*")]
    signature = inspect.signature(function)
    for fewest in (True, False):
        places, keys = (
            [word.rstrip("=") for word in words if not (fewest and word.endswith("="))]
            for words in (positional, named)
        )
        try:
            signature.bind(**dict.fromkeys(places + keys))
            bound = signature.bind(*places, **dict.fromkeys(keys))
        except TypeError as error:
            return str(error)
        kept = [name for name in places if name in signature.parameters]
        if moved := [name for name in kept if bound.arguments.get(name) != name]:
            return f"{moved[0]} has moved"
    return None


def problem_with(module, entry):
    path, bracket, released = entry.removesuffix(")").partition("(")
    name, _, member = path.partition(".")
    if not hasattr(module, name):
        return "is gone"
    value = getattr(module, name)
    if member:
        fields = {key for base in value.__mro__ for key in inspect.get_annotations(base)}
        if not (hasattr(value, member) or member in fields):
            return "is gone"
        value = getattr(value, member, None)
    if any(value is command for command in _COMMANDS.values()):
        # Typer calls a command by keyword, and the order is that of its help.
        released = f"*, {released}"
    return problem_with_call(value, released) if bracket else None


def test_every_name_of_the_release_takes_the_calls_that_it_took():
    modules = {name: entries for name, entries in sections().items() if name != "commands"}
    problems = [
        f"{name}: {entry}: {problem}"
        for name, entries in modules.items()
        for module in [importlib.import_module(name)]
        for entry in entries
        if not {re.split(r"[.(]", entry)[0], entry.partition("(")[0]} & REPLACED.get(name, set())
        and (problem := problem_with(module, entry))
    ]
    assert len(modules) > 200
    assert not problems, "\n".join(problems)


def test_every_flag_of_the_release_is_taken():
    assert set(sections()["commands"]) - set(surface.command_lines()) == set()


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (lambda a, b=1, extra=2, *, c, d=3, more=4: 0, False),
        (lambda a, b, *, c, d=3: 0, True),
        (lambda a, extra=2, b=1, *, c, d=3: 0, True),
        (lambda first, b=1, *, c, d=3: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, b=1, *, c, d=3, more: 0, True),
    ],
)
def test_the_check_tells_a_break_from_an_addition(now, breaks):
    released = surface.arguments(lambda a, b=1, *, c, d=3: 0)
    assert bool(problem_with_call(now, released)) == breaks
