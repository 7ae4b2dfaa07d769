import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_simulator.emulators.scpi import as_block
from labrc_simulator.truth import Truth
from tests.drivers.bench import DRIVE_V, RECORD, capture, emulated, shoot
from tests.drivers.scopes import BITS, answer, each_scope, has_external_trigger

LONGEST_AT_8_MHZ_S = {"infiniivision-2000": 0.09, "siglent-sds-xe": 0.13}


@each_scope
@pytest.mark.parametrize("adc_bits", [None, 6])
def test_volts_and_times_are_those_of_the_loop(family, adc_bits):
    truth = Truth(adc_bits=adc_bits, scope_gain_v=-1.0, trigger_delay_s=0.37e-6)
    with emulated(truth, scope=family) as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        settings = scope.configure(**RECORD | {"centre_v": -0.3})
        trace = shoot(awg, scope)
        step_v = settings.span_v / 2 ** (adc_bits or BITS[family])
        assert 0.4 * step_v < bench.error_v(trace) < 0.55 * step_v + 1e-5
        assert not trace.clipped
        assert len(trace.codes) == settings.points
        assert trace.dt_s * settings.rate_hz == pytest.approx(1, rel=1e-8)
        assert -trace.dt_s < trace.t0_s <= 0


@each_scope
def test_clipping_is_seen_on_either_rail(family):
    with emulated(Truth(adc_bits=8), scope=family) as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        middle_v = np.median(bench.expected_v(0, 1e-6, 400))
        for centre_v in (middle_v - 0.4, middle_v + 0.4):
            scope.configure(**RECORD | {"centre_v": centre_v})
            assert shoot(awg, scope).clipped


@each_scope
def test_every_request_up_to_the_longest_record_is_served(family):
    with emulated(scope=family) as bench:
        scope = bench.open("scope")
        assert scope.longest_record_s(8e6) > LONGEST_AT_8_MHZ_S.get(family, 0.17)
        # An X-E has depths a decade apart, and no slow timebase to make up for that.
        most = 10 if family == "siglent-sds-xe" else 2.6
        for min_rate_hz in (0.8e6, 3.3e6, 8e6, 27e6, 400e6):
            longest_s = scope.longest_record_s(min_rate_hz)
            for duration_s in (longest_s, 0.51 * longest_s, 3000 / min_rate_hz):
                request = RECORD | {"duration_s": duration_s, "min_rate_hz": min_rate_hz}
                settings = scope.configure(**request)
                grid = bench.emulators["scope"].grid()
                assert min_rate_hz * (1 - 1e-6) <= settings.rate_hz <= most * min_rate_hz
                assert settings.points <= duration_s * settings.rate_hz + 3
                assert grid.t0_s < 0 and grid.t0_s + grid.dt_s * (grid.points - 2) > duration_s
            with pytest.raises(InstrumentError, match="Record in pieces"):
                scope.configure(**request | {"duration_s": 1.05 * longest_s})


@each_scope
def test_the_range_covers_the_request_or_is_the_widest(family):
    with emulated(scope=family) as bench:
        scope = bench.open("scope")
        # The second needs a wider scale before the scope allows its offset.
        for span_v, centre_v in ((0.123, 0.05), (0.02, -3.0), (1e-6, 0.0)):
            got = scope.configure(**RECORD | {"span_v": span_v, "centre_v": centre_v})
            assert got.span_v / 2 >= 0.995 * (span_v / 2 + abs(got.centre_v - centre_v))
        assert scope.configure(**RECORD | {"span_v": 0.123}).span_v < 0.125
        assert 8 <= scope.configure(**RECORD | {"span_v": 1e3}).span_v <= 100


@each_scope
def test_other_channels_and_a_probe_of_the_longest_record_in_between(family):
    with emulated(scope=family) as bench:
        bench.light()
        bench.emulators["scope"].wired_channel = 3
        sync = "ext" if has_external_trigger(family) else 4
        awg = bench.playing_awg()
        impedance = "50" if family == "infiniium" else "high"
        scope = bench.open("scope", channel=3, trigger_channel=sync, impedance=impedance)
        scope.configure(**RECORD)
        scope.longest_record_s(1e6)
        assert bench.error_v(shoot(awg, scope)) < 2e-3


