"""PyMeasure and QCoDeS share no code with our drivers, so they check the emulators."""

from contextlib import closing

import numpy as np
import pytest
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments import agilent, keithley, keysight, tektronix, teledyne
from pyvisa.resources import MessageBasedResource
from qcodes.instrument_drivers import Keithley, Keysight, rigol
from qcodes.instrument_drivers.tektronix import TektronixMSO5000

import labrc
from tests.drivers.bench import DRIVE_V, RECORD, capture, emulated, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def pymeasure_client(bench, role, driver, **options):
    adapter = VISAAdapter(
        bench.resources[role],
        visa_library="@py",
        read_termination="\n",
        write_termination="\n",
        timeout=10_000,
        **options,
    )
    return driver(bench.stack.enter_context(closing(adapter)))


def qcodes_client(bench, role, driver):
    device = driver(role, bench.resources[role], visalib="@py", terminator="\n", device_clear=False)
    return bench.stack.enter_context(closing(device))


def captured(bench):
    bench.light()
    awg, scope = bench.playing_awg(), bench.open("scope")
    scope.configure(**RECORD)
    capture(awg, scope)


@pytest.mark.parametrize("driver", [agilent.Agilent33500, agilent.Agilent33521A])
def test_pymeasure_plays_a_burst_on_a_trueform(driver):
    codes = [0, 32767, -32767, 16384, 0, -8192, 100, 0]
    with emulated() as bench:
        awg = pymeasure_client(bench, "awg", driver)
        awg.data_volatile_clear()
        awg.data_arb("steps", codes, data_format="DAC")
        awg.arb_file, awg.shape, awg.arb_filter, awg.arb_srate = "steps", "ARB", "OFF", 2e6
        awg.amplitude, awg.offset = 0.5, 0.1
        awg.burst_mode, awg.burst_ncycles, awg.trigger_source = "TRIG", 1, "BUS"
        awg.burst_state = awg.output = True
        awg.trigger()
        assert awg.check_errors() == []
        assert (awg.arb_srate, awg.output, awg.shape) == (2e6, True, "ARB")
        expected_v = 0.1 + 0.25 * np.array(codes) / 32767
        np.testing.assert_allclose(bench.emulators["awg"].played_v, expected_v)


@pytest.mark.parametrize(
    ("family", "driver"),
    [("trueform", Keysight.Keysight33522B), ("trueform-33600", Keysight.Keysight33622A)],
)
def test_qcodes_reads_and_fires_what_our_driver_set_on_a_trueform(family, driver):
    with emulated(awg=family) as bench:
        ours = bench.open("awg").upload(DRIVE_V, 1e6)
        awg = qcodes_client(bench, "awg", driver)
        channel = awg.ch1
        assert (channel.amplitude(), channel.offset()) == (ours.vpp, ours.offset_v)
        assert (channel.burst_state(), channel.trigger_source()) == ("ON", "BUS")
        channel.output("ON")
        awg.force_trigger()
        assert awg.error() == (0, "No error")
        np.testing.assert_allclose(bench.emulators["awg"].played_v, DRIVE_V, atol=1e-5)


def test_pymeasure_sets_an_afg_over_vxi_11():
    with emulated(awg="afg") as bench:
        awg = pymeasure_client(bench, "awg", tektronix.AFG3152C)
        awg.ch2.waveform("SIN", frequency=2e3, amplitude=1.5, offset=0.25)
        assert (awg.ch2.frequency, awg.ch2.amp_vpp, awg.ch2.offset) == (2e3, 1.5, 0.25)
        assert (awg.ch1.amp_vpp, awg.opc(), awg.check_errors()) == (0.1, 1, [])


def test_pymeasure_reads_an_infiniivision_as_text():
    with emulated() as bench:
        bench.light()
        awg = bench.playing_awg()
        scope = pymeasure_client(bench, "scope", keysight.KeysightDSOX1102G)
        scope.ch1.range, scope.ch1.offset = 0.8, 0.3
        scope.timebase_range, scope.timebase_offset = 4e-4, 2e-4
        scope.single()
        wait_until(lambda: int(scope.ask(":AER?")))
        awg.fire()
        volts, preamble = scope.download_data("channel1", points=1000)
        expected_v = bench.expected_v(preamble["xorigin"], preamble["xincrement"], 1000)
        np.testing.assert_allclose(volts, expected_v, atol=0.8 / 500)
        assert np.ptp(volts) > 0.05 and scope.check_errors() == []


