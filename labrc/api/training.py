"""Train a readout that can be kept."""

from collections.abc import Sequence
from dataclasses import replace

from labrc.api.arguments import PathLike, as_names, as_path
from labrc.progress import Progress
from labrc.readouts.model import TrainedReadout
from labrc.readouts.readout_file import save_readout
from labrc.readouts.training import train_readout
from labrc.runs.report import Report
from labrc.settings.toml_files import Overrides
from labrc.storage import files
from labrc.storage.recording import read_recording
from labrc.views.progress_bars import shown


def train(
    recording: Report | PathLike,
    *,
    method: str = "rrqr",
    output: PathLike | None = None,
    targets: Sequence[str] = (),
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> TrainedReadout:
    """Train on a recording, or on a report with the settings that it was analysed with.

    `method` is "rrqr", "greedy", "all" or "unshifted". Every target is trained, unless `targets`
    names some. `settings` are those that a replay takes. It is saved only if `output` is given.
    """
    source = (
        recording.recording if isinstance(recording, Report) else as_path("recording", recording)
    )
    path = None if output is None else as_path("output", output)
    if path:
        files.require_apart(path, [source])
        files.require_hdf5_name(path)
        files.require_writable(path, force=force)
    with shown(progress) as progress:
        readout = train_readout(
            replace(recording.data, stimulus=recording.stimulus)
            if isinstance(recording, Report)
            else read_recording(source),
            method=method,
            targets=as_names("targets", targets),
            settings=settings,
            progress=progress,
        )
    if path:
        save_readout(readout, path, force=force)
    return readout
