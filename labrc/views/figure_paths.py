"""Where a figure may be saved. It loads no matplotlib, so that no check waits for that."""

from pathlib import Path

from labrc.errors import InputError
from labrc.storage import files

_FORMATS = ("png", "svg", "pdf")


def check_figure_path(path: Path, *, force: bool) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"A figure cannot be saved as {path.name}. End it in .png, .svg or .pdf.")
    files.require_writable(path, force=force)