def test_qcodes_reads_a_ds1000z():
    with emulated(scope="rigol") as bench:
        captured(bench)
        scope = qcodes_client(bench, "scope", rigol.RigolDS1074Z)
        scope.waveform_npoints(1200)
        t0_s, dt_s = scope.waveform_xorigin(), scope.waveform_xincrem()
        volts = scope.channels[0].trace()
        np.testing.assert_allclose(volts, bench.expected_v(t0_s, dt_s, 1200), atol=0.8 / 490)


@pytest.mark.parametrize("family", ["tektronix", "tektronix-mdo", "tektronix-mso2"])
@pytest.mark.parametrize("encoding", ["RIBinary", "SRPbinary"])
def test_qcodes_reads_a_tektronix(family, encoding):
    with emulated(scope=family) as bench:
        captured(bench)
        scope = qcodes_client(bench, "scope", TektronixMSO5000)
        scope.data.encoding(encoding)
        scope.waveform.bytes_per_sample(2)
        volts = scope.channel[0].waveform.trace()
        grid = bench.emulators["scope"].shot.grid
        expected_v = bench.expected_v(grid.t0_s, grid.dt_s, len(volts))
        np.testing.assert_allclose(volts, expected_v, atol=0.8 / 490)
        assert len(volts) > 4000


def test_pymeasure_sets_a_lecroy_over_vicp():
    with emulated(scope="lecroy") as bench:
        if "," in bench.resources["scope"]:
            pytest.skip("port 1861 is taken, and pyvisa-py reaches VICP on no other")
        scope = pymeasure_client(
            bench, "scope", teledyne.TeledyneMAUI, resource_pyclass=MessageBasedResource
        )
        scope.WRITE_INTERVAL_S = 0
        scope.ch_1.scale, scope.ch_1.offset, scope.timebase_scale = 0.2, -0.3, 5e-5
        scope.trigger_mode = "single"
        assert (scope.ch_1.scale, scope.ch_1.offset, scope.timebase_scale) == (0.2, -0.3, 5e-5)
        assert (scope.trigger_mode, scope.ask("CMR?").strip()) == ("single", "0")


@pytest.mark.parametrize("order", ["LO", "HI"])
def test_a_file_reader_takes_a_lecroy_record(order, tmp_path):
    with emulated(scope="lecroy") as bench:
        captured(bench)
        link = bench.open("scope").link
        link.write(f"CORD {order}")
        path = tmp_path / "record.trc"
        path.write_bytes(link.query_block("C1:WF? ALL", max_bytes=10**6).tobytes())
        (trace,) = labrc.read_traces(path).values()
        expected_v = bench.expected_v(trace.t0_s, trace.dt_s, len(trace.volts))
        np.testing.assert_allclose(trace.volts, expected_v, atol=2e-4)


def test_pymeasure_biases_with_a_keithley():
    with emulated() as bench:
        bias = pymeasure_client(bench, "bias", keithley.Keithley2400)
        bias.source_mode, bias.compliance_current, bias.source_voltage = "voltage", 0.01, -1.5
        bias.enable_source()
        assert (bias.voltage, bias.current, bias.check_errors()) == (-1.5, -1.5e-6, [])
        assert bench.rig.bias_v == -1.5


def test_qcodes_biases_with_a_keithley():
    with emulated() as bench:
        bias = qcodes_client(bench, "bias", Keithley.Keithley2400)
        bias.mode("VOLT")
        bias.compliancei(0.01)
        bias.volt(2.5)
        bias.output(True)
        assert (bias.volt(), bias.curr(), bench.rig.bias_v) == (2.5, 2.5e-6, 2.5)
        assert not bench.emulators["bias"].errors


def test_pymeasure_biases_with_an_e36312a():
    with emulated(bias="e36300") as bench:
        bias = pymeasure_client(bench, "bias", keysight.KeysightE36312A)
        bias.ch_1.voltage_setpoint, bias.ch_1.current_limit = 1.25, 0.01
        bias.ch_1.output_enabled = True
        assert (bias.ch_1.voltage, bias.ch_2.output_enabled) == (1.25, False)
        assert (bench.rig.bias_v, bias.check_errors()) == (1.25, [])


def test_qcodes_biases_with_a_dp832():
    with emulated(bias="dp800") as bench:
        bias = qcodes_client(bench, "bias", rigol.RigolDP832)
        bias.ch1.set_voltage(3.3)
        bias.ch2.set_voltage(9.0)
        bias.ch1.state("on")
        assert (bias.ch1.voltage(), bias.ch2.set_voltage(), bias.ch2.state()) == (3.3, 9.0, "OFF")
        assert (bench.rig.bias_v, bench.emulators["bias"].errors) == (3.3, [])
