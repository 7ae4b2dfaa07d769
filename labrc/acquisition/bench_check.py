"""Trying every instrument of a bench, without changing any output."""

from dataclasses import dataclass
from typing import Any

from labrc.acquisition.operating_point import operating_point
from labrc.acquisition.shots import require_rates
from labrc.bench.knobs import bias_output, laser_output
from labrc.bench.session import open_devices
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import MANUAL, ROLES, Bench
from labrc.settings.experiment import Experiment
from labrc.tasks.stimulus import make_stimulus
from labrc_drivers import InstrumentError


@dataclass(frozen=True)
class Finding:
    subject: str
    """A role, "loop" or "experiment"."""
    status: str
    """"ok", "note", "fault" (of an instrument) or "setting" (of a file)."""
    text: str


def check_bench(bench: Bench, experiment: Experiment, progress: Progress) -> list[Finding]:
    """One finding for each role, then whether the experiment fits the limits."""
    findings = []
    with open_devices(bench, experiment, progress) as (devices, problems, _):
        for done, role in enumerate(ROLES):
            progress.step("Checking instruments", done, len(ROLES))
            try:
                if role in problems:
                    raise InstrumentError(problems[role])
                findings.append(_check_device(role, devices[role], bench))
            except (InstrumentError, InputError) as error:
                status = "setting" if isinstance(error, InputError) else "fault"
                findings.append(Finding(role, status, str(error)))
        working = {one.subject: devices[one.subject] for one in findings if one.status == "ok"}
        return [*findings, _check_experiment(bench, experiment, working, progress)]


def _check_device(role: str, device: Any, bench: Bench) -> Finding:
    if bench.port(role).resource == MANUAL:
        return Finding(role, "note", "Set by hand, and not read back.")
    if role in ("awg", "scope"):
        able = device.capabilities()
        state = f"{able.max_points:,} points, up to {able.max_rate_hz / 1e6:g} MSa/s"
        if role == "awg":
            state += f", output {'on' if device.read_output() else 'off'}"
        elif not bench.is_simulated:
            # Asking the unit itself would change its settings.
            state = f"the best model of its line has {state}"
    else:
        if role == "laser":
            device.check_ready()
        output = laser_output(device, bench) if role == "laser" else bias_output(device, bench)
        state = f"on at {output.present():g} {output.unit}" if device.read_output() else "off"
    return Finding(role, "ok", f"{device.identity}; {state}")


def _check_experiment(
    bench: Bench, experiment: Experiment, working: dict[str, Any], progress: Progress
) -> Finding:
    if experiment.reservoir.kind != "delay":
        return Finding("experiment", "note", "It runs in software, and uses no bench.")
    try:
        bench.known_loop(experiment.reservoir)
    except InputError as error:
        # Calibration is the next step of a new bench, not a fault in it.
        return Finding("loop", "note", str(error))
    try:
        limits_v = bias_output(working["bias"], bench).limits if "bias" in working else None
        point = operating_point(make_stimulus(experiment, progress), bench, None, limits_v)
        if "awg" in working and "scope" in working:
            require_rates(
                working["awg"].capabilities(),
                working["scope"].capabilities(),
                point.node_time_s,
                experiment.acquisition.samples_per_node,
            )
    except InputError as error:
        return Finding("experiment", "setting", str(error))
    return Finding(
        "experiment",
        "ok",
        f"{point.current_a * 1e3:.4g} mA, {point.bias_v:.4g} V and nodes of "
        f"{point.node_time_s * 1e6:.4g} us are within the limits.",
    )
