"""Running a study: from what the user asked for to its results and files."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

from labrc.progress import Progress
from labrc.runs import recorder
from labrc.settings.bench_files import BenchSource
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides
from labrc.storage import files
from labrc.studies.claims import paper_claims
from labrc.studies.outline import Outline, Request, outline_of
from labrc.studies.results import Study
from labrc.studies.saving import file_names, save_study
from labrc.studies.workspace import Workspace
from labrc.support.parallel import check_workers


def run_study(
    name: str,
    experiment: ExperimentSource = None,
    *,
    settings: Overrides | None = None,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    masks: int | None = None,
    bench: BenchSource | None = None,
    keeps: Sequence[int] | None = None,
    sizes: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    open_reservoir: recorder.ReservoirOpener = recorder.open_reservoir,
    progress: Progress | None = None,
) -> Study:
    """Do `shifts`, `mask`, `max-shift` or `paper`. Given `output`, save there, and resume.

    For `shifts`, `experiment` may be a recording, `bench` takes the states from a bench, and
    `keeps` replaces the steps of `keep`. `sizes` are the node counts of `max-shift` and `paper`.

    Keys that `experiment` and `settings` leave unstated follow the paper: ridge 1e-6 on simulated
    states, and 100 nodes in `mask`.
    """
    progress = progress or Progress()
    check_workers(workers, scheduler)
    request = Request(name, experiment, settings or {}, masks, bench, keeps, sizes)
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        )
        workspace = Workspace(folder / f".unfinished-{name}", open_reservoir, progress)
        outline = outline_of(request, workspace, progress)
        for file_name in (*file_names(name, outline.planners), *outline.recordings):
            files.require_writable(folder / file_name, force=force)
        try:
            study = _carry_out(name, outline, workspace, workers, scheduler, progress)
            if output is not None:
                saved = save_study(
                    study,
                    outline.recordings,
                    folder,
                    workspace.folder,
                    force=force,
                    progress=progress,
                )
                study = replace(study, files=saved)
        except BaseException:
            if output is not None and workspace.holds_work:
                progress.warn(
                    f"The work so far is in {workspace.folder}. The same command resumes."
                )
            raise
        workspace.clear()
    return study


def _carry_out(
    name: str,
    outline: Outline,
    workspace: Workspace,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> Study:
    progress.step("Planning")
    plans = [planner(part) for part, planner in outline.planners.items()]
    trials = [trial for plan in plans for trial in plan.trials]
    measured = iter(workspace.measure(trials, workers, scheduler))
    parts = [plan.summarise(list(islice(measured, len(plan.trials)))) for plan in plans]
    claims = paper_claims(parts) if name == "paper" else []
    return Study(name=name, parts=parts, claims=claims, notes=outline.notes)
