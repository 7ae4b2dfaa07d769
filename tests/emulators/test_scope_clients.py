"""Other projects' clients read the scopes that labrc's drivers have set up and triggered."""

import numpy as np
import pytest
from pymeasure.instruments import keysight, lecroy
from pymeasure.instruments.siglenttechnologies import SDS1000XHD
from qcodes.instrument_drivers.Keysight import KeysightInfiniium

from tests.drivers.bench import emulated
from tests.emulators.test_other_clients import captured, pymeasure_client, qcodes_client

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def assert_is_the_loop(bench, times_s, volts, atol):
    dt_s = (times_s[-1] - times_s[0]) / (len(volts) - 1)
    np.testing.assert_allclose(volts, bench.expected_v(times_s[0], dt_s, len(volts)), atol=atol)
    assert np.ptp(volts) > 0.05


@pytest.mark.parametrize("family", ["infiniium", "infiniium-s"])
def test_qcodes_reads_an_infiniium_as_a_stream(family):
    with emulated(scope=family) as bench:
        captured(bench)
        scope = qcodes_client(bench, "scope", KeysightInfiniium)
        scope.auto_digitize(False)
        assert (scope.run_mode(), scope.trigger_sweep()) == ("STOP", "TRIG")
        assert (scope.sample_rate(), scope.ch2.trigger_level()) == (10e6, 1.0)
        # QCoDeS 0.58 names a container that PyVISA cannot fill.
        read = scope.visa_handle.read_binary_values
        scope.visa_handle.read_binary_values = lambda kind, **how: read(
            kind, **how | {"container": np.array}
        )
        volts = scope.ch1.trace()
        assert_is_the_loop(bench, scope.ch1.time_axis(), volts, 2e-3)
        assert not bench.emulators["scope"].errors


@pytest.mark.slow
def test_pymeasure_reads_a_siglent_hd():
    with emulated(scope="siglent-sds") as bench:
        captured(bench)
        scope = pymeasure_client(bench, "scope", SDS1000XHD)
        # This client reads until the scope falls silent, and would stop at a line feed in the data.
        scope.adapter.connection.read_termination = None
        scope.adapter.connection.timeout = 3000
        read_bytes = scope.adapter.read_bytes
        scope.adapter.read_bytes = lambda count, **_: read_bytes(count)
        scope.adapter.read = lambda: scope.adapter.connection.read(termination="\n")
        times_s, volts = scope.waveform_channels["C1"].get_data()
        assert_is_the_loop(bench, times_s, volts, 3e-4)


@pytest.mark.slow
def test_pymeasure_reads_a_siglent_x_e_as_the_t3dso_that_is_built_on_it():
    with emulated(scope="siglent-sds-xe") as bench:
        captured(bench)
        scope = pymeasure_client(bench, "scope", lecroy.LeCroyT3DSO1204)
        scope.WRITE_INTERVAL_S = 0
        volts, times_s, preamble = scope.download_waveform("c1", requested_points=0, sparsing=5)
        assert (preamble["status"], preamble["type"], preamble["unit"]) == (
            "stopped",
            "normal",
            "V",
        )
        assert_is_the_loop(bench, times_s, volts, 2e-3)


@pytest.mark.parametrize("family", ["infiniivision-1000", "infiniivision-2000"])
def test_pymeasure_reads_a_small_infiniivision(family):
    with emulated(scope=family) as bench:
        captured(bench)
        scope = pymeasure_client(bench, "scope", keysight.KeysightDSOX1102G)
        volts, preamble = scope.download_data("channel1", points=1000)
        times_s = preamble["xorigin"] + preamble["xincrement"] * np.arange(len(volts))
        assert_is_the_loop(bench, times_s, volts, 2e-3)
