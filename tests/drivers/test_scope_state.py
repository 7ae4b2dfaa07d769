"""Whatever was left on a scope's front panel, the record is that of the loop."""

import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_simulator.truth import Truth
from tests.drivers.bench import DRIVE_V, RATE_HZ, RECORD, emulated, shoot, wait_until
from tests.drivers.scopes import HALF_A_STEP_V, each_scope, has_external_trigger, lit

CONTROL = "VBS 'app.Acquisition.{}'"

# Each of these spoils a record, or keeps the scope from taking one.
SPOILERS = {
    "infiniivision": [
        ":CHAN1:INV 1",
        ":CHAN1:BWL 1",
        ":CHAN1:PROB:SKEW 8E-8",
        ":CHAN2:INV 1",
        ":ACQ:MODE SEGM",
        ":TRIG:HFR 1",
        ":TRIG:REJ HFR",
        ":TRIG:HOLD 10",
        ":TRIG:ZONE:STAT 1",
    ],
    "rigol": [
        ":CHAN1:INV 1",
        ":CHAN1:BWL 20M",
        ":CHAN2:COUP GND",
        ":TRIG:COUP HFR",
        ":TRIG:HOLD 10",
        ":FUNC:WREC:ENAB 1",
    ],
    "rigol-dho": [":CHAN1:INV 1", ":CHAN1:POS 0.1", ":REC:WREC:ENAB 1", ":TIM:XY:ENAB 1"],
    "tektronix": [
        "CH1:PROBEF:EXTA 10",
        "CH1:INV 1",
        "CH1:BAN 20E6",
        "CH1:DESK 8E-8",
        "HOR:FAST:STATE 1",
        "ACQ:SEQ:NUMSEQ 5",
        "ACQ:FASTACQ:STATE 1",
        "TRIG:B:STATE 1",
        "DAT:RES 4",
    ],
    "tektronix-mdo": ["CH1:PRO:GAIN 0.1", "CH1:INV 1", "CH1:AMPSVIAVOLT:ENA 1"],
    "lecroy": [
        CONTROL.format("C1.Invert = True"),
        CONTROL.format("C1.AverageSweeps = 4"),
        CONTROL.format("C1.Deskew = 8E-8"),
        CONTROL.format('C1.EnhanceResType = "2bits"'),
        CONTROL.format('C1.BandwidthLimit = "20MHz"'),
        CONTROL.format('Horizontal.SampleMode = "Sequence"'),
        "C2:TRCP HFREJ",
    ],
    "infiniium": [
        ":CHAN1:INV 1",
        ":CHAN1:PROB:EXT 1;EXT:GAIN 0.5",
        ":CHAN1:ISIM:STAT PORT2",
        ":CHAN1:COMM 1",
        ":ACQ:AVER 1",
        ":ACQ:BAND 2E6",
        ":TRIG:SWE AUTO",
        ":WAV:STR 1",
    ],
    "siglent-sds": [
        ":CHAN1:INV ON",
        ":ACQ:TYPE AVER,16",
        ":ACQ:SEQ ON",
        ":TIM:REF:POS 10",
        ":HISTORY ON",
        ":WAV:BYT MSB",
    ],
    "siglent-sds-xe": ["C1:ATTN 10", "C1:INVS ON", "BWL C1,ON", "TRDL 1E-4", "HSMD ON"],
    "rohde-schwarz": [
        "CHAN1:POL INV",
        "CHAN1:ZOFF 0.05",
        "ACQ:TYPE AVER",
        "ACQ:NSIN:COUN 5",
        "DEV:MODE XY",
        "FORM:BORD MSBF",
    ],
}


def codes_of_a_shot(awg, scope, volts=DRIVE_V):
    """None if there is no record. With no arming time, the emulators need no second poll."""
    awg.upload(volts, RATE_HZ)
    awg.set_output(True)
    try:
        scope.arm()
        assert scope.is_armed()
        awg.fire()
        return scope.read().codes.tolist()
    except InstrumentError:
        return None


@pytest.mark.parametrize(
    ("family", "spoiler"), [(family, one) for family in SPOILERS for one in SPOILERS[family]]
)
def test_a_setting_that_spoils_a_record_is_cleared(family, spoiler):
    def after_another_drive():
        codes_of_a_shot(awg, scope, -DRIVE_V)
        return codes_of_a_shot(awg, scope)

    with emulated(scope=family) as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        clean = codes_of_a_shot(awg, scope)
        codes_of_a_shot(awg, scope, 0.5 * DRIVE_V)
        bench.emulators["scope"].press(spoiler)
        assert clean and after_another_drive() != clean
        scope.configure(**RECORD)
        assert after_another_drive() == clean


@each_scope
def test_a_scrambled_front_panel_gives_the_clean_record(family):
    with emulated(scope=family) as bench:
        awg, _ = lit(bench)
        for seed, sync in enumerate([2, 2, "ext" if has_external_trigger(family) else 3]):
            bench.emulators["scope"].scramble(np.random.default_rng(seed))
            scope = bench.open("scope", trigger_channel=sync)
            scope.configure(**RECORD)
            assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
            assert scope.unchecked == []


