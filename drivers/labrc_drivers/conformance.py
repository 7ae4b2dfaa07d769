"""Check that a driver keeps the promises of its role. Each check raises AssertionError if not.

The checks drive real outputs, never beyond the limits that the caller states. They refuse to start
on an output that is on, and they switch it off again however they end.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from labrc_drivers.errors import InstrumentError
from labrc_drivers.roles import Attenuator, Awg, AwgCapabilities, BiasSource, Digitizer, Laser

__all__ = ["check_attenuator", "check_awg", "check_bias", "check_digitizer", "check_laser"]

RAMP_STEPS = 10
RATE_HZ = 1e6

Output = Attenuator | Awg | BiasSource | Laser


def check_awg(awg: Awg, *, max_vpp: float) -> None:
    """Play bursts within ± `max_vpp` / 2."""
    _require_positive("max_vpp", max_vpp)
    with _off_before_and_after(awg, Awg):
        limits = awg.capabilities()
        _expect(1 <= limits.min_points <= limits.max_points, f"capabilities() gave {limits}")
        _expect(limits.points_per_step >= 1, f"capabilities() gave {limits}")
        rate_hz = _usual_rate_hz(limits)
        points = min(max(limits.min_points, 1000), limits.max_points)
        peak_v = max_vpp / 2
        for volts in (
            np.zeros(limits.min_points),
            0.5 * peak_v * np.sin(np.linspace(0, 2 * np.pi, points)),
            np.linspace(0, 0.8 * peak_v, points),
        ):
            settings = awg.upload(volts, rate_hz)
            _expect(awg.read_output() is False, "upload() left the output on")
            _expect(settings.points == len(volts), f"{len(volts)} points gave {settings}")
            _expect(abs(settings.rate_hz / rate_hz - 1) <= 1e-4, f"{rate_hz} Sa/s gave {settings}")
            needed_vpp = np.ptp(volts) if settings.offset_v else 2 * np.abs(volts).max()
            slack_v = 1e-3 * peak_v
            _expect(
                settings.offset_v - settings.vpp / 2 <= volts.min() + slack_v
                and settings.offset_v + settings.vpp / 2 >= volts.max() - slack_v
                # An AWG has a least amplitude, and may have no offset.
                and settings.vpp <= max(1.01 * needed_vpp + 2e-3, 0.25),
                f"{volts.min():g} to {volts.max():g} V gave {settings}",
            )
            _switch(awg, True)
            awg.fire()
        _switch(awg, False)
        zeros = np.zeros(points)
        too_long = np.broadcast_to(0.0, limits.max_points + 1)
        _expect_refusal("too long a waveform", lambda: awg.upload(too_long, rate_hz))
        _expect_refusal("too high a rate", lambda: awg.upload(zeros, 2 * limits.max_rate_hz))
        _expect(awg.upload(zeros, rate_hz).points == points, "upload() fails after a refusal")


def check_digitizer(scope: Digitizer, awg: Awg, *, timeout_s: float = 10.0) -> None:
    """Take records, triggered by the sync output of `awg`, which plays only 0 V."""
    _expect_role(scope, Digitizer)
    limits = scope.capabilities()
    min_rate_hz = min(8 * RATE_HZ, limits.max_rate_hz / 2)
    longest_s = scope.longest_record_s(min_rate_hz)
    _expect(0 < longest_s * min_rate_hz <= limits.max_points, f"longest_record_s() is {longest_s}")

    span_v, centre_v = 4.0, 0.5
    wider = scope.configure(duration_s=longest_s, min_rate_hz=min_rate_hz, span_v=8.0, centre_v=0.0)
    if wider.span_v < span_v:
        # A digitizer card has one narrow range, and no offset.
        span_v, centre_v = wider.span_v, wider.centre_v

    def configure(duration_s: float) -> None:
        settings = scope.configure(
            duration_s=duration_s, min_rate_hz=min_rate_hz, span_v=span_v, centre_v=centre_v
        )
        _expect(
            settings.rate_hz >= min_rate_hz * (1 - 1e-6)
            and settings.points / settings.rate_hz >= duration_s
            and settings.span_v / 2 - abs(settings.centre_v - centre_v) >= 0.495 * span_v,
            f"{duration_s:g} s at {min_rate_hz:g} Sa/s, {span_v:g} V wide, gave {settings}",
        )

    configure(longest_s)
    _expect_refusal("too long a record", lambda: configure(3 * longest_s))
    with _off_before_and_after(awg, Awg):
        awg_limits = awg.capabilities()
        awg.upload(np.zeros(max(awg_limits.min_points, 100)), _usual_rate_hz(awg_limits))
        awg.set_output(True)
        try:
            for wanted_s in (1e-3, 3e-3):
                duration_s = min(wanted_s, longest_s)
                configure(duration_s)
                for _ in range(2):
                    _check_shot(scope, awg, duration_s, min_rate_hz, timeout_s)
            scope.arm()
            _wait(scope.is_armed, "is_armed()", timeout_s)
        finally:
            scope.abort()
        _expect(not scope.is_armed(), "is_armed() is true after abort()")
        _expect_refusal("read() after abort()", scope.read)


def check_laser(laser: Laser, *, max_current_a: float) -> None:
    """Ramp to half of `max_current_a`. The controller's own limit is lowered to it for good."""
    _require_positive("max_current_a", max_current_a)
    with _off_before_and_after(laser, Laser):
        laser.check_ready()
        laser.set_current_a(0.0)
        laser.set_limit_a(max_current_a)
        _expect(not laser.read_output(), "the laser came on before set_output(True)")
        _check_ramp(laser, laser.set_current_a, laser.read_current_a, 0.0, max_current_a / 2, 5e-4)


