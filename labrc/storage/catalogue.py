"""The recordings in a folder, from their headers alone."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_group, open_hdf5
from labrc.progress import Progress
from labrc.settings.bench import LOOP_ONLY_KEYS
from labrc.settings.toml_files import flattened, parse_toml
from labrc.storage import checked
from labrc.storage.recording import FORMAT, Origin

SUFFIXES = (".h5", ".hdf5")


@dataclass(frozen=True, kw_only=True)
class Entry:
    path: Path
    created_utc: str = ""
    source: str = ""
    settings: dict[str, Any]
    """The experiment, as dotted keys. Those that its bench ignored are left out."""
    shot_count: int = 0
    version: tuple[int, int] = (0, 0)
    """It differs once another file has taken this one's place."""
    problem: str = ""
    """Why the file cannot be read."""

    @property
    def planned_shots(self) -> int:
        """A run that was cancelled, or broke off, holds fewer."""
        repeats = self.settings.get("acquisition.repeats")
        return repeats if isinstance(repeats, int) else self.shot_count


def list_recordings(folder: Path, progress: Progress) -> list[Entry]:
    """Damaged files are listed with their problem; HDF5 files of other kinds are left out."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Choose another.") from error
    entries = []
    for done, path in enumerate(paths):
        progress.step("Listing recordings", done, len(paths))
        try:
            status = path.stat()
            entries.append(_entry(path, (status.st_mtime_ns, status.st_size)))
        except (InputError, OSError) as error:
            entries.append(Entry(path=path, settings={}, problem=str(error)))
    return [entry for entry in entries if entry]


@lru_cache(maxsize=10_000)
def _entry(path: Path, version: tuple[int, int]) -> Entry | None:
    with open_hdf5(path) as file:
        if checked.format_of(file) != FORMAT:
            return None
        root = checked.read_attributes(file, ("created_utc", "source", "experiment", "bench"))
        shot_count = len(checked_group(file, "shots"))
    settings = flattened(parse_toml(str(root["experiment"]), str(path)))
    if Origin(source=str(root["source"]), bench_toml=str(root["bench"])).black_box:
        settings = {k: v for k, v in settings.items() if k not in LOOP_ONLY_KEYS}
    return Entry(
        path=path,
        created_utc=str(root["created_utc"]),
        source=str(root["source"]),
        shot_count=shot_count,
        version=version,
        settings=settings,
    )
