"""Generators that someone else used before us."""

import numpy as np
import pytest

from labrc_drivers import InstrumentError
from tests.drivers.bench import DRIVE_V, RATE_HZ, emulated
from tests.drivers.test_awgs import FUNCTION_GENERATORS

MAX_VPP = 0.6


def assert_plays_the_drive(bench, **options):
    """What the loop gets from the sync edge on is the drive, and never more than the limit."""
    emulator, bursts = bench.emulators["awg"], []
    emulator.interpolates, emulator.wiring.on_sync = False, bursts.append
    awg = bench.open("awg", max_vpp=MAX_VPP, **options)
    awg.upload(DRIVE_V, RATE_HZ)
    awg.set_output(True)
    awg.fire()
    (burst,) = bursts
    np.testing.assert_allclose(burst.volts, DRIVE_V, atol=1e-4)
    assert burst.rate_hz == pytest.approx(RATE_HZ)
    assert DRIVE_V.min() - 1e-9 <= emulator.lowest < emulator.highest <= DRIVE_V.max() + 1e-9
    return awg


@pytest.mark.parametrize(
    ("family", "left"),
    [
        ("trueform", "SOUR2:VOLT 4;COMB:FEED NONE;:SOUR1:COMB:FEED CH2"),
        ("trueform", "SUM:AMPL 50;STAT ON"),
        ("trueform", "OUTP1:SYNC:POL INV"),
        ("trueform", "VOLT:RANG:AUTO OFF"),
        ("trueform", "OUTP1:LOAD INF;:VOLT:LIM:HIGH 0.1;LOW -0.1;STAT ON"),
        ("trueform", "AM:STAT ON"),
        ("siglent", "C1:CMBN ON"),
        ("siglent", "C1:NOISE_ADD STATE,ON"),
        ("siglent", "C1:BTWV STATE,ON,DLAY,100"),
        ("siglent", "C1:SYNC ON,TYPE,CH2"),
        ("afg", 'SOUR1:COMB:FEED "NOIS"'),
        ("afg", "SOUR1:PHAS:ADJ 1"),
        ("afg", "SOUR1:BURS:TDEL 1e-3"),
        ("afg-31000", "SEQC:STAT ON"),
    ],
)
def test_a_leftover_setting_does_not_reach_the_drive(family, left):
    with emulated(awg=family) as bench:
        bench.emulators["awg"].press(left)
        assert_plays_the_drive(bench)


@pytest.mark.parametrize("family", FUNCTION_GENERATORS)
def test_scrambled_panels_play_the_drive(family):
    for seed in range(4):
        with emulated(awg=family) as bench:
            emulator, channel = bench.emulators["awg"], 1 + seed % 2
            emulator.wired_channel = channel
            emulator.scramble(np.random.default_rng(seed))
            assert assert_plays_the_drive(bench, channel=channel).unchecked == []


def with_channel_2_on(bench, *left):
    emulator = bench.emulators["awg"]
    emulator.press(*left)
    emulator.output[2] = True
    return lambda: (emulator.output[2], emulator.amplitude[2], emulator.frequency[2])


@pytest.mark.parametrize(
    ("family", "left", "named"),
    [
        ("trueform", "SOUR1:TRAC ON", "tracking of channel 1"),
        ("trueform", "SOUR2:VOLT:COUP ON", "amplitude coupling"),
        ("trueform", "SOUR2:COMB:FEED CH1", "Combine on channel 2"),
        ("trueform", "SOUR2:AM:SOUR CH1;STAT ON", "AM source of channel 2"),
        ("siglent", "COUP TRACE,ON", "tracking"),
        ("siglent", "COUP ACOUP,ON", "amplitude coupling"),
        ("afg", "SOUR1:VOLT:CONC ON", "CH1 = CH2 for the levels"),
        ("afg", "SOUR1:FREQ:CONC ON", "CH1 = CH2 for the frequency"),
        ("afg", "SOUR2:FUNC EMEM", "function of channel 2"),
        ("afg", "SOUR2:BURS:STAT ON", "burst on channel 2"),
    ],
)
def test_a_live_channel_that_would_move_is_a_refusal(family, left, named):
    with emulated(awg=family) as bench:
        other = with_channel_2_on(bench, left)
        found = other()
        awg = bench.open("awg")
        with pytest.raises(InstrumentError, match=f"{named}.*Channel 2 is on"):
            awg.upload(DRIVE_V, RATE_HZ)
        awg.set_output(False)
        assert other() == found


@pytest.mark.parametrize(
    ("family", "left"),
    [
        ("trueform", "TRIG2:SOUR BUS;:SOUR2:BURS:STAT ON"),
        ("siglent", "C2:BTWV STATE,ON,TRSR,MAN"),
        ("afg-31000", "SOUR2:FUNC EMEM2"),
    ],
)
def test_a_live_channel_that_is_independent_carries_on(family, left):
    with emulated(awg=family) as bench:
        other = with_channel_2_on(bench, left)
        found = other()
        assert_plays_the_drive(bench)
        assert other() == found and bench.emulators["awg"].stray_bursts == 0


@pytest.mark.parametrize("family", ["trueform", "afg"])
def test_the_generators_own_limits_are_the_benchs(family):
    with emulated(awg=family) as bench:
        awg, emulator = assert_plays_the_drive(bench), bench.emulators["awg"]
        awg.upload(np.full(64, MAX_VPP / 2), RATE_HZ)
        awg.upload(DRIVE_V, RATE_HZ)
        with pytest.raises(InstrumentError, match=r"beyond the ±0\.3 V that max_vpp"):
            awg.upload(2 * DRIVE_V, RATE_HZ)
        emulator.press("SOUR1:VOLT:OFFS 0", "SOUR1:VOLT 5")
        assert emulator.amplitude[1] == pytest.approx(MAX_VPP)


def test_without_max_vpp_a_trueforms_limits_stay():
    with emulated() as bench:
        emulator = bench.emulators["awg"]
        emulator.press("VOLT:LIM:HIGH 1;LOW -1;STAT ON")
        bench.playing_awg()
        with pytest.raises(InstrumentError, match=r"output load.*voltage limits off"):
            bench.open("awg", impedance="high").upload(DRIVE_V, RATE_HZ)
        assert (emulator.limited[1], emulator.limit_high[1]) == (True, 1)


@pytest.mark.parametrize("firmware", ["set in DDS", "leaves TrueArb"])
def test_a_siglent_that_takes_burst_commands_only_in_dds(firmware):
    with emulated(awg="siglent") as bench:
        bench.emulators["awg"].burst_with_true_arb = firmware
        for _ in range(2):
            assert_plays_the_drive(bench)


@pytest.mark.parametrize(
    ("family", "unknown", "named"),
    [("trueform", "BPSK", "BPSK modulation"), ("siglent", "NOISE_ADD", "Noise Sum")],
)
def test_an_older_model_plays_and_says_what_was_not_checked(family, unknown, named):
    with emulated(awg=family) as bench:
        bench.emulators["awg"].forget(unknown)
        (sentence,) = assert_plays_the_drive(bench).unchecked
        assert f"{named} could not be checked" in sentence
