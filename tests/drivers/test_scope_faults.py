"""Links that fail and keys that are pressed during a shot: the right trace, or none."""

import pytest

from labrc.acquisition.shots import take_shot
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc_drivers import InstrumentError
from tests.acquisition.benches import set_up
from tests.drivers.bench import DRIVE_V, RATE_HZ, RECORD, capture, emulated, impatient, shoot
from tests.drivers.scopes import HALF_A_STEP_V, lit, slow_if_a_relative

BLOCK_QUERIES = {
    "infiniium": r"WAV:DATA\?",
    "infiniium-s": r"WAV:DATA\?",
    "infiniivision-1000": r"WAV:DATA\?",
    "infiniivision-2000": r"WAV:DATA\?",
    "tektronix-mso2": r"CURV\?",
    "siglent-sds": r"WAV:DATA\?",
    "siglent-sds-xe": r"WF\? DAT2",
    "rohde-schwarz": r"CHAN1:DATA\?",
    "rohde-schwarz-rtm": r"CHAN1:DATA\?",
}
each_family = pytest.mark.parametrize("family", slow_if_a_relative(BLOCK_QUERIES))
FAULTS = {
    "stall": lambda emulator, query: emulator.stall(query),
    "drop": lambda emulator, query: emulator.drop(query),
    "short block": lambda emulator, query: emulator.cut_block(query),
    "late reply": lambda emulator, query: emulator.reply_late(query, delay_s=60),
}


@each_family
def test_a_failed_read_gives_no_trace_and_spoils_no_later_shot(family):
    with emulated(scope=family) as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        for number, fault in enumerate(FAULTS.values()):
            capture(awg, scope)
            fault(bench.emulators["scope"], BLOCK_QUERIES[family])
            with impatient(scope), pytest.raises(InstrumentError, match="The scope"):
                scope.read()
            bench.emulators["scope"].clear_faults()
            another_v = DRIVE_V * (-1) ** number * (0.9 - 0.1 * number)
            awg.upload(another_v, RATE_HZ)
            awg.set_output(True)
            assert bench.error_v(shoot(awg, scope), another_v) < HALF_A_STEP_V


@pytest.mark.slow
@pytest.mark.parametrize("family", ["infiniium", "siglent-sds", "siglent-sds-xe", "rohde-schwarz"])
def test_a_run_whose_scope_fails_leaves_every_output_off(family):
    stimulus, simulated = set_up({"bench.bias.ramp_v_per_s": 1000.0})
    with emulated_bench(simulated, stimulus.experiment, {"scope": family}) as (bench, served):
        served.instruments["laser"].delay[1] = 0.0
        for fault in FAULTS.values():
            fault(served.instruments["scope"], BLOCK_QUERIES[family])
            with (
                pytest.raises(InstrumentError, match="The scope"),
                open_bench(bench, stimulus.experiment, Progress()) as session,
                impatient(session.scope),
            ):
                take_shot(session, stimulus, Progress())
            served.instruments["scope"].clear_faults()
            assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))


@each_family
def test_a_scope_that_is_stopped_while_it_waits_never_gives_its_old_record(family):
    with emulated(scope=family) as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        shoot(awg, scope)
        scope.arm()
        assert scope.is_armed()
        with bench.emulators["scope"].wiring.turn:
            bench.emulators["scope"].stop()
        with pytest.raises(InstrumentError, match="stopped without a trigger"):
            scope.read()