@each_scope
def test_every_setting_at_once_is_cleared(family):
    with emulated(scope=family) as bench:
        awg, scope = lit(bench)
        emulator = bench.emulators["scope"]
        for choice in (0, -1):
            for line in emulator.panel:
                emulator.press(*(line.split("|")[choice].format(n=n) for n in (1, 2, 3, 4)))
            scope.configure(**RECORD)
            assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
            assert scope.own_state() in ([], ["trigger sweep"])


@pytest.mark.parametrize(
    ("family", "lacks", "named"),
    [
        ("infiniivision", "ZONE", "zone trigger"),
        ("rigol-dho", "TIM:ROLL", "auto roll"),
        ("tektronix", "HOR:HIST", "history"),
        ("tektronix-mdo", "FASTACQ", "FastAcq"),
        ("lecroy", "TRCP", "trigger coupling"),
        ("infiniium", "ISC:MODE", "InfiniiScan"),
        ("siglent-sds", "HISTORY", "history"),
        ("siglent-sds-xe", "HSMD", "history"),
        ("rohde-schwarz", "DEV:MODE", "application"),
    ],
)
def test_a_command_that_an_older_model_lacks_is_reported(family, lacks, named):
    with emulated(scope=family) as bench:
        bench.emulators["scope"].forget(lacks)
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        (sentence,) = scope.unchecked
        assert f"{named} could not be checked" in sentence


def test_a_control_that_an_older_lecroy_lacks_is_reported():
    with emulated(scope="lecroy") as bench:
        del bench.emulators["scope"].controls["c#.interpolatetype"]
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        assert "channel 1 interpolation could not be checked" in scope.unchecked[0]


@pytest.mark.parametrize(
    ("family", "left", "stuck", "named"),
    [
        ("infiniivision", ":CHAN1:INV 1", "INV ", "channel 1 invert stays at 1"),
        ("infiniium", ":CHAN1:PROB 1,DEC", "PROB ", "channel 1 probe stays at 1.0+E.00,DEC"),
        ("siglent-sds-xe", "BWL C2,ON", "BWL ", "channel 2 bandwidth limit stays at ON"),
        ("rohde-schwarz", "DEV:MODE FFT", "DEV:MODE ", "application stays at FFT.*Leave the"),
        ("tektronix", "CH1:COUP DCREJ", "COUP ", "channel 1 coupling stays at DCREJ"),
        ("tektronix", "CH1:BAN 20E6", "BAN ", "channel 1 bandwidth limit stays at 20000000"),
        ("tektronix-mdo", "CH1:PRO:GAIN 0.1", "GAIN ", "probe gain stays at 0.1.*plain cable"),
    ],
)
def test_a_setting_that_will_not_clear_is_named(family, left, stuck, named):
    with emulated(scope=family) as bench:
        bench.emulators["scope"].press(left)
        bench.emulators["scope"].ignore(stuck, once=False)
        with pytest.raises(InstrumentError, match=named):
            bench.open("scope").configure(**RECORD)


def test_a_dho_from_the_factory_triggers_at_50_ms_a_division():
    with emulated(scope="rigol-dho") as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD | {"duration_s": 0.4, "min_rate_hz": 2e4})
        assert bench.emulators["scope"].time_scale[1] == 0.05
        scope.arm()
        wait_until(scope.is_armed)
        awg.fire()
        assert scope.is_done()


def test_a_dho_that_rolls_for_want_of_a_command_is_named():
    with emulated(scope="rigol-dho") as bench:
        bench.emulators["scope"].forget("TIM:ROLL")
        with pytest.raises(InstrumentError, match=r"time mode stays at ROLL.*Switch Roll off"):
            bench.open("scope").configure(**RECORD | {"duration_s": 0.4, "min_rate_hz": 2e4})


@pytest.mark.parametrize("empty_blocks", [0, 3])
def test_an_mso5000_that_is_asked_too_soon_is_asked_again(empty_blocks):
    with emulated(scope="rigol-mso5000") as bench:
        awg, scope = lit(bench)
        scope.configure(**RECORD)
        bench.emulators["scope"].empty_blocks = empty_blocks
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        assert list(bench.emulators["scope"].commands).count(":WAV:DATA?") == 1 + empty_blocks


@pytest.mark.parametrize(("level_v", "source"), [(1.0, "EX10"), (0.3, "EX")])
def test_a_lecroy_takes_the_external_input_that_reaches_the_level(level_v, source):
    with emulated(scope="lecroy") as bench:
        awg, scope = lit(bench, trigger_channel="ext", trigger_level_v=level_v)
        scope.configure(**RECORD)
        assert bench.error_v(shoot(awg, scope)) < HALF_A_STEP_V
        assert f",{source}," in scope.link.query("TRSE?")


def test_a_level_that_no_external_input_reaches_is_named():
    with emulated(scope="lecroy") as bench:
        scope = bench.open("scope", trigger_channel="ext", trigger_level_v=4.5)
        with pytest.raises(InstrumentError, match=r"level stays at 4\b.*Set trigger_level_v"):
            scope.configure(**RECORD)


def test_a_lecroy_left_averaging_shows_the_true_noise():
    with emulated(Truth(noise_v=5e-3), scope="lecroy") as bench:
        bench.emulators["scope"].press(CONTROL.format("C1.AverageSweeps = 4"))
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD | {"centre_v": 0.0})
        traces = [shoot(awg, scope) for _ in range(4)]
        assert traces[-1].volts.std() == pytest.approx(5e-3, rel=0.05)
