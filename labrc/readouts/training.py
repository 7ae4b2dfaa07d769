"""From a recording to a readout that can be saved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.readouts.identity import ReservoirIdentity
from labrc.readouts.model import TargetWeights, TrainedReadout
from labrc.runs.replaying import reconsidered
from labrc.runs.report import analyse_states
from labrc.settings.toml_files import Overrides
from labrc.storage.recording import Recording

# "random" is a mean over draws and "input_only" uses no states, so neither is a readout to keep.
SAVED_METHODS = ("rrqr", "greedy", "all", "unshifted")


def train_readout(
    recording: Recording,
    *,
    method: str = "rrqr",
    targets: Sequence[str] = (),
    settings: Overrides | None = None,
    progress: Progress | None = None,
) -> TrainedReadout:
    """Of every target, unless some are named. `settings` are those that a replay takes."""
    if method not in SAVED_METHODS:
        raise InputError(
            f"The method {method!r} gives no readout to save. Use {', '.join(SAVED_METHODS)}."
        )
    stimulus = reconsidered(recording.stimulus, settings or {})
    if unknown := [name for name in targets if name not in stimulus.targets]:
        raise InputError(
            f"{recording.path} has no target {unknown[0]!r}. Its targets are "
            f"{', '.join(list(stimulus.targets)[:20])}{', ...' * (len(stimulus.targets) > 20)}."
        )
    if targets:
        stimulus = replace(stimulus, targets={name: stimulus.targets[name] for name in targets})
    analysis = analyse_states(
        recording.states, stimulus, methods=[method], curves=False, progress=progress
    )
    trained = {}
    for result in analysis.results:
        assert result.weights is not None and result.intercept is not None
        trained[result.target] = TargetWeights(
            columns=np.array(result.columns, dtype=np.int64).reshape(-1, 2),
            weights=result.weights,
            intercept=float(result.intercept),
            ridge=float(result.ridge),
            nrmse=float(result.nrmse),
        )
    return TrainedReadout(
        reservoir=ReservoirIdentity.of(recording, stimulus.experiment),
        targets=trained,
        method=method,
        max_shift=0 if method == "unshifted" else int(analysis.max_shift),
        input_offset=stimulus.input_offset,
        input_scale=stimulus.input_scale,
        recording_name=recording.path.name,
    )
