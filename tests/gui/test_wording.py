import ast
import re
from pathlib import Path

import pytest

import labrc
import labrc_drivers
from labrc.gui.work.wording import in_window_words, one_line


def messages_in(path):
    """Every sentence in a source file, with X for each value that is filled in."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    nodes = list(ast.walk(tree))
    skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {
        id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values
    }
    for node in (node for node in nodes if id(node) not in skipped):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        if isinstance(node, ast.JoinedStr | ast.Constant):
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "X" for p in parts)
            if len(text.split()) > 3:
                yield text


def test_no_message_of_the_library_names_a_flag_or_a_command_in_the_window():
    terminal = re.compile(r"(?<![\w-])--[a-z]|`labrc |labrc recover|pip install")
    folders = [Path(package.__file__).parent for package in (labrc, labrc_drivers)]
    paths = [path for folder in folders for path in folder.rglob("*.py")]
    paths = [path for path in paths if not {"cli", "gui"} & {*path.parts[-3:]}]
    found = [text for path in paths for text in messages_in(path) if terminal.search(text)]
    assert len(found) > 30
    lines = [one_line(in_window_words(text)) for text in found]
    assert [line for line in lines if terminal.search(line)] == []


@pytest.mark.parametrize(
    ("message", "line"),
    [
        (
            "scope at A: ':WAV:DATA?' (after ':SING; *CLS') failed: no answer. Check the cable.",
            "scope at A: a command failed: no answer. Check the cable.",
        ),
        (
            "'SOUR:CURR 0.1' was refused. Check this model's limits and the AWG's sync.",
            "a command was refused. Check this model's limits and the AWG's sync.",
        ),
        (
            "Measure the loop with `labrc calibrate --bench lab.toml`, or write the values in.",
            "Measure the loop with the Calibrate tab, or write the values in.",
        ),
        (
            "run--a.csv has no column 'V1' or 'TIME s'.",
            "run--a.csv has no column 'V1' or 'TIME s'.",
        ),
        ("scope at A: 'STOP' failed: no answer.", "scope at A: a command failed: no answer."),
        ("/data/--old/a.h5 exists.", "/data/--old/a.h5 exists."),
    ],
)
def test_scpi_and_commands_are_left_out_and_users_text_is_not(message, line):
    assert one_line(in_window_words(message)) == line
