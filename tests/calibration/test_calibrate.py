import math

import numpy as np
import pytest

from benchmarks.bench_calibration import calibrate_hidden, hidden_loop
from labrc.bench.manual import ManualKnob
from labrc.bench.session import Session, open_bench
from labrc.calibration import CalibrationFailed, calibrate
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.settings.experiment import load_experiment
from labrc_drivers import InstrumentError
from labrc_simulator.devices import SimulatedAwg, SimulatedBias, SimulatedDigitizer
from labrc_simulator.rig import Rig
from tests.calibration.loops import PLAIN, assert_accurate, calibrated, realistic


@pytest.fixture
def fired(monkeypatch):
    """The current, bias and peak drive of every burst that reaches the flawed loop."""
    bursts, trigger = [], SimulatedDigitizer.trigger

    def noted(self, waveform_v, rate_hz):
        if self._rig.truth.dac_bits:
            bursts.append((self._rig.current_a, self._rig.bias_v, abs(waveform_v).max()))
        trigger(self, waveform_v, rate_hz)

    monkeypatch.setattr(SimulatedDigitizer, "trigger", noted)
    return bursts


@pytest.mark.parametrize(
    ("seed", "families"), [(1, ()), (2, ("--awg", "afg", "--scope", "rigol", "--bias", "dp800"))]
)
def test_a_hidden_loop_is_found_through_scpi(seed, families, tmp_path):
    truth = hidden_loop(seed)
    result = calibrate_hidden(truth, tmp_path, *families)
    assert_accurate(result, truth)
    assert result["loop"]["bias_null_v"] >= 0 or not families


@pytest.mark.parametrize(
    ("truth", "settings"),
    [
        (hidden_loop(3), {}),
        (hidden_loop(6), {"simulated.adc_bits": 8, "simulated.clock_offset_ppm": -500.0}),
        (PLAIN | {"delay_s": 1e-6, "filter_time_s": 2e-8}, {"awg.max_vpp": 0.3}),
        (PLAIN | {"delay_s": 2e-4, "filter_time_s": 1e-4, "gain_per_a": 150.0}, {}),
        (PLAIN | {"threshold_a": 0.0}, {"simulated.noise_v": 1e-3, "laser.max_current_a": 0.025}),
        (PLAIN | {"threshold_a": 0.15}, {"simulated.scope_max_points": 20_000}),
    ],
)
def test_it_is_accurate_within_the_limits_and_never_oscillates(truth, settings, fired):
    bench = realistic(truth, settings)
    record = calibrated(bench).record
    assert_accurate(record.model_dump(), truth)
    assert record.flaws.noise_v == pytest.approx(bench.simulated.noise_v, rel=0.05)
    assert record.flaws.clock_offset_ppm == pytest.approx(bench.simulated.clock_offset_ppm, abs=1)
    assert record.flaws.adc_bits == bench.simulated.adc_bits
    assert record.bursts == len(fired)
    for current_a, bias_v, peak_v in fired:
        assert current_a <= bench.max_current_a
        assert truth["gain_per_a"] * (current_a - truth["threshold_a"]) < 1
        assert abs(bias_v) <= 10
        assert peak_v <= bench.max_vpp / 2


@pytest.mark.parametrize(("limits_v", "null_v"), [((0, 10), 7.6), ((-10, 10), -0.4)])
def test_the_null_is_the_nearest_to_zero_within_the_limits(limits_v, null_v):
    limits = dict(zip(("bias.min_v", "bias.max_v"), limits_v, strict=True))
    record = calibrated(realistic(PLAIN | {"bias_null_v": -8.4}, limits)).record
    assert record.loop.bias_null_v == pytest.approx(null_v, abs=record.uncertainty.bias_null_v)


def test_a_long_delay_asks_for_a_hint_and_is_found_with_it():
    truth = PLAIN | {"delay_s": 3e-3, "filter_time_s": 1e-3}
    with pytest.raises(CalibrationFailed, match="give a hint"):
        calibrated(realistic(truth))
    assert_accurate(calibrated(realistic(truth), delay_hint_s=2e-3).record.model_dump(), truth)


@pytest.mark.parametrize("hint_s", [0.0, -1e-6, 50.0, math.nan])
def test_a_hint_that_is_no_delay_is_refused(hint_s, fired):
    with pytest.raises(InputError, match="in seconds"):
        calibrated(realistic(PLAIN), delay_hint_s=hint_s)
    assert not fired


