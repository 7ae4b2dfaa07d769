"""Small runs with made-up shots, so that storage is tested apart from acquisition."""

import numpy as np

from labrc.progress import Progress
from labrc.runs import recorder
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import Origin, read_recording, read_shot
from labrc.storage.shot import Piece, Shot, Span, Timing
from labrc.tasks.stimulus import Stimulus
from labrc_drivers import Trace

ROWS, NODES = 40, 3
ORIGIN = Origin(source="simulated", bench_toml="[awg]\nmax_vpp = 2.0\n")


def stimulus(repeats=3):
    task = {"washout": 5, "train": 25, "test": 10}
    settings = {"reservoir.nodes": NODES, "acquisition.repeats": repeats, "readout.max_shift": 2}
    inputs = np.sin(np.arange(ROWS) ** 2.0)
    return Stimulus(
        experiment=load_experiment({"task": task}, settings),
        inputs=inputs,
        targets={"a/b µ": np.roll(inputs, 1), "square": inputs**2},
        mask=np.array([0.5, 0.0, -1.0]),
        input_offset=1.5,
        input_scale=2.0,
    )


def shot(number):
    random = np.random.default_rng(number)
    trace = Trace(codes=random.integers(-2000, 2000, 300, np.int16), dt_s=1e-7, volts_per_code=1e-3)
    timing = Timing(
        start_s=1e-6, node_time_s=1e-6, clock_offset_ppm=20.0, filter_nodes=4.0, marker_fit=0.99
    )
    return Shot(
        states=np.outer(stimulus().inputs, [1, 2, 3]) + random.normal(0, 0.1, (ROWS, NODES)),
        pieces=(Piece(span=Span(first_row=0, row_count=ROWS), trace=trace, timing=timing),),
        details={"state_unit": "v", "scope_identity": f"scope {number}", "laser_on": True},
    )


def record(output, repeats=3, *, force=False, warnings=None, before_shot=lambda number: None):
    numbers = iter(range(repeats))

    def shoot(_):
        before_shot(number := next(numbers))
        return shot(number)

    progress = Progress(on_warning=None if warnings is None else warnings.append)
    return recorder.record(shoot, stimulus(repeats), ORIGIN, output, force=force, progress=progress)


def shots_in(path):
    """How many it holds, each checked against what was recorded."""
    recording = read_recording(path)
    shots = [shot(number) for number in range(len(recording.shot_details))]
    for number, wanted in enumerate(shots):
        found = read_shot(path, number)
        np.testing.assert_array_equal(found.states, wanted.states)
        np.testing.assert_array_equal(found.pieces[0].trace.volts, wanted.pieces[0].trace.volts)
        assert found.details == wanted.details
    np.testing.assert_allclose(recording.states, np.mean([s.states for s in shots], 0), atol=1e-14)
    return len(shots)


def names(folder):
    return sorted(path.name for path in folder.iterdir())
