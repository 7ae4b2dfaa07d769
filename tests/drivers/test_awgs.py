import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc_drivers import InstrumentError
from labrc_drivers.awgs.base import encode
from tests.drivers.bench import DRIVE_V, RATE_HZ, emulated

FUNCTION_GENERATORS = ("trueform", "trueform-33600", "siglent", "siglent-6000", "afg", "afg-31000")
ONE_OF_EACH = ("trueform", "siglent", "afg")
WAVEFORMS = (
    DRIVE_V,
    np.linspace(0.31234, 1.98765, 64),
    np.linspace(-5.0, 5.0, 64),
    np.linspace(-1e-4, 2e-4, 64),
    np.zeros(64),
    np.full(64, -0.7),
    # Codes of 0x0A0A and 0x3B3B, which are line feeds and semicolons on the wire.
    np.array([-1.0, 1.0, *[0x3B3B / 32767] * 31, *[0x0A0A / 32767] * 31]),
)


def played_v(bench, awg, volts, rate_hz=RATE_HZ):
    emulator = bench.emulators["awg"]
    emulator.interpolates = False
    awg.upload(volts, rate_hz)
    awg.set_output(True)
    awg.fire()
    return emulator.played_v


@pytest.mark.parametrize("impedance", [None, "high"])
@pytest.mark.parametrize("family", FUNCTION_GENERATORS)
def test_what_comes_out_is_what_was_uploaded(family, impedance):
    with emulated(awg=family) as bench:
        awg = bench.open("awg", impedance=impedance)
        for volts in WAVEFORMS:
            out_v = played_v(bench, awg, volts)
            np.testing.assert_allclose(out_v, volts, rtol=0, atol=max(np.ptp(volts), 0.1) / 16000)
            assert volts.min() - 1e-12 <= out_v.min() and out_v.max() <= volts.max() + 1e-12


@given(
    low_v=st.floats(-5, 5),
    swing_v=st.sampled_from([0, 1e-7, 1e-4, 1e-2, 1.0, 4.0]),
    share=st.floats(0.1, 1),
)
def test_codes_never_leave_the_range_of_the_volts(low_v, swing_v, share):
    volts = low_v + share * swing_v * np.linspace(0, 1, 9)
    burst = encode(volts, full_code=8191, min_vpp=0.05, step_v=1e-3)
    code_v = burst.vpp / 2 / 8191
    out_v = burst.offset_v + code_v * burst.codes
    slack_v = 1e-9 if np.ptp(volts) >= code_v else code_v
    assert np.abs(burst.codes).max() <= 8191
    assert np.abs(out_v - volts).max() <= code_v
    assert volts.min() - slack_v <= out_v.min() and out_v.max() <= volts.max() + slack_v


@pytest.mark.parametrize("family", FUNCTION_GENERATORS)
def test_the_second_channel_and_a_20_ns_node(family):
    with emulated(awg=family) as bench:
        bench.emulators["awg"].wired_channel = 2
        out_v = played_v(bench, bench.open("awg", channel=2), DRIVE_V, 50e6)
        np.testing.assert_allclose(out_v, DRIVE_V, atol=1e-4)
        assert not bench.emulators["awg"].output[1]


@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_the_stated_memory_can_be_filled(family):
    with emulated(awg=family) as bench:
        awg = bench.open("awg")
        points = awg.capabilities().max_points
        assert len(played_v(bench, awg, np.linspace(0, 1, points))) == points


@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_a_clamped_level_is_an_error_and_the_output_stays_off(family):
    with emulated(awg=family) as bench:
        awg = bench.playing_awg()
        with pytest.raises(InstrumentError, match=r"(VOLT|AMPL?)[ ,]12"):
            awg.upload(np.linspace(-6, 6, 64), RATE_HZ)
        with pytest.raises(InstrumentError, match="Upload one first"):
            awg.set_output(True)
        assert not bench.emulators["awg"].output_on


@pytest.mark.parametrize(
    ("family", "lost", "named"),
    [
        ("trueform", "SRAT ", "rate reads back as 40000"),
        ("trueform", "FILT OFF", "FILT OFF' did not take"),
        ("trueform", "BORD SWAP", "BORD SWAP' did not take"),
        ("trueform", "ARB:DAC", "does not exist"),
        ("siglent", "WVDT", "WVDT"),
        ("siglent", "ARWV NAME", "WVDT"),
        ("siglent", "BSWV AMP", "AMP.*did not take"),
        ("siglent-6000", "SRATE MODE", "point by point"),
        ("afg", "FREQ ", "rate reads back as"),
        ("afg", "NCYC 1", "NCYC 1' did not take"),
    ],
)
def test_a_setting_that_does_not_take_is_an_error(family, lost, named):
    with emulated(awg=family) as bench:
        bench.emulators["awg"].ignore(lost, once=False)
        with pytest.raises(InstrumentError, match=named):
            bench.playing_awg()


def test_a_lost_siglent_upload_does_not_pass_for_the_one_before():
    with emulated(awg="siglent") as bench:
        awg = bench.playing_awg()
        bench.emulators["awg"].ignore("WVDT")
        with pytest.raises(InstrumentError, match=r"WVDT.*did not take"):
            awg.upload(DRIVE_V[::-1], RATE_HZ)


def test_siglent_firmware_that_drops_true_arb_or_burst():
    with emulated(awg="siglent") as bench:
        awg = bench.open("awg")
        bench.emulators["awg"].burst_with_true_arb = "leaves TrueArb"
        np.testing.assert_allclose(played_v(bench, awg, DRIVE_V), DRIVE_V, atol=1e-4)
        bench.emulators["awg"].burst_with_true_arb = "excluded"
        with pytest.raises(InstrumentError, match="cannot play a single burst"):
            awg.upload(DRIVE_V, RATE_HZ)


@pytest.mark.parametrize(
    ("volts", "rate_hz", "named"),
    [
        (np.zeros(7), 1e6, "7 points, and it takes 8 to 1,000,000"),
        (np.full(8, np.nan), 1e6, "finite"),
        (np.zeros((8, 2)), 1e6, "one row"),
        (np.zeros(8), 63e6, "up to 62500000"),
        (np.zeros(8), float("nan"), "nan Sa/s"),
    ],
)
def test_a_bad_waveform_is_refused_before_anything_is_sent(volts, rate_hz, named):
    with emulated() as bench:
        awg = bench.open("awg")
        bench.emulators["awg"].commands.clear()
        with pytest.raises(InstrumentError, match=named):
            awg.upload(volts, rate_hz)
        assert not bench.emulators["awg"].commands


def test_the_memory_option_is_found():
    with emulated() as bench:
        bench.emulators["awg"].memory_points = 16_000_000
        assert bench.open("awg").capabilities().max_points == 16_000_000
