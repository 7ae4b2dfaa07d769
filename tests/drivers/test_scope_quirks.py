"""What the manuals and other labs report of Siglent, Rohde & Schwarz and Infiniium scopes."""

import time

import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.scopes.siglent import Sds
from labrc_simulator.emulators.scpi import as_block
from labrc_simulator.truth import Truth
from tests.drivers.bench import DRIVE_V, RECORD, capture, emulated, shoot
from tests.drivers.scopes import HALF_A_STEP_V, answer, lit

each_siglent = pytest.mark.parametrize("family", ["siglent-sds", "siglent-sds-xe"])


@each_siglent
@pytest.mark.parametrize(
    "unit",
    [{"delay_sign": -1}, {"block_end": b"\n"}, {"fine_scales": False}],
    ids=lambda unit: next(iter(unit)),
)
def test_a_siglent_may_behave_either_way_where_the_sources_disagree(family, unit):
    with emulated(scope=family) as bench:
        vars(bench.emulators["scope"]).update(unit)
        bench.emulators["scope"].press(":TIM:DEL 1E-4" if family == "siglent-sds" else "TRDL 1E-4")
        awg, scope = lit(bench)
        assert scope.configure(**RECORD | {"span_v": 0.7}).span_v >= 0.7
        for _ in range(2):
            assert bench.error_v(shoot(awg, scope)) < 2.1e-3


def test_a_siglent_hd_is_read_in_pages_shorter_than_it_announced():
    with emulated(scope="siglent-sds") as bench:
        bench.emulators["scope"].page_points = 1500
        awg, scope = lit(bench)
        points = scope.configure(**RECORD).points
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        assert list(bench.emulators["scope"].commands).count(":WAV:DATA?") == -(-points // 1500) > 1
        capture(awg, scope)
        bench.emulators["scope"].ignore(r"WAV:STAR 6", once=False)
        with pytest.raises(InstrumentError, match="waveform start stays at"):
            scope.read()


def test_a_siglent_hd_that_keeps_its_own_depth_still_serves():
    with emulated(scope="siglent-sds") as bench:
        bench.emulators["scope"].manages_memory_itself = True
        awg, scope = lit(bench)
        assert scope.configure(**RECORD).rate_hz == 1e9
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V


@each_siglent
def test_a_siglent_never_rolls_however_long_the_record(family):
    with emulated(scope=family) as bench:
        awg, scope = lit(bench)
        duration_s = min(scope.longest_record_s(2e4), 0.4)
        scope.configure(**RECORD | {"duration_s": duration_s, "min_rate_hz": 2e4})
        assert bench.emulators["scope"].time_scale[1] == (0.2 if family == "siglent-sds" else 0.02)
        capture(awg, scope)
        assert scope.is_done()


def test_a_siglent_with_an_external_input_takes_the_sync_there():
    with emulated(scope="siglent-sds") as bench:
        with pytest.raises(InstrumentError, match="no external trigger"):
            bench.open("scope", trigger_channel="ext")
        bench.emulators["scope"].identity = "Siglent Technologies,SDS1104X HD,SERIAL,1.1.3.8"
        awg, scope = lit(bench, trigger_channel="ext")
        scope.configure(**RECORD)
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        assert bench.emulators["scope"].trigger_source[1] == "EX5"


def test_a_siglent_gets_a_pause_between_commands(sds_manners, monkeypatch):
    monkeypatch.setattr(Sds, "manners", sds_manners)
    with emulated(scope="siglent-sds") as bench:
        link = bench.open("scope").link
        started_s = time.monotonic()
        for _ in range(3):
            link.write(":TRIG:RUN")
        assert time.monotonic() - started_s >= 2 * 0.05


def test_the_worked_example_of_the_x_e_guide_gives_its_volts():
    with emulated(scope="siglent-sds-xe") as bench:
        awg, scope = lit(bench)
        points = scope.configure(**RECORD | {"span_v": 5.0, "centre_v": 0.5}).points
        answer(bench, "C#:WF", b"DAT2," + as_block(b"\x02" * points, 9) + b"\n")
        np.testing.assert_allclose(shoot(awg, scope).volts, 0.54)


def test_the_worked_example_of_the_rtm_manual_gives_its_volts_and_times():
    replies = {"POINts": "5000", "XORigin": "-4.998000058E-7", "XINCrement": "2.000000023E-10"}
    replies |= {"YORigin": "-2.549999943E-2", "YINCrement": "7.812499803E-7"}
    with emulated(scope="rohde-schwarz-rtm") as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD | {"duration_s": 4e-7, "min_rate_hz": 2e9})
        for name, reply in replies.items():
            answer(bench, f"CHANnel#:DATA:{name}", reply)
        answer(bench, "CHANnel#:DATA", as_block(np.full(5000, 32768, "<u2").tobytes()))
        trace = shoot(awg, scope)
    np.testing.assert_allclose(trace.volts, 0.0001, rtol=1e-4)
    assert trace.dt_s == 2e-10 and trace.t0_s == pytest.approx(0, abs=1e-13)


def test_an_infiniium_resolves_nodes_of_200_ps():
    truth = Truth(delay_s=10.2e-9, filter_time_s=0.3e-9)
    with emulated(truth, scope="infiniium") as bench:
        bench.light()
        scope, wiring = bench.open("scope"), bench.emulators["scope"].wiring
        bench.emulators["scope"].arming_s = 0.0
        assert scope.configure(**RECORD | {"duration_s": 8e-8, "min_rate_hz": 20e9}).rate_hz == 20e9
        scope.arm()
        assert scope.is_armed()
        with wiring.turn:
            wiring.on_sync(wiring.burst(DRIVE_V, 5e9))
        trace = scope.read()
        grid = {"t0_s": trace.t0_s, "dt_s": trace.dt_s, "points": len(trace.codes)}
        expected_v = bench.rig.respond(DRIVE_V, 5e9, **grid)
    assert np.abs(trace.volts - expected_v).max() < HALF_A_STEP_V < np.ptp(expected_v) / 20


def test_an_infiniium_gets_its_top_rate_only_with_the_sync_on_the_other_pair():
    request = RECORD | {"duration_s": 1e-6, "min_rate_hz": 80e9}
    with emulated(scope="infiniium") as bench:
        with pytest.raises(InstrumentError, match=r"reads back as 4e\+10"):
            bench.open("scope").configure(**request)
        assert bench.open("scope", trigger_channel=3).configure(**request).rate_hz == 80e9
