"""The tasks whose answers are classes, and so can be counted as right or wrong."""

from labrc.analysis.results import MethodResult
from labrc.analysis.sequence_results import SequenceResult
from labrc.analysis.tally import Tally
from labrc.tasks.sine_square import WAVE_CLASSES, count_waves
from labrc.tasks.stimulus import Stimulus


def classes_of(stimulus: Stimulus) -> tuple[str, ...]:
    if stimulus.sequences is not None:
        return stimulus.sequences.classes
    return WAVE_CLASSES if stimulus.experiment.task.name == "sine_square" else ()


def tally_of(stimulus: Stimulus, result: MethodResult) -> Tally | None:
    """Of rows, `random` has none: it is a mean over draws, with no output to count."""
    if isinstance(result, SequenceResult):
        return result.tally
    if not classes_of(stimulus) or result.output is None:
        return None
    return count_waves(result.wanted, result.output)
