"""Lose each command of a shot in turn: the trace is right, or there is none."""

import re

import pytest

from labrc_drivers import InstrumentError
from tests.drivers.bench import DRIVE_V, RATE_HZ, RECORD, emulated, impatient

CASES = [
    *(("awg", family) for family in ("trueform", "siglent-6000", "afg")),
    *(("scope", family) for family in ("infiniivision", "rigol", "tektronix", "lecroy")),
    *(
        pytest.param("scope", family, marks=pytest.mark.slow)
        for family in ("infiniium", "siglent-sds", "siglent-sds-xe", "rohde-schwarz")
    ),
]


def error_of_a_shot_v(bench, awg, scope, variant):
    """Shots differ in every setting, so that nothing left from the last one can pass."""
    volts = (DRIVE_V, 0.05 - 0.7 * DRIVE_V[:300])[variant]
    record = (RECORD, {"duration_s": 3e-3, "min_rate_hz": 2e6, "span_v": 1, "centre_v": 0.2})
    awg.upload(volts, RATE_HZ)
    scope.configure(**record[variant])
    awg.set_output(True)
    scope.arm()
    # With no arming time, the emulators never need a second poll.
    if scope.is_armed():
        awg.fire()
        if scope.is_done():
            return bench.error_v(scope.read(), volts)
    raise InstrumentError("no shot")


@pytest.mark.parametrize("fault", ["ignore", "drop"])
@pytest.mark.parametrize(("role", "family"), CASES)
def test_losing_any_one_command(role, family, fault):
    with emulated(**{role: family}) as bench:
        bench.light()
        devices = {name: bench.open(name) for name in ("awg", "scope")}
        emulator = bench.emulators[role]
        bench.emulators["scope"].arming_s = 0.0
        emulator.commands.clear()
        assert error_of_a_shot_v(bench, *devices.values(), 1) < 3e-3
        # A query that is ignored is a stall, which other tests cover.
        commands = [c for c in dict.fromkeys(emulator.commands) if fault == "drop" or "?" not in c]
        if (family, fault) == ("afg", "ignore"):
            # Its data is not read back. Memory is blanked first, so a loss shows as no markers.
            commands.remove("DATA EMEM,")
        refused = 0
        for command in commands:
            assert error_of_a_shot_v(bench, *devices.values(), 0) < 3e-3, f"before {command}"
            getattr(emulator, fault)(f"^{re.escape(command)}$")
            try:
                with impatient(devices[role]):
                    assert error_of_a_shot_v(bench, *devices.values(), 1) < 3e-3, command
            except InstrumentError:
                refused += 1
            emulator.clear_faults()
        assert refused > 0
