"""Trying every instrument of a bench, and a burst in the dark."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from labrc.acquisition.black_box import drive_scale
from labrc.acquisition.clock import nearest_time_s, step_note
from labrc.acquisition.drive import DriveScale, layout_of, peak_phase
from labrc.acquisition.operating_point import operating_point
from labrc.acquisition.player import negotiate, require_rates
from labrc.bench.connect import open_real
from labrc.bench.knobs import Knob
from labrc.bench.lock import bench_lock
from labrc.bench.session import STILL_ON, Session, guarded, open_devices, stops_heard
from labrc.bench.switch import Reading
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import FITTED_NODE_TIME_S, MANUAL, Bench
from labrc.settings.experiment import Experiment
from labrc.support.interrupts import termination_unwinds
from labrc.tasks.stimulus import Stimulus, make_stimulus
from labrc_drivers import InstrumentError, Trace


@dataclass(frozen=True)
class Finding:
    subject: str
    """An instrument's table, "loop", "experiment" or "shot"."""
    status: str
    """"ok", "note", "fault" (of an instrument) or "setting" (of a file)."""
    text: str


def check_bench(
    bench: Bench,
    experiment: Experiment,
    progress: Progress,
    *,
    shot: bool = False,
    on_awg_reading: Callable[[Reading], None] = lambda reading: None,
) -> list[Finding]:
    """One finding for each instrument, then whether the experiment fits the limits.

    With `shot`, a burst of 0 V then goes through the AWG and the scope. No knob is moved.
    """
    findings = []
    with termination_unwinds(), open_devices(bench, experiment, progress) as opened:
        devices, problems, rig = opened
        for done, name in enumerate(bench.ports):
            progress.step("Checking instruments", done, len(bench.ports))
            try:
                if name in problems:
                    raise InstrumentError(problems[name])
                findings.append(_check_device(name, devices[name], bench))
            except (InstrumentError, InputError) as error:
                findings.append(_problem(name, error))
        working = {one.subject: devices[one.subject] for one in findings if one.status == "ok"}
        findings.append(_check_experiment(bench, experiment, working, progress))
        if shot and {"awg", "scope"} <= working.keys():
            session = Session(bench, working, rig)
            awg = session.switches["awg"]
            awg.on_reading = lambda: on_awg_reading(awg.reading)
            findings.append(_check_shot(session, experiment, progress))
        elif shot:
            findings.append(Finding("shot", "note", "Not played: it needs the AWG and the scope."))
        for name, device in devices.items():
            findings += [Finding(name, "note", text) for text in getattr(device, "unchecked", ())]
    return findings


def check_instrument(bench: Bench, name: str) -> list[Finding]:
    """One instrument alone, so the bench's other tables may be empty. No output changes."""
    port = bench.port(name)
    if port.resource == MANUAL:
        return [_check_device(name, None, bench)]
    if not port.is_real:
        return [Finding(name, "note", "It has no address, so it is simulated.")]
    try:
        with bench_lock(bench), closing(open_real(bench, name)) as device:
            finding = _check_device(name, device, bench)
            notes = [Finding(name, "note", text) for text in getattr(device, "unchecked", ())]
    except (InstrumentError, InputError) as error:
        return [_problem(name, error)]
    return [finding, *notes]


def _problem(subject: str, error: InstrumentError | InputError) -> Finding:
    return Finding(subject, "setting" if isinstance(error, InputError) else "fault", str(error))


def _check_device(name: str, device: Any, bench: Bench) -> Finding:
    if bench.port(name).resource == MANUAL:
        return Finding(name, "note", "Set by hand, and not read back.")
    if name in ("awg", "scope"):
        able = device.capabilities()
        state = f"{able.max_points:,} points, up to {able.max_rate_hz / 1e6:g} MSa/s"
        if name == "awg":
            state += f", output {'on' if device.read_output() else 'off'}"
        elif bench.scope.is_real and not getattr(device, "asks_its_limits", False):
            # Asking the unit itself would change its settings.
            state = f"the best model of its line has {state}"
    else:
        knob = Knob(bench.knob_specs[name], device)
        knob.check()
        state = f"on at {knob.spec.amount(knob.present())}" if device.read_output() else "off"
    return Finding(name, "ok", f"{device.identity}; {state}")


