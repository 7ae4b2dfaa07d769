"""Where the data on display came from, and why it may not be what the bench would give now."""

from pathlib import Path

from labrc.errors import InputError
from labrc.runs.live import Failure, changed_settings
from labrc.runs.measurement import Measurement
from labrc.runs.recorder import origin_of
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment

_MOST_KEYS = 3


def name_of(shown: Measurement) -> str:
    return shown.path.name if shown.path else f"Live shot {shown.live_number}"


def source_of(shown: Measurement) -> str:
    source = shown.origin.source
    return f"{shown.bench_name} ({source})" if shown.bench_name else source


def bench_label(bench: Bench) -> str:
    return f"{Path(bench.name).name} ({bench.source})"


def failed_since(shown: Measurement | None, failure: Failure | None) -> Failure | None:
    return failure if failure and (shown is None or failure.time > shown.time) else None


def other_bench(shown: Measurement, bench: Bench) -> str:
    """Empty if it was taken on this bench, as the bench is now."""
    experiment = shown.stimulus.experiment
    try:
        is_same = origin_of(bench, experiment) == shown.origin
    except InputError:
        is_same = False
    if is_same and shown.origin.source == bench.source:
        return ""
    if shown.origin.source == "imported":
        return "Imported, not from this bench."
    if shown.bench_name == Path(bench.name).name:
        return f"From {source_of(shown)}, before it was edited or calibrated."
    return f"From another bench: {source_of(shown)}."


def other_settings(shown: Measurement, experiment: Experiment) -> str:
    """Empty if the form would play the same. The readout follows the form with no new shot."""
    changed = changed_settings(shown.asked or shown.stimulus.experiment, experiment)
    then = [
        f"{key.rpartition('.')[2]} {'at its default' if old is None else f'{old}'[:20]}"
        for key, (old, new) in changed.items()
        if not key.startswith(("readout.", "acquisition.repeats"))
        # A recording states what the form leaves to a default.
        and (shown.asked or new is not None)
    ]
    more = "…" if len(then) > _MOST_KEYS else "."
    return f"Taken with {', '.join(then[:_MOST_KEYS])}{more}" if then else ""
