"""The work of one point, wherever it runs."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.report import analyse_states
from labrc.runs.tallies import tally_of
from labrc.storage import files
from labrc.storage.recording import read_recording
from labrc.support.parallel import job_progress
from labrc.sweeps.plan import Setup
from labrc.sweeps.results import Merits


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    recording: Path | bytes
    scores: Merits | Exception
    """A recording is kept even if its analysis fails."""
    warnings: list[str]


def simulate(job: tuple[Setup, Path | None]) -> Simulation:
    """Record a point at the path given or, for a worker that shares no disk, as bytes."""
    setup, path = job
    if path is not None:
        return _simulate_at(setup, path, as_bytes=False)
    with tempfile.TemporaryDirectory(prefix="labrc-") as scratch:
        return _simulate_at(setup, Path(scratch) / "point.h5", as_bytes=True)


def _simulate_at(setup: Setup, path: Path, *, as_bytes: bool) -> Simulation:
    warnings: list[str] = []
    caller = job_progress()
    progress = Progress(lambda *step: caller.check(), on_warning=warnings.append)
    stimulus = setup.stimulus(progress)
    origin = recorder.origin_of(setup.bench, setup.experiment)
    # A bench of its own gives a point the noise that `labrc run` would, whatever ran before it.
    with recorder.open_reservoir(setup.bench, setup.experiment, progress) as shoot:
        path = recorder.record(shoot, stimulus, origin, path, force=True, progress=progress)
    scores: Merits | Exception
    try:
        scores = score(path)
    except (ValueError, MemoryError) as error:
        scores = error
    recording = path.read_bytes() if as_bytes else path
    return Simulation(recording=recording, scores=scores, warnings=warnings)


def keep(simulation: Simulation, path: Path) -> None:
    """Give a simulated recording its place in the sweep's folder."""
    if isinstance(simulation.recording, Path):
        with files.write_errors_explained(path):
            files.publish(simulation.recording, path, force=False)
    else:
        with files.new_file(path) as file:
            file.write(simulation.recording)


def score(path: Path, progress: Progress | None = None) -> Merits:
    recording = read_recording(path)
    analysis = analyse_states(
        recording.states, recording.stimulus, curves=False, progress=progress or job_progress()
    )
    results = {(result.target, result.method): result for result in analysis.results}
    tallies = {pair: tally_of(recording.stimulus, result) for pair, result in results.items()}
    return Merits(
        nrmse={pair: result.nrmse for pair, result in results.items()},
        accuracy={pair: tally.accuracy for pair, tally in tallies.items() if tally},
    )