def _check_shot(session: Session, experiment: Experiment, progress: Progress) -> Finding:
    """As long and as fast as the experiment's first burst, as a scope's faults vary with both."""
    bench, reservoir = session.bench, experiment.reservoir
    if reservoir.kind != "delay":
        return Finding("shot", "note", "Not played: the experiment runs in software.")
    node_time_s = bench.black_box.node_time_s if bench.black_box else FITTED_NODE_TIME_S
    with suppress(InputError):
        node_time_s = bench.known_loop(reservoir).delay_s / reservoir.loop_nodes
    try:
        # What the drivers could not check is among the findings already.
        with stops_heard(session), guarded(session, Progress(on_warning=_only_unsafe(progress))):
            stimulus = make_stimulus(experiment, progress)
            node_time_s = nearest_time_s(node_time_s, session.awg.capabilities().clock_hz)
            points_per_node, awg_rate_hz, spans = negotiate(
                session, stimulus, node_time_s, progress
            )
            nodes = layout_of(reservoir, spans[0].row_count).total_nodes
            progress.step("Playing a burst of 0 V")
            trace = session.capturer.capture(
                np.zeros(nodes * points_per_node),
                awg_rate_hz,
                min_scope_rate_hz=experiment.acquisition.samples_per_node / node_time_s,
                progress=progress,
                min_fill=0.0,
            ).trace
            lit = [
                name
                for name, knob in session.knobs.items()
                if knob.spec.kind == "current" and knob.switch.is_on()
            ]
    except (InstrumentError, InputError) as error:
        return _problem("shot", error)
    return Finding(
        "shot",
        "ok",
        f"A burst of 0 V lasting {nodes * node_time_s:.3g} s triggered the scope, which gave "
        f"{len(trace.codes):,} points at {1e-6 / trace.dt_s:.4g} MSa/s: {_level_text(trace)}."
        + "".join(f" It was not dark: {name} was found on, and was left so." for name in lit),
    )


def _level_text(trace: Trace) -> str:
    volts = trace.codes * trace.volts_per_code + trace.offset_v
    # What is left where a code and the offset cancel is no voltage.
    mean_v = round(float(volts.mean()), 9) + 0.0
    if trace.codes.min() == trace.codes.max():
        return f"every one reads {mean_v:.3g} V, so any noise is below the scope's step"
    return f"{mean_v:.3g} V on average, {volts.std():.2g} V RMS about that"


def _only_unsafe(progress: Progress) -> Callable[[str], None]:
    return lambda text: progress.warn(text) if STILL_ON in text else None


def _check_experiment(
    bench: Bench, experiment: Experiment, working: dict[str, Any], progress: Progress
) -> Finding:
    if experiment.reservoir.kind != "delay":
        return Finding("experiment", "note", "It runs in software, and uses no bench.")
    try:
        delay_s = None if bench.black_box else bench.known_loop(experiment.reservoir).delay_s
    except InputError as error:
        # Calibration is the next step of a new bench, not a fault in it.
        return Finding("loop", "note", str(error))
    try:
        knobs = {
            name: Knob(spec, working[name])
            for name, spec in bench.knob_specs.items()
            if name in working
        }
        values = bench.knob_values(experiment)
        for name in values.keys() & knobs.keys():
            knobs[name].spec.require_within(values[name])
        stimulus = make_stimulus(experiment, progress)
        scale, amounts = _scale_and_amounts(stimulus, bench, knobs)
        amounts += [f"{name} at {bench.knob_specs[name].amount(values[name])}" for name in values]
        note, node_time_s = "", scale.node_time_s
        if "awg" in working and "scope" in working:
            awg = working["awg"].capabilities()
            note = step_note(awg, node_time_s, delay_s)
            node_time_s = nearest_time_s(node_time_s, awg.clock_hz)
            samples_per_node = experiment.acquisition.samples_per_node
            require_rates(awg, working["scope"].capabilities(), node_time_s, samples_per_node)
    except InputError as error:
        return Finding("experiment", "setting", str(error))
    return Finding(
        "experiment",
        "ok",
        f"{', '.join(amounts)} and nodes of {node_time_s * 1e6:.4g} us are within the limits. "
        f"{note}".rstrip(),
    )


def _scale_and_amounts(
    stimulus: Stimulus, bench: Bench, knobs: dict[str, Knob]
) -> tuple[DriveScale, list[str]]:
    """And in words, what the reservoir's settings ask of the instruments."""
    if bench.black_box:
        scale = drive_scale(stimulus, bench)
        peak_v = scale.volts_per_rad * peak_phase(stimulus)
        return scale, [f"A drive of up to {peak_v:.3g} V about {scale.offset_v:g} V"]
    limits_v, limits_db = (knobs[n].limits if n in knobs else None for n in ("bias", "attenuator"))
    point = operating_point(stimulus, bench, None, limits_v, limits_db)
    amounts = [f"{point.current_a * 1e3:.4g} mA", f"{point.bias_v:.4g} V"]
    if point.attenuation_db is not None:
        amounts.append(f"{point.attenuation_db:.4g} dB")
    return point, amounts
