"""One number for a recording, to tell it from the others in a list."""

from pathlib import Path

from labrc.progress import Progress
from labrc.runs.report import analyse_states
from labrc.storage.recording import read_recording

METHOD = "rrqr"


def headline_error(path: Path, progress: Progress) -> tuple[str, float]:
    """The first target, and the test NRMSE that a replay gives `METHOD` for it."""
    recording = read_recording(path)
    stimulus = recording.stimulus
    analysis = analyse_states(
        recording.states, stimulus, methods=(METHOD,), curves=False, progress=progress
    )
    target = stimulus.target_names[0]
    return target, analysis.result(target, METHOD).nrmse
