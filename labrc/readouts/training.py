"""From a recording to a readout that can be saved."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labrc.analysis.results import MethodResult
from labrc.analysis.sequence_results import SequenceResult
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
    known = stimulus.target_names
    if unknown := [name for name in targets if name not in known]:
        raise InputError(
            f"{recording.path} has no target {unknown[0]!r}. Its targets are "
            f"{', '.join(known[:20])}{', ...' * (len(known) > 20)}."
        )
    if targets and not stimulus.sequences:
        stimulus = replace(stimulus, targets={name: stimulus.targets[name] for name in targets})
    analysis = analyse_states(
        recording.states, stimulus, methods=[method], curves=False, progress=progress
    )
    first = analysis.results[0]
    classes = stimulus.sequences.classes if stimulus.sequences else ()
    if isinstance(first, SequenceResult) and classes:
        assert first.weights is not None and first.intercepts is not None
        each_class = zip(classes, first.weights.T, first.intercepts, strict=True)
        trained = {name: _weights(first, *terms) for name, *terms in each_class}
    else:
        trained = {
            one.target: _weights(one, one.weights, one.intercept) for one in analysis.results
        }
    readout = TrainedReadout(
        reservoir=ReservoirIdentity.of(recording, stimulus.experiment),
        targets=trained,
        method=method,
        max_shift=0 if method == "unshifted" else int(analysis.max_shift),
        input_offset=stimulus.input_offset,
        input_scale=stimulus.input_scale,
        recording_name=recording.path.name,
    )
    if not (stimulus.sequences and isinstance(first, SequenceResult)):
        return readout
    accuracy = first.tally.accuracy if first.tally else math.nan
    return replace(
        readout,
        pooling=first.pooling,
        classes=classes,
        sharpness=first.sharpness,
        accuracy=accuracy,
        channel_names=stimulus.sequences.channel_names,
    )


def _weights(
    result: MethodResult, weights: np.ndarray | None, intercept: float | None
) -> TargetWeights:
    assert weights is not None and intercept is not None
    return TargetWeights(
        columns=np.array(result.columns, dtype=np.int64).reshape(-1, 2),
        weights=weights,
        intercept=float(intercept),
        ridge=float(result.ridge),
        nrmse=float(result.nrmse),
    )
