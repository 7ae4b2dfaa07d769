import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc_drivers import Awg, AwgSettings, BiasSource, Digitizer, InstrumentError, Laser
from labrc_simulator.devices import simulated_devices
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

WAVEFORM_V = np.linspace(-0.1, 0.3, 100)
RECORD = {"duration_s": 1e-4, "min_rate_hz": 7.3e6, "span_v": 2.0, "centre_v": 0.1}


class Bench:
    def __init__(self, **truth):
        self.rig = Rig(Truth(**truth), seed=1)
        self.devices = simulated_devices(self.rig)
        self.awg, self.scope, self.laser, self.bias = self.devices

    def prepare(self, **record):
        self.laser.set_current_a(0.044)
        self.laser.set_output(True)
        self.awg.upload(WAVEFORM_V, 1e6)
        self.awg.set_output(True)
        return self.scope.configure(**{**RECORD, **record})

    def shoot(self):
        self.scope.arm()
        self.awg.fire()
        return self.scope.read()


def test_devices_fill_their_roles_and_start_off():
    bench = Bench()
    for device, role in zip(bench.devices, (Awg, Digitizer, Laser, BiasSource), strict=True):
        assert isinstance(device, role)
        assert device.identity.startswith("labrc,Simulated")
    assert not any(source.read_output() for source in (bench.awg, bench.laser, bench.bias))


def test_ideal_scope_records_the_rig_from_the_trigger_and_never_clips():
    bench = Bench()
    settings = bench.prepare(span_v=0.01)
    trace = bench.shoot()
    expected = bench.rig.respond(WAVEFORM_V, 1e6, t0_s=0, dt_s=1 / 7.3e6, points=settings.points)
    assert (trace.t0_s, trace.dt_s, trace.clipped) == (0, 1 / 7.3e6, False)
    assert trace.codes.dtype == np.float32
    assert (settings.points - 1) * trace.dt_s >= 1e-4
    np.testing.assert_allclose(trace.volts, expected, rtol=1e-6)


def test_adc_gives_codes_and_flags_clipping():
    ideal, bench = Bench(), Bench(adc_bits=8)
    ideal.prepare()
    bench.prepare()
    trace = bench.shoot()
    assert trace.codes.dtype == np.uint8 and not trace.clipped
    np.testing.assert_allclose(trace.volts, ideal.shoot().volts, rtol=0, atol=1.001 / 255)
    assert bench.prepare(span_v=1e-4).span_v == 8e-3
    assert bench.shoot().clipped
    assert bench.prepare(span_v=100).span_v == 40


def test_burst_before_arming_is_played_but_lost():
    bench = Bench()
    bench.prepare()
    bench.awg.fire()
    bench.scope.arm()
    assert bench.scope.is_armed() and not bench.scope.is_done()
    assert bench.rig.clock_s == pytest.approx(1e-4)


def test_output_off_gives_no_trigger_and_never_the_old_trace():
    bench = Bench()
    bench.prepare()
    bench.shoot()
    bench.awg.set_output(False)
    with pytest.raises(InstrumentError, match="no finished capture"):
        bench.shoot()
    bench.scope.abort()
    bench.awg.set_output(True)
    bench.awg.fire()
    assert not bench.scope.is_done()


def test_upload_reads_back_and_leaves_the_output_off():
    awg = Bench().awg
    awg.set_output(True)
    settings = awg.upload(np.array([0.0, 0.75, -0.25]), 2e6)
    assert settings == AwgSettings(rate_hz=2e6, points=3, vpp=1.0, offset_v=0.25)
    assert not awg.read_output()


@pytest.mark.parametrize(
    ("asked_hz", "given_hz"),
    [(8e6, 1e7), (1e6, 1e6), (1.01e6, 2.5e6), (1 / 0.4e-6, 2.5e6), (3e3, 5e3), (1e10, 1e10)],
)
def test_stepped_scope_takes_the_next_rate_up(asked_hz, given_hz):
    assert Bench(stepped_scope_rates=True).prepare(min_rate_hz=asked_hz).rate_hz == given_hz


@given(rate_hz=st.floats(1, 1e10), stepped=st.booleans())
def test_longest_record_just_fits(rate_hz, stepped):
    bench = Bench(scope_max_points=1000, stepped_scope_rates=stepped)
    longest_s = bench.scope.longest_record_s(rate_hz)
    assert bench.prepare(duration_s=longest_s, min_rate_hz=rate_hz).points == 1000
    with pytest.raises(InstrumentError, match="memory holds 1,000"):
        bench.prepare(duration_s=1.001 * longest_s, min_rate_hz=rate_hz)


def test_rig_feels_a_source_only_while_it_is_on():
    bench = Bench()
    bench.laser.set_current_a(0.03)
    bench.bias.set_bias_v(-1.5)
    for on, expected in ((True, (0.03, -1.5)), (False, (0, 0))):
        bench.laser.set_output(on)
        bench.bias.set_output(on)
        assert (bench.rig.current_a, bench.rig.bias_v) == expected
        assert (bench.laser.read_current_a(), bench.bias.read_bias_v()) == (0.03, -1.5)


def test_laser_limit_only_goes_down_and_takes_the_current_with_it():
    bench = Bench()
    bench.prepare()
    bench.laser.set_limit_a(0.02)
    bench.laser.set_limit_a(0.08)
    assert bench.rig.current_a == 0.02
    with pytest.raises(InstrumentError, match=r"limit of 0\.02 A"):
        bench.laser.set_current_a(0.03)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda bench: bench.awg.upload(np.zeros(501), 1e6), "AWG.*501 points.*500"),
        (lambda bench: bench.awg.upload(WAVEFORM_V, 2e9), "AWG.*top rate"),
        (lambda bench: bench.awg.upload(WAVEFORM_V * math.nan, 1e6), "AWG.*finite"),
        (lambda bench: bench.awg.fire(), "no waveform"),
        (lambda bench: bench.scope.arm(), "no record"),
        (lambda bench: bench.scope.read(), "no finished capture"),
        (lambda bench: bench.prepare(min_rate_hz=2e10), "digitizer.*top rate"),
        (lambda bench: bench.prepare(duration_s=math.nan), "digitizer.*duration_s"),
        (lambda bench: bench.laser.set_current_a(-0.01), "laser"),
        (lambda bench: bench.laser.set_limit_a(math.nan), "laser"),
        (lambda bench: bench.bias.set_bias_v(20.1), "-20 and 20 V"),
    ],
)
def test_refusals_name_the_device_and_the_cause(act, message):
    with pytest.raises(InstrumentError, match=message):
        act(Bench(awg_max_points=500))
