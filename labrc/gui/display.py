"""Why Qt cannot start, and what to install. Importing this does not load Qt."""

import os
import sys
from typing import Any

from labrc.errors import InputError

_STILL_WORKS = "Every other labrc command works without it."
_LIBRARIES = (
    "On Debian or Ubuntu: sudo apt install libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 "
    "libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0\n"
    "On Fedora: sudo dnf install mesa-libEGL mesa-libGL fontconfig libxkbcommon-x11 "
    "xcb-util-cursor xcb-util-wm xcb-util-keysyms"
)
_NO_DISPLAY_CURE = (
    "Start it from a desktop, connect with `ssh -X`, or install xvfb and use `xvfb-run labrc gui`."
)


def start_qt() -> None:
    """Make the `QApplication`, or else fail with the cure in place of Qt's abort."""
    ways = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, ways)):
        raise InputError(
            f"The window needs a display, and there is none. {_NO_DISPLAY_CURE} {_STILL_WORKS}"
        )
    try:
        from PySide6 import QtCore, QtSvg, QtWidgets  # noqa: F401
    except ModuleNotFoundError as error:
        raise InputError(
            f"The window needs Qt ({error}). Install it with `pip install PySide6-Essentials`. "
            + _STILL_WORKS
        ) from error
    except ImportError as error:
        raise InputError(
            f"Qt lacks a system library ({error}).\n{_LIBRARIES}\n{_STILL_WORKS}"
        ) from error

    def explain(level: Any, context: Any, text: str) -> None:
        print(text.strip(), file=sys.stderr)
        if level == QtCore.QtMsgType.QtFatalMsg:
            print(
                "Error: Qt cannot open a window. Either the display does not answer, or a system "
                f"library is missing. {_NO_DISPLAY_CURE}\n{_LIBRARIES}\n{_STILL_WORKS}",
                file=sys.stderr,
                flush=True,
            )
            # Qt aborts as soon as this returns, and no instrument has been touched yet.
            os._exit(2)

    previous = QtCore.qInstallMessageHandler(explain)
    if not QtWidgets.QApplication.instance():
        QtWidgets.QApplication(["labrc"])
    QtCore.qInstallMessageHandler(previous)