def check_bias(source: BiasSource, *, min_v: float, max_v: float) -> None:
    """Ramp from the allowed voltage nearest 0 V half way to the farther limit, and back."""
    _require_positive("max_v - min_v", max_v - min_v)
    with _off_before_and_after(source, BiasSource):
        lowest_v, highest_v = source.range_v()
        _expect(lowest_v < highest_v, f"range_v() gave {lowest_v}, {highest_v}")
        low_v, high_v = max(min_v, lowest_v), min(max_v, highest_v)
        if low_v >= high_v:
            raise ValueError(
                f"The source gives {lowest_v:g} to {highest_v:g} V, none of it within "
                f"{min_v:g} to {max_v:g} V. Use another channel."
            )
        rest_v = min(max(0.0, low_v), high_v)
        far_v = max(low_v, high_v, key=abs)
        source.set_bias_v(rest_v)
        _expect(not source.read_output(), "set_bias_v() switched the output on")
        _check_ramp(
            source, source.set_bias_v, source.read_bias_v, rest_v, (rest_v + far_v) / 2, 0.01
        )


def check_attenuator(attenuator: Attenuator, *, min_db: float) -> None:
    """Ramp from the most attenuation half way to `min_db`, and back."""
    if not 0 <= min_db < math.inf:
        raise ValueError(f"min_db is {min_db}. State a finite limit of 0 dB or more.")
    with _off_before_and_after(attenuator, Attenuator):
        least_db, most_db = attenuator.range_db()
        _expect(0 <= least_db < most_db < math.inf, f"range_db() gave {least_db}, {most_db}")
        if min_db >= most_db:
            raise ValueError(
                f"The attenuator gives at most {most_db:g} dB, and min_db is {min_db:g}. "
                "Add a fixed attenuator, and lower min_db by as much."
            )
        set_db, read_db = attenuator.set_attenuation_db, attenuator.read_attenuation_db
        half_way_db = (most_db + max(min_db, least_db)) / 2
        for db in (half_way_db, most_db):
            set_db(db)
            _expect(not attenuator.read_output(), "set_attenuation_db() let light pass")
        _expect_refusal("too much attenuation", lambda: set_db(most_db + 10))
        _check_ramp(attenuator, set_db, read_db, most_db, half_way_db, 0.05)


def _usual_rate_hz(limits: AwgCapabilities) -> float:
    if limits.clock_hz is None:
        return min(RATE_HZ, limits.max_rate_hz)
    rates_hz = (limits.clock_hz / divider for divider in limits.dividers)
    return min(rates_hz, key=lambda rate_hz: abs(rate_hz - RATE_HZ))


def _check_shot(
    scope: Digitizer, awg: Awg, duration_s: float, min_rate_hz: float, timeout_s: float
) -> None:
    scope.arm()
    _wait(scope.is_armed, "is_armed()", timeout_s)
    _expect(not scope.is_done(), "is_done() is true before the trigger")
    _expect_refusal("read() before the trigger", scope.read)
    awg.fire()
    _wait(scope.is_done, "is_done()", timeout_s)
    trace = scope.read()
    end_s = trace.t0_s + len(trace.codes) * trace.dt_s
    _expect(
        0 < trace.dt_s * min_rate_hz <= 1 + 1e-6 and trace.t0_s <= 0 and end_s >= duration_s,
        f"0 to {duration_s:g} s at {min_rate_hz:g} Sa/s gave a trace from {trace.t0_s:g} to "
        f"{end_s:g} s in steps of {trace.dt_s:g} s",
    )
    _expect(
        trace.kind == "samples" and trace.codes.ndim == 1 and bool(np.isfinite(trace.volts).all()),
        "the trace is not one row of finite samples",
    )


def _check_ramp(
    source: Output,
    set_level: Callable[[float], None],
    read_level: Callable[[], float | None],
    rest: float,
    peak: float,
    tolerance: float,
) -> None:
    _switch(source, True)
    levels = np.linspace(rest, peak, RAMP_STEPS + 1).tolist()
    for level in levels + levels[-2::-1]:
        set_level(level)
        got = read_level()
        _expect(got is None or abs(got - level) <= tolerance, f"{level:g} reads back as {got}")
    _switch(source, False)
    got = read_level()
    _expect(got is None or abs(got - rest) <= tolerance, f"off, {rest:g} reads back as {got}")


@contextmanager
def _off_before_and_after(source: Output, role: type) -> Iterator[None]:
    _expect_role(source, role)
    if source.read_output():
        raise ValueError(f"The output of {source.identity} is on. Switch it off before the check.")
    try:
        yield
    finally:
        source.set_output(False)


def _switch(source: Output, on: bool) -> None:
    source.set_output(on)
    got = source.read_output()
    _expect(got in (on, None), f"read_output() is {got} after set_output({on})")


def _wait(condition: Callable[[], bool], name: str, timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        _expect(time.monotonic() < deadline_s, f"{name} is still false after {timeout_s:g} s")
        time.sleep(0.002)


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} is {value}. State a positive, finite limit.")


def _expect_role(device: Output | Digitizer, role: type) -> None:
    missing = [name for name in dir(role) if not (name.startswith("_") or hasattr(device, name))]
    _expect(not missing, f"it lacks {', '.join(missing)} of {role.__name__}")
    _expect(isinstance(device.identity, str) and device.identity != "", "identity is no text")


def _expect_refusal(what: str, action: Callable[[], object]) -> None:
    try:
        action()
    except InstrumentError:
        return
    _expect(False, f"{what} raised no InstrumentError")


def _expect(holds: bool, problem: str) -> None:
    if not holds:
        raise AssertionError(f"The driver does not keep to its role: {problem}.")