def test_a_noisy_bench_gets_longer_bursts():
    record = calibrated(realistic(PLAIN, {"simulated.noise_v": 0.012})).record
    assert_accurate(record.model_dump(), PLAIN)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"simulated.light": False}, CalibrationFailed, "No light"),
        ({"laser.max_current_a": 0.01}, CalibrationFailed, "No light.*threshold"),
        ({"simulated.saturation": 0.01}, CalibrationFailed, "receiver is saturated"),
        ({"simulated.saturation": 0.6}, CalibrationFailed, "receiver is saturated.*0.6"),
        ({"simulated.drive_connected": False}, CalibrationFailed, "drive cable"),
        ({"bias.min_v": 0, "bias.max_v": 1}, InputError, "shorter than one fringe.* 8"),
        ({"bias.min_v": -3.8, "bias.max_v": 3.8}, InputError, "shorter than one fringe"),
        ({"simulated.v_pi_bias_v": 1e6}, CalibrationFailed, "bias cable"),
        ({"simulated.scope_max_points": 2000}, InputError, "scope holds 2,000 points"),
        (
            {"simulated.noise_v": 0.015, "simulated.scope_max_points": 20_000},
            CalibrationFailed,
            "cannot pin down delay_s",
        ),
    ],
)
def test_each_fault_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        calibrated(realistic(PLAIN, settings))


def test_swapped_bias_leads_are_named(monkeypatch):
    set_output = SimulatedBias.set_output

    def swapped(self, on):
        set_output(self, on)
        self._rig.bias_v *= -1

    monkeypatch.setattr(SimulatedBias, "set_output", swapped)
    with pytest.raises(CalibrationFailed, match=r"^The bias turns.*swap the bias leads"):
        calibrated(realistic(PLAIN))


def test_an_inverted_drive_is_named(monkeypatch):
    upload = SimulatedAwg.upload
    monkeypatch.setattr(SimulatedAwg, "upload", lambda awg, volts, hz: upload(awg, -volts, hz))
    with pytest.raises(CalibrationFailed, match=r"invert the AWG's signal\.$"):
        calibrated(realistic(PLAIN))


def test_a_bench_that_the_model_misses_says_so_and_widens_its_uncertainty(monkeypatch):
    clean, respond, warnings = calibrated(realistic(PLAIN)).record, Rig.respond, []

    def bent(self, *arguments, **keywords):
        volts = respond(self, *arguments, **keywords)
        return volts + 0.05 * volts**2 if self.truth.dac_bits else volts

    monkeypatch.setattr(Rig, "respond", bent)
    record = calibrated(realistic(PLAIN), Progress(on_warning=warnings.append)).record
    assert record.twin.mismatch > 2 * record.twin.noise
    assert "twin misses" in warnings[0]
    assert record.uncertainty.gain_per_a > 5 * clean.uncertainty.gain_per_a


def test_a_laser_and_bias_set_by_hand():
    requests = []
    progress = Progress(on_request=requests.append)
    by_hand = {"laser.resource": "manual", "bias.resource": "manual"}
    with open_bench(realistic(PLAIN), load_experiment(None), progress) as simulated:

        def obey(text):
            progress.request(text)
            value = float(text.split(" to ")[1].split()[0])
            output = simulated.laser if "laser" in text else simulated.bias
            output.set(value / 1e3 if "laser" in text else value, progress)

        devices = {"awg": simulated.awg, "scope": simulated.scope}
        devices |= {name: ManualKnob(knob.spec, obey) for name, knob in simulated.knobs.items()}
        record = calibrate(Session(realistic(PLAIN, by_hand), devices, None), progress).record
    assert_accurate(record.model_dump(), PLAIN)
    assert len(requests) <= 40


@pytest.mark.parametrize("stage", ["Scanning the bias", "Fitting the loop"])
def test_a_cancel_leaves_everything_off(stage):
    progress = Progress(lambda name, *_: progress.cancel() if name == stage else None)
    with (
        pytest.raises(Cancelled),
        open_bench(realistic(PLAIN), load_experiment(None), progress) as session,
    ):
        calibrate(session, progress)
    state = session.read_back()
    assert not any(state[key] for key in ("awg_on", "laser_on", "bias_on"))


def test_no_burst_is_fired_past_the_budget(monkeypatch, fired):
    monkeypatch.setattr("labrc.calibration.procedure.MAX_BURSTS", 12)
    with pytest.raises(InstrumentError, match="12 bursts allowed are spent"):
        calibrated(realistic(PLAIN))
    assert len(fired) == 12


def test_every_plot_shows_a_model_that_follows_its_points():
    for fit in calibrated(realistic(PLAIN)).fits:
        misses = np.interp(fit.x, fit.model_x, fit.model) - fit.measured
        assert misses.std() < 0.03 * fit.measured.std(), fit.title
