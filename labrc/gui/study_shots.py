"""The shots of the study `shifts`, taken on the bench that the window holds open.

`run_study` would open the bench a second time. So the shots are put where it looks for unfinished
work, and it then resumes from them with no need of the instruments.
"""

from contextlib import suppress
from pathlib import Path

from labrc import recorder
from labrc.acquisition.shots import take_shot
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.station import Station
from labrc.storage import files
from labrc.storage.recording import read_recording
from labrc.studies.outline import Request, outline_of
from labrc.studies.saving import file_names
from labrc.studies.workspace import Workspace
from labrc.tasks.stimulus import Stimulus


class _Listing(Workspace):
    wanted: dict[Path, Stimulus]

    def recording_paths(self, stimuli: list[Stimulus], bench: Bench) -> list[Path]:
        paths = super().recording_paths(stimuli, bench)
        self.wanted = dict(zip(paths, stimuli, strict=True))
        return paths


def record_masks(
    station: Station,
    experiment: Experiment,
    masks: int,
    folder: Path,
    force: bool,
    progress: Progress,
) -> None:
    bench, inner = station.bench, progress.nested()
    listing = _Listing(folder / ".unfinished-shifts", progress)
    request = Request("shifts", experiment, {}, masks, bench, None, None)
    outline = outline_of(request, listing, progress)
    for name in (*file_names("shifts", outline.planners), *outline.recordings):
        files.require_writable(folder / name, force=force)
    wanted = {path: one for path, one in listing.wanted.items() if not _is_whole(path)}
    for stimulus in wanted.values():
        # Every mask is held against the limits before any is played.
        recorder.prepare(stimulus.experiment, bench, inner)
    with station.borrowed(experiment, progress) as session:
        for done, (path, stimulus) in enumerate(wanted.items(), masks - len(wanted)):
            progress.step("Recording masks", done, masks)
            recorder.check_output(stimulus, path, force=True, progress=inner)
            recorder.record(
                lambda stimulus: take_shot(session, stimulus, inner),
                stimulus,
                recorder.origin_of(bench, stimulus.experiment),
                path,
                force=True,
                progress=inner,
            )


def _is_whole(path: Path) -> bool:
    with suppress(InputError):
        return read_recording(path).complete
    return False
