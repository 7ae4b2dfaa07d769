import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.awgs import awg5200
from tests.drivers.bench import emulated, impatient

each_model = pytest.mark.parametrize("family", ["awg5200", "awg70000"])
# An odd length, which rests away from 0 V and is not symmetric about it.
DRIVE_V = np.append(0.05, np.random.default_rng(5).uniform(-0.15, 0.25, 5000))
STEP_V = {"awg5200": 0.4 / 2**15, "awg70000": 0.5 / 2**9}


def assert_plays(bench, awg, family, volts=DRIVE_V):
    emulator, bursts = bench.emulators["awg"], []
    emulator.wiring.on_sync = bursts.append
    assert awg.upload(volts, 5e9).points == len(volts)
    awg.set_output(True)
    awg.fire()
    (burst,) = bursts
    assert burst.rate_hz == 5e9 and len(burst.volts) - len(volts) in (0, 1)
    np.testing.assert_allclose(burst.volts[: len(volts)], volts, atol=1.01 * STEP_V[family])
    assert burst.volts[-1] == burst.volts[0]


@each_model
def test_scrambled_panels_play_the_drive_with_a_sync(family):
    for seed in range(5):
        with emulated(awg=family) as bench:
            emulator = bench.emulators["awg"]
            emulator.wired_channel = channel = 1 + seed % emulator.channels
            emulator.scramble(np.random.default_rng(seed))
            awg = bench.open("awg", channel=channel, max_vpp=0.5)
            assert_plays(bench, awg, family)
            assert (
                DRIVE_V.min() <= emulator.lowest + 1e-9 < emulator.highest <= DRIVE_V.max() + 1e-9
            )
            assert awg.unchecked == []


@each_model
def test_a_waveform_goes_up_in_blocks_and_replaces_only_our_own(family, monkeypatch):
    monkeypatch.setattr(awg5200, "POINTS_PER_BLOCK", 2000)
    with emulated(awg=family) as bench:
        bench.emulators["awg"].press('WLIS:WAV:NEW "theirs",4800')
        awg = bench.open("awg")
        assert_plays(bench, awg, family, -DRIVE_V)
        assert_plays(bench, awg, family)
        assert set(bench.emulators["awg"].waveforms) == {"theirs", "labrc"}


@pytest.mark.parametrize(
    ("family", "fitted", "fewest", "top_hz"),
    [
        ("awg5200", "425", 2400, 2.5e9),
        ("awg5200", "03,450,DC", 2400, 5e9),
        ("awg70000", "150,01", 4800, 50e9),
    ],
)
def test_its_limits_are_asked(family, fitted, fewest, top_hz):
    with emulated(awg=family) as bench:
        bench.emulators["awg"].fitted = fitted
        limits = bench.open("awg").capabilities()
        assert (limits.min_points, limits.max_rate_hz) == (fewest, top_hz)


def test_it_is_not_stopped_while_another_channel_is_on():
    with emulated(awg="awg5200") as bench:
        emulator = bench.emulators["awg"]
        emulator.press('WLIS:WAV:NEW "a",2400', 'SOUR3:WAV "a"', "OUTP3 ON", "AWGC:RUN")
        with pytest.raises(InstrumentError, match=r"output of channel 3.*one clock"):
            bench.open("awg").upload(DRIVE_V, 1e9)
        assert emulator.running[1] and emulator.rate[1] == 5e9


@pytest.mark.parametrize(
    ("family", "options", "scale", "named"),
    [
        ("awg70000", {}, 1.1, r"needs 0\.5\d+ Vpp, and it gives 0\.5 Vpp"),
        ("awg5200", {}, 4, r"gives 1\.5 Vpp"),
        ("awg5200", {"impedance": "high"}, 1, "only into 50 ohm"),
    ],
)
def test_what_it_cannot_give_is_refused(family, options, scale, named):
    with emulated(awg=family) as bench, pytest.raises(InstrumentError, match=named):
        bench.open("awg", **options).upload(scale * DRIVE_V, 1e9)


@pytest.mark.parametrize(
    ("fault", "pattern"),
    [
        ("ignore", r"WAV:DATA "),
        ("ignore", r"MARK:DATA "),
        ("ignore", r"CASS:WAV"),
        ("ignore", r"CLOC:SRAT "),
        ("stall", r"WAV:DATA "),
        ("drop", r"MARK:DATA "),
        ("cut_block", r"WAV:DATA\?"),
        ("reply_late", r"\*OPC\?"),
    ],
)
def test_a_fault_in_an_upload_never_plays_a_wrong_drive(fault, pattern):
    with emulated(awg="awg5200") as bench:
        awg, emulator = bench.playing_awg(), bench.emulators["awg"]
        getattr(emulator, fault)(pattern)
        with impatient(awg), pytest.raises(InstrumentError):
            awg.upload(DRIVE_V, 5e9)
        with pytest.raises(InstrumentError, match="Upload one first"):
            awg.set_output(True)
        assert not emulator.output_on
        assert_plays(bench, awg, "awg5200")