@each_scope
def test_a_trigger_before_the_scope_is_armed_never_gives_the_old_record(family):
    with emulated(scope=family) as bench:
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        shoot(awg, scope)
        bench.emulators["scope"].arming_s = 1e3
        scope.arm()
        awg.fire()
        assert not scope.is_armed() and not scope.is_done()
        with pytest.raises(InstrumentError, match="no record of this shot"):
            scope.read()


def test_a_ds1000z_record_is_joined_from_chunks():
    volts = np.resize(DRIVE_V, 55_001)
    with emulated(scope="rigol") as bench:
        bench.light()
        awg, scope = bench.playing_awg(volts), bench.open("scope")
        scope.configure(**RECORD | {"duration_s": 0.055})
        assert bench.error_v(shoot(awg, scope), volts) < 2e-3
        assert list(bench.emulators["scope"].commands).count(":WAV:DATA?") == 3


@pytest.mark.parametrize(("family", "points"), [("infiniivision", 1e6), ("tektronix", 1e6)])
def test_a_smaller_memory_is_found_by_asking(family, points):
    with emulated(scope=family) as bench:
        bench.emulators["scope"].memory_points = points
        assert 0.07 < bench.open("scope").longest_record_s(8e6) < points / 8e6


@pytest.mark.parametrize(
    ("family", "lost", "named"),
    [
        ("infiniivision", "CHAN1:RANG ", "reads back as"),
        ("infiniivision", "TIM:POS ", "TIM:POS .* did not take"),
        ("rigol", "MDEP ", "no timebase and depth"),
        ("rigol-dho", "EDGE:SOUR ", "trigger source stays at CHAN1.*SOUR CHAN2'"),
        ("tektronix", "SAMPLER ", "SAMPLER .* reads back as"),
        ("tektronix-mdo", "TER ", "termination stays at 1000000.*TER 50'"),
        ("lecroy", "TRSE ", "source and holdoff stays at EDGE,SR,C1.*TRSE"),
    ],
)
def test_a_setting_that_does_not_take_is_an_error(family, lost, named):
    with emulated(scope=family) as bench:
        bench.emulators["scope"].ignore(lost, once=False)
        with pytest.raises(InstrumentError, match=named):
            bench.open("scope").configure(**RECORD | {"duration_s": 0.1})


def test_the_numbers_of_a_real_dho_give_its_volts():
    with emulated(scope="rigol-dho") as bench:
        awg, scope = bench.playing_awg(), bench.open("scope")
        points = scope.configure(**RECORD).points
        answer(bench, "WAVeform:PREamble", "1,2,1000,1,1e-7,0,0,6.6667e-6,-22718,32768")
        answer(
            bench,
            "WAVeform:DATA",
            as_block(np.resize([55186, 10138], points).astype("<u2").tobytes()),
        )
        np.testing.assert_allclose(shoot(awg, scope).volts[:2], [0.3009, 0.0006], atol=5e-5)


def test_a_real_lecroy_record_gives_its_volts(samples):
    file = (samples / "scope" / "lecroy_wp254hd.trc").read_bytes()
    record = file[file.index(b"WAVEDESC") :]
    with emulated(scope="lecroy") as bench:
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        # 10,000 points lie before the trigger, and 4,002 are wanted from there.
        answer(bench, "C#:WF", as_block(record[:346]), as_block(record[346 : 346 + 2 * 14_002]))
        trace = shoot(awg, scope)
    assert 0.32276 < trace.volts.min() < trace.volts.max() < 0.33117
    assert trace.dt_s == 1e-7
    assert trace.t0_s == pytest.approx(-68.22173e-9, abs=1e-13)


