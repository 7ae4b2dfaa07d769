"""States held in memory for a front end to look at, and their analysis."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.analysis import Analysis
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.replaying import reconsidered
from labrc.runs.report import analyse_states
from labrc.settings.bench import BlackBox
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import Overrides
from labrc.storage.journal import save_recording
from labrc.storage.recording import Origin, read_recording, read_shot
from labrc.storage.shot import Shot
from labrc.support.side_process import call_aside
from labrc.tasks.stimulus import Stimulus


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """States to look at: those of a recording, or of a live shot that is only in memory."""

    stimulus: Stimulus
    states: NDArray[np.float64]
    origin: Origin
    analysis: Analysis | None = None
    path: Path | None = None
    shot_count: int = 1
    replayed: bool = False
    live_shot: Shot | None = None
    live_number: int = 0
    bench_name: str = ""
    """Of the bench in use when it was taken. A recording from earlier has none."""
    asked: Experiment | None = None
    """The settings that it was taken with, before any default was filled in."""
    time: datetime = field(default_factory=datetime.now)
    """When it was taken, or read from the disk."""

    @classmethod
    def read(cls, path: Path, *, replayed: bool = True) -> "Measurement":
        recording = read_recording(path)
        return cls(
            stimulus=recording.stimulus,
            states=recording.states,
            origin=recording.origin,
            path=path,
            shot_count=len(recording.shot_details),
            replayed=replayed,
        )

    @property
    def black_box(self) -> BlackBox | None:
        """That of the bench that it was taken on."""
        return self.origin.black_box

    def analysed(self, progress: Progress) -> "Measurement":
        analysis = call_aside(_analyse, self.states, self.stimulus, progress=progress)
        return replace(self, analysis=analysis)

    def with_settings(self, settings: Overrides) -> "Measurement":
        """With another readout, which has yet to be analysed."""
        return replace(self, stimulus=reconsidered(self.stimulus, settings), analysis=None)

    def shot(self, number: int) -> Shot:
        """With its raw traces, which a recording reads from the disk."""
        if self.live_shot:
            return self.live_shot
        assert self.path
        return read_shot(self.path, number)

    def save(self, folder: Path) -> Path:
        """Keep a live shot as a recording with a dated name."""
        path = recorder.default_output(self.stimulus.experiment, folder)
        path = path.with_stem(f"{path.stem}-shot{self.live_number}")
        save_recording(path, self.stimulus, self.origin, self.shot(0))
        return path


def _analyse(states: NDArray[np.float64], stimulus: Stimulus, progress: Progress) -> Analysis:
    analysis = analyse_states(states, stimulus, progress=progress)
    # Every method has the same rows and target, which then travel only once.
    alike: dict[str, Any] = {
        r.target: {"test_rows": r.test_rows, "wanted": r.wanted} for r in analysis.results
    }
    results = (replace(result, **alike[result.target]) for result in analysis.results)
    return replace(analysis, results=tuple(results))
