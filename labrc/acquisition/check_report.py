"""A check's findings and its whole conversation, as one file that can be shared."""

import json
import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from labrc.acquisition.bench_check import Finding
from labrc.errors import InputError
from labrc.settings.bench import Bench
from labrc.storage import files
from labrc_drivers import transcripts

_PACKAGES = ("labrc", "numpy", "pyvisa", "pyvisa-py", "pyusb", "pyserial", "pyvicp")


def reported(
    check: Callable[[], list[Finding]], bench: Bench, path: Path, *, identifiers: bool, force: bool
) -> list[Finding]:
    """Run the check and save its report. One that hangs or crashes is saved as far as it got."""
    if bench.is_simulated:
        raise InputError(
            f"{bench.name} is simulated, so there is no conversation to report. Give --bench a "
            "file with addresses; `labrc emulate` writes one."
        )
    files.require_writable(path, force=force)

    def save(outcome: dict[str, Any]) -> None:
        about = {
            "created_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "source": bench.source,
            "versions": _versions(),
            **outcome,
        }
        values = transcript.to_json(
            identifiers=identifiers,
            about=about,
            addresses=[port.resource for port in bench.ports.values() if port.is_real],
            files=[bench.name] if bench.path else [],
        )
        files.write_text(path, _laid_out(values) + "\n", force=force)

    with transcripts.record() as transcript:
        try:
            findings = check()
        except InputError:
            raise
        except BaseException as error:
            with suppress(InputError):
                save({"ended_by": f"{type(error).__name__}: {error}"})
            raise
    save({"findings": list(map(asdict, findings))})
    return findings


def _versions() -> dict[str, str]:
    versions = {"system": platform.platform(terse=True), "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON in ASCII, with a line for each message, so that it can be read before it is sent."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {_laid_out(one, inner)}" for key, one in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        lines = [_laid_out(one, inner) for one in value]
    else:
        return json.dumps(value)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