@pytest.mark.parametrize(
    ("family", "header", "reply", "named"),
    [
        ("rigol", "WAVeform:DATA", as_block(b"", 9), "short block: 0 bytes"),
        ("rigol", "WAVeform:PREamble", "0,2,1200,1,0,0,0,0.01,0,127", "0 s apart"),
        ("rigol", "WAVeform:PREamble", "0,0,1200,1,1e-7,0,0,0.01,0,127", "not the raw record"),
        ("rigol", "WAVeform:PREamble", "0,2,1200,1,1e-6,0,0,0.01,0,127", "1e-06 s apart"),
        ("infiniivision", "WAVeform:PREamble", "+0", "1 fields"),
        ("infiniivision", "WAVeform:DATA", "+0", "is no block"),
        ("infiniivision", "WAVeform:DATA", b"#0abc", "has no length"),
        ("tektronix", "CURVe", b"#9999999999", "at most"),
        ("tektronix", "CURVe", b"#12abcd", "ran past"),
        ("tektronix", "WFMOutpre:YMUlt", "nan", "not a number"),
        ("lecroy", "C#:WF", as_block(b"WAVEDESC"), "no whole descriptor"),
        ("infiniium", "WAVeform:PREamble", "1,1,4000,1,1E-7,0,0,0.01,0,0", "no record of words"),
        ("infiniium", "WAVeform:PREamble", "2,1,4082,1,1E-7,-1E-6,0,0,0,0", "at 0 V a code"),
        ("siglent-sds", "WAVeform:PREamble", as_block(b"WAVEDESC"), "no whole descriptor"),
        ("siglent-sds", "WAVeform:PREamble", as_block(b"WAVEDESC".ljust(346)), "not describe"),
        ("siglent-sds", "WAVeform:DATA", as_block(b"abc"), "short block: 3 bytes"),
        ("siglent-sds", "ACQuire:POINts", "5.00E+03", "do not fill the screen"),
        ("siglent-sds-xe", "SARA", "0.00E+00", "no steady rate"),
        ("rohde-schwarz", "CHANnel#:DATA:XINCrement", "1E-6", "1e-06 s apart"),
    ],
)
def test_a_bad_reply_is_never_a_trace(family, header, reply, named):
    with emulated(scope=family) as bench:
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        capture(awg, scope)
        answer(bench, header, reply)
        with pytest.raises(InstrumentError, match=named):
            scope.read()


def test_an_infiniivision_that_fumbles_its_preamble_or_sends_holes():
    preamble = "+0,+0,+4100,+1,+1E-7,-1E-6,+0,+1E-2,+0.5,+128"
    with emulated() as bench:
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        answer(bench, "WAVeform:PREamble", "+0", preamble)
        answer(bench, "WAVeform:DATA", as_block(b"\n" * 4100), as_block(b"\n\0" * 2050))
        np.testing.assert_allclose(shoot(awg, scope).volts, 0.5 + (10 - 128) * 0.01)
        with pytest.raises(InstrumentError, match="holes"):
            shoot(awg, scope)


def test_an_infiniivision_that_sends_too_few_points_is_asked_for_all():
    with emulated() as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        bench.emulators["scope"].ignore(r"WAV:POIN \d")
        trace = shoot(awg, scope)
        assert trace.dt_s == pytest.approx(2e-10)
        assert bench.error_v(trace) < 2e-3


@pytest.mark.parametrize(
    ("family", "options", "named"),
    [
        ("rigol-dho", {"impedance": "50"}, "feed-through"),
        ("rigol-dho", {"trigger_channel": "ext"}, "no external trigger"),
        ("infiniium", {"impedance": "high"}, "only 50 ohm inputs"),
        ("infiniivision-1000", {"impedance": "50"}, "feed-through"),
        ("rohde-schwarz", {"impedance": "50"}, "feed-through"),
        ("siglent-sds-xe", {"trigger_channel": "ext"}, "no external trigger"),
        ("infiniivision", {"channel": 2}, "both 2"),
        ("tektronix", {"channel": 5}, "no channel 5. Set channel to 1 to 4"),
        ("lecroy", {"trigger_channel": 0}, "Set trigger_channel"),
    ],
)
def test_wiring_that_the_model_lacks_is_refused(family, options, named):
    with emulated(scope=family) as bench, pytest.raises(InstrumentError, match=named):
        bench.open("scope", **options)
