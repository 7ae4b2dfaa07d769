"""TOML as people type it, and `KEY=VALUE` overrides."""

import copy
import datetime
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from labrc.errors import InputError
from labrc.formats.decoding import read_text

Overrides = Mapping[str, Any]
"""Dotted keys and their values. Those that start with `bench.` reach the bench file."""

_BACKSLASH_CURE = "Put a path with backslashes in single quotes, as in 'C:\\data\\a.csv'."
_TYPING_SLIPS = (
    ("[“”„‘’]", 'Replace the typographic quotes with plain ones (").'),  # noqa: RUF001
    ("[−–]", "Replace the typographic dash with a plain minus sign (-)."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"=\s*-?\.\d", "Write a zero before the decimal point, as in 0.5."),
    (r'".*\\', _BACKSLASH_CURE),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"=\s*[\d.eE+-]+\s*[^\d\s.#eE+-]", 'Write the number alone, or quote it, as in "80 mA".'),
    (r"=\s*[A-Za-z]", 'Put text in quotes, as in name = "lorenz".'),
)


def read_toml(path: Path) -> dict[str, Any]:
    values = parse_toml(read_text(path), str(path))
    for key, value in flattened(values).items():
        # In double quotes, the \t of a Windows path is a tab.
        if isinstance(value, str) and re.search("[\b\t\n\f\r]", value):
            raise InputError(f"{path}: {key} reads as {value!r}. {_BACKSLASH_CURE}")
    return values


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as first_error:
        try:
            # Text pasted from a web page or a word processor brings no-break spaces.
            return tomllib.loads(text.replace("\u00a0", " "))
        except (tomllib.TOMLDecodeError, RecursionError):
            raise InputError(_explain(text, source, str(first_error))) from None


def toml_text(values: Mapping[str, Any]) -> str:
    # Loaded late, so that work which only reads settings does not wait for it.
    import tomlkit

    return tomlkit.dumps(values)


def _explain(text: str, source: str, error: str) -> str:
    message = f"{source} is not valid TOML: {error}."
    if not (place := re.search(r"at line (\d+)", error)):
        return f"{message} Close every quote and bracket, and give every key a value."
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    cures = (cure for pattern, cure in _TYPING_SLIPS if re.search(pattern, line))
    fallback = "Each line is a [table], a key = value or a # comment, and a key stands once."
    return f"{message}\n  {line}\n{next(cures, fallback)}"


def parse_value(text: str) -> Any:
    """As TOML if it is TOML, else as a string."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    # A file or column named like a date is text: no setting takes a date.
    is_value = len(parsed) == 1 and not isinstance(parsed["value"], datetime.date | datetime.time)
    return parsed["value"] if is_value else text


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{assignment!r} is not KEY=VALUE. Write it as in reservoir.nodes=50.")
        overrides[key] = parse_value(value)
    return overrides


def split_overrides(overrides: Overrides | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those for the experiment, and those for the bench without their prefix."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(
            f'The settings are {overrides!r:.80}. Give a dict, as in {{"reservoir.nodes": 50}}.'
        )
    # A nested table overrides its own keys, not the whole table.
    items = flattened(overrides or {}).items()
    return (
        {key: value for key, value in items if not key.startswith("bench.")},
        {key.removeprefix("bench."): value for key, value in items if key.startswith("bench.")},
    )


def overridden(values: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy of nested `values` with each dotted key set. None puts a key back to its default."""
    result = copy.deepcopy(dict(values))
    for key, value in overrides.items():
        *tables, leaf = key.split(".")
        table = result
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {key}: {name} is a value. Set {name} itself.")
        if value is None:
            table.pop(leaf, None)
        else:
            table[leaf] = _as_toml_type(value)
    return result


def _as_toml_type(value: Any) -> Any:
    """Scripts pass NumPy numbers, tuples and paths."""
    if isinstance(value, list | tuple):
        return [_as_toml_type(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
