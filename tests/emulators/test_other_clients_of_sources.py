"""Others' clients drive the emulators of the GHz generators, the newer Keithleys and the MBX."""

import numpy as np
import pytest
from pymeasure.instruments import keithley, thorlabs
from qcodes.instrument_drivers import Keithley, tektronix

from tests.drivers.bench import emulated
from tests.emulators.test_other_clients import pymeasure_client, qcodes_client

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.mark.parametrize(
    ("family", "model", "driver"),
    [
        ("awg5200", "AWG5208", tektronix.TektronixAWG5208),
        ("awg70000", "AWG70001B", tektronix.TektronixAWG70001B),
    ],
)
def test_qcodes_reads_and_fires_what_our_driver_set(family, model, driver):
    volts = 0.2 * np.sin(np.linspace(0, 20, 4800))
    with emulated(awg=family) as bench:
        emulator = bench.emulators["awg"]
        ours = bench.open("awg").upload(volts, 2e9)
        # QCoDeS knows no AWG5204.
        emulator.identity = f"TEKTRONIX,{model},EMULATED,FV:1"
        awg = qcodes_client(bench, "awg", driver)
        assert (awg.sample_rate(), awg.mode(), awg.waveformList) == (2e9, "AWG", ["labrc"])
        channel = awg.ch1
        assert (channel.awg_amplitude(), channel.marker1_high()) == (ours.vpp, 1.4)
        channel.setWaveform("labrc")
        channel.awg_amplitude(0.3)
        channel.state(1)
        awg.play()
        assert awg.run_state() == "Waiting for trigger"
        awg.force_triggerA()
        awg.wait_for_operation_to_complete()
        np.testing.assert_allclose(emulator.played_v, volts * 0.3 / ours.vpp, atol=1.2e-3)
        assert not emulator.errors


def test_pymeasure_biases_with_a_2410():
    with emulated(bias="keithley-2410") as bench:
        bias = pymeasure_client(bench, "bias", keithley.Keithley2400)
        bias.source_mode, bias.compliance_current, bias.source_voltage = "voltage", 0.01, -1.5
        bias.enable_source()
        assert (bias.voltage, bias.check_errors(), bench.rig.bias_v) == (-1.5, [], -1.5)


def test_pymeasure_biases_with_a_2450():
    with emulated(bias="keithley-2450") as bench:
        bias = pymeasure_client(bench, "bias", keithley.Keithley2450)
        bias.apply_voltage(voltage_range=20, compliance_current=0.01)
        bias.source_voltage = -1.5
        bias.enable_source()
        bias.measure_voltage()
        assert (bias.voltage, bench.rig.bias_v) == (-1.5, -1.5)
        assert not bench.emulators["bias"].errors


def test_qcodes_biases_with_a_2450():
    with emulated(bias="keithley-2450") as bench:
        bias = qcodes_client(bench, "bias", Keithley.Keithley2450)
        bias.source.function("voltage")
        bias.source.limit(0.01)
        bias.source.voltage(2.5)
        bias.output_enabled(True)
        assert (bias.sense.current(), bench.rig.bias_v) == (2.5e-6, 2.5)
        assert not bench.emulators["bias"].errors


def test_pymeasure_sets_both_halves_of_an_mbx():
    with emulated(bias="thorlabs-mbx", attenuator="thorlabs-mbx") as bench:
        bench.emulators["bias"].acknowledges = False
        mbx = pymeasure_client(bench, "bias", thorlabs.ThorlabsMBXSeries)
        mbx.voa.mode = type(mbx.voa.mode).ATTENUATION
        mbx.voa.attenuation_setpoint = 6.5
        mbx.mzm.voltage_setpoint, mbx.mzm.mode = -1.25, type(mbx.mzm.mode).MANUAL
        assert (mbx.voa.attenuation, mbx.voa.enabled, mbx.mzm.voltage) == (6.5, True, -1.25)
        assert (bench.rig.attenuation_db, bench.rig.bias_v) == (6.5, -1.25)
