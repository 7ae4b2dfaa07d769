"""Run labrc from this checkout, with nothing but Python 3.11 or later.

python run.py         the paper's experiment on the simulated bench
python run.py test    the quick tests; further arguments go to pytest, such as -m slow
python run.py ARGS    labrc ARGS
"""

from __future__ import annotations

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def is_installed(stamp: Path, fingerprint: str) -> bool:
    return PYTHON.exists() and stamp.exists() and stamp.read_text("ascii") == fingerprint


def set_up(*command: str | Path, cure: str) -> None:
    # To standard error, so that `--json` output stays clean on a first start.
    if subprocess.call(command, stdout=sys.stderr, cwd=ROOT):
        sys.exit(f"Could not set up {ENVIRONMENT}. {cure}")


def install(*, for_tests: bool) -> None:
    """Does nothing unless the dependencies have changed or the checkout has moved."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    fingerprint = hashlib.sha256(recipe).hexdigest()
    stamps = [ENVIRONMENT / "labrc-installed"]
    if for_tests:
        stamps.append(ENVIRONMENT / "labrc-tests-installed")
    if is_installed(stamps[-1], fingerprint):
        return
    print(f"Installing labrc into {ENVIRONMENT}. This happens once.", file=sys.stderr, flush=True)
    has_pip = PYTHON.exists() and not subprocess.call(
        [PYTHON, "-c", "import pip"], stderr=subprocess.DEVNULL
    )
    if not has_pip:
        if (ENVIRONMENT / "pyvenv.cfg").exists():
            # Half built, or left behind by a Python that has since gone.
            shutil.rmtree(ENVIRONMENT)
        cure = "This folder must be writable; on Debian or Ubuntu, install python3-venv."
        set_up(sys.executable, "-m", "venv", ENVIRONMENT, cure=cure)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    extras = "test" if for_tests else "usb,serial,vicp"
    cure = "See pip's message above, check the network, and start again."
    set_up(*map(str, pip), "--editable", f".[{extras}]", cure=cure)
    # Pip compiles all that it installs, except an editable package. Where Python is told to cache
    # nothing, every start would do so again.
    subprocess.call([PYTHON, "-m", "compileall", "-qq", "labrc", "drivers", "simulator"], cwd=ROOT)
    for stamp in stamps:
        stamp.write_text(fingerprint, "ascii")


def main(arguments: list[str]) -> int:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit(f"labrc needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    for_tests = arguments[:1] == ["test"]
    install(for_tests=for_tests)
    if for_tests:
        os.chdir(ROOT)
        workers = ["--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]
        command = [str(PYTHON), "-m", "pytest", *workers, "-m", "not slow", *arguments[1:]]
    else:
        # -P keeps the user's own scripts in this folder from shadowing a library.
        command = [str(PYTHON), "-P", "-m", "labrc", *(arguments or ["run"])]
    if os.name == "posix":
        # Becoming labrc lets every signal reach its shutdown.
        os.execv(PYTHON, command)
    with subprocess.Popen(command) as child:
        # Ctrl-C reaches the child too, which needs time to switch the instruments off.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return child.wait()


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
