"""What programs can name in the labrc on the path, one line each.

With a release on the path, `python tests/release/surface.py` prints the list to store.
"""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

PACKAGES = ("labrc", "labrc_drivers", "labrc_simulator")


def arguments(function):
    """As in `a, b=, *, c=, **more`, where `=` marks a default. None if there is no telling."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for one in parameters:
        if one.kind is one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        words.append(stars + one.name + "=" * (one.default is not one.empty))
    return ", ".join(words)


def defined_in(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names = (one.id for one in ast.walk(target) if isinstance(one, ast.Name))
                yield from ((name, node) for name in names)


def line(name, value):
    is_plain = inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value)
    listed = arguments(value) if is_plain else None
    return name if listed is None else f"{name}({listed})"


def module_lines(module):
    own = dict(defined_in(ast.parse(Path(module.__file__).read_text("utf-8")).body))
    for name in sorted(own.keys() | set(getattr(module, "__all__", ()))):
        if name.startswith("_"):
            continue
        value = getattr(module, name)
        yield line(name, value)
        if isinstance(own.get(name), ast.ClassDef):
            for member in sorted(dict(defined_in(own[name].body))):
                if not member.startswith("_"):
                    yield line(f"{name}.{member}", getattr(value, member, None))


def command_lines():
    from typer.main import get_command

    from labrc.cli import app

    for name, command in get_command(app).commands.items():
        yield from (f"{name} {flag}" for one in command.params for flag in one.opts)


def lines():
    for package in PACKAGES:
        found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        for name in [package, *(one.name for one in found if "._" not in one.name)]:
            yield name
            yield from (f"  {text}" for text in module_lines(importlib.import_module(name)))
    yield "commands"
    yield from (f"  {text}" for text in command_lines())


if __name__ == "__main__":
    print("\n".join(lines()))
