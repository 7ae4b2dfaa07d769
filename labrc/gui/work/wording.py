"""The library's messages in the window's own words: no command, no flag, and SCPI only on demand.

A message's first paragraph is what the user reads at once. Any more is for "Details".
"""

import re
from collections.abc import Mapping

_PLACES = {
    "calibrate": "the Calibrate tab",
    "tune": "the Tune tab",
    "sweep": "the Sweeps tab",
    "study": "the Studies tab",
    "replay": "File > Open recording",
    "show": "File > Use the recording's experiment",
    "import": "File > Import data",
    "recover": "Recover, in the Recordings tab",
    "run": "Run",
    "check": "Test",
    "stop": "Stop all outputs",
    "emulate": "the emulator",
}
# Advice that has no counterpart in the window, or reads badly word for word.
_PHRASES = {
    r"Without a driver, use `labrc export` and `labrc import`": "Give it an address",
    r"(?<=\. )[^.`]*`labrc (?:export|train|predict)[^`]*`.*?\.(?=\s|$)": "",
    r"[Rr]un (`labrc calibrate[^`]*`) again": r"use \1 again",
    r':? labrc recover "[^"]*"': " `labrc recover`.",
    r"Give it as the experiment, without --bench": "Use File > Open experiment",
    r"Give it after --bench": "Use Bench > Open bench file",
    r", or add --force to [^.]*": "",
    r" \(--[a-z-]+, or [^)]*\)": "",
    r'set files_are to "steps" \(--files-are steps\)': "set “Each file is” to “one step”",
    r", with --set\b": "",
    r"--set ([\w.]+)=": r"\1 = ",
    r"add --range (\w+)=": r"give \1 the range ",
    r"Add --vary \S+": "Name a key and its values.",
}
_INSTALL = re.compile(r"""(?:Install it with:? |: )?\(?`?(pip install \S+?)`?\)?\.?(?=\s|$)""")
_COMMAND = re.compile(r"`labrc ([a-z]+)[^`]*`")
_FLAG = re.compile(r"(?<![^\s(`])`?--([a-z]+(?:-[a-z]+)*)`?(?![\w/-]|\.\w)")
_SCPI = r"""'(?:[*:][A-Za-z]|[A-Z][A-Za-z0-9]*[:?]|[A-Z]{3,}\d? [A-Z0-9'])[^\n]*?'(?![\w'])"""
_ASIDE = re.compile(rf" \({_SCPI}(?:[^()]*)\)")


def in_window_words(text: str, fields: Mapping[str, str] | None = None) -> str:
    """`fields` has a view's own names for flags. Any other flag is named as a field would be."""
    fields = fields or {}
    text = _FLAG.sub(lambda flag: fields.get(f"--{flag[1]}", flag[0]), text)
    for phrase, ours in _PHRASES.items():
        text = re.sub(phrase, ours, text)
    text = _COMMAND.sub(lambda found: _PLACES.get(found[1], f"labrc's {found[1]}"), text)
    text = _FLAG.sub(lambda flag: f"“{flag[1].replace('-', ' ').capitalize()}”", text)
    if "\n\n" not in text and (install := _INSTALL.search(text)):
        text = f"{_INSTALL.sub(' (see Details).', text)}\n\nTo install it: {install[1]}"
    return text.strip()


def one_line(text: str) -> str:
    line = text.partition("\n\n")[0]
    line = re.sub(r" \(after '.*?'\)(?= failed)", "", line)
    line = re.sub(r"'[A-Z]{3,}'(?= failed| was refused)", "a command", _ASIDE.sub("", line))
    return " ".join(re.sub(_SCPI, "a command", line).split())
