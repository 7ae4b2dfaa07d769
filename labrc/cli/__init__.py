"""The `labrc` command. Each command loads the library when it runs, so `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from labrc.cli import (
    bench,
    calibrate,
    export,
    gui,
    import_data,
    readout,
    run,
    show,
    stop,
    study,
    sweep,
    tune,
)
from labrc.cli.terminal import print_json

_OBJECTS_BETWEEN_COLLECTIONS = 10_000


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """With --json, a mistake in the arguments is a JSON object too."""
        as_json = "--json" in args
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer's releases keep the class of a usage error in different places.
            if as_json and hasattr(error, "format_message"):
                print_json({"error": error.format_message()})
            raise


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.run,
    "replay": run.replay,
    "gui": gui.gui,
    "show": show.show,
    "import": import_data.import_data,
    "export": export.export,
    "train": readout.train,
    "predict": readout.predict,
    "recover": run.recover,
    "check": bench.check,
    "stop": stop.stop,
    "emulate": bench.emulate,
    "calibrate": calibrate.calibrate,
    "tune": tune.tune,
    "sweep": sweep.sweep,
    "study": study.study,
}
for _name, _command in _COMMANDS.items():
    app.command(_name, cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"labrc {version('labrc')}")
        raise typer.Exit


@app.callback()
def _labrc(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_print_version),
    ] = False,
) -> None:
    """Run an opto-electronic delay reservoir computer, real or simulated.

    \b
    Examples:
      labrc run                                 the paper's experiment, simulated
      labrc run my.toml --bench lab.toml        yours, on your instruments
      labrc replay a.h5 --set readout.keep=20   analyse a recording again
      labrc gui                                 the window

    Exit status is 0 on success, 2 for bad input and 3 for an instrument fault.
    """


def _spare_libraries_from_collection() -> None:
    """Loading them makes objects by the hundred thousand, and next to no garbage.

    Searching those, as they come and again at exit, would take a fifth of a short command's time.
    """
    module_count = 0

    def set_aside_if_loading(phase: str, _: object) -> None:
        nonlocal module_count
        if phase == "start" and len(sys.modules) > module_count:
            module_count = len(sys.modules)
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(set_aside_if_loading)
    atexit.register(gc.freeze)


def main() -> None:
    for name in ("stdout", "stderr"):
        # A stream that was closed, or that pythonw never opened, is None.
        stream = getattr(sys, name) or Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
        setattr(sys, name, stream)
        # A console in a legacy code page must not fail on a user's column name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    _spare_libraries_from_collection()
    app(prog_name="labrc")
