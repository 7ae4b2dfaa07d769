"""Analyse a recording again, with none of the code that reaches a bench."""

from labrc.api.arguments import PathLike, as_path
from labrc.progress import Progress
from labrc.runs import replaying
from labrc.runs.report import Report
from labrc.settings.toml_files import Overrides
from labrc.views.progress_bars import shown


def replay(
    path: PathLike, *, settings: Overrides | None = None, progress: Progress | None = None
) -> Report:
    """Analyse a recording, which is only read. `settings` may change the readout and the rows."""
    with shown(progress) as progress:
        return replaying.replay(as_path("path", path), settings=settings, progress=progress)
