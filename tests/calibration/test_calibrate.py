import math

import numpy as np
import pytest

from benchmarks.bench_calibration import JOINED_POINTS, calibrate_hidden, errors, hidden_loop
from labrc.bench.manual import ManualKnob
from labrc.bench.session import Session, open_bench
from labrc.calibration import CalibrationFailed, calibrate
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.settings.experiment import load_experiment
from labrc_drivers import InstrumentError
from labrc_simulator.devices import SimulatedDigitizer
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "families"),
    [(1, JOINED_POINTS), (2, ("--awg", "afg", "--scope", "rigol", "--bias", "dp800"))],
)
def test_a_hidden_loop_is_found_through_scpi(seed, families, tmp_path):
    truth = hidden_loop(seed)
    result = calibrate_hidden(truth, tmp_path, *families)
    assert_accurate(result, truth)
    assert result["loop"]["bias_null_v"] >= 0 or "dp800" not in families


@pytest.mark.slow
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


@pytest.mark.parametrize("hint_s", [pytest.param(None, marks=pytest.mark.slow), 2e-3])
def test_a_long_delay_is_found(hint_s):
    truth = PLAIN | {"delay_s": 3e-3, "filter_time_s": 1e-3}
    assert_accurate(calibrated(realistic(truth), delay_hint_s=hint_s).record.model_dump(), truth)


@pytest.mark.parametrize("hint_s", [0.0, -1e-6, 50.0, math.nan])
def test_a_hint_that_is_no_delay_is_refused(hint_s, fired):
    with pytest.raises(InputError, match="in seconds"):
        calibrated(realistic(PLAIN), delay_hint_s=hint_s)
    assert not fired


@pytest.mark.slow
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
        ({"bias.min_v": 0, "bias.max_v": 1}, InputError, "shorter than one fringe.* (7.9|8)"),
        ({"bias.min_v": -3.8, "bias.max_v": 3.8}, InputError, "shorter than one fringe"),
        ({"simulated.v_pi_bias_v": 1e6}, CalibrationFailed, "bias cable"),
        ({"simulated.scope_max_points": 2000}, InputError, "scope holds 2,000 points"),
    ],
)
def test_each_fault_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        calibrated(realistic(PLAIN, settings))


@pytest.mark.slow
def test_noise_that_no_burst_can_beat_gives_rough_values_and_says_so():
    settings, warnings = {"simulated.noise_v": 0.015, "simulated.scope_max_points": 20_000}, []
    record = calibrated(realistic(PLAIN, settings), Progress(on_warning=warnings.append)).record
    assert "Noise leaves" in warnings[0]
    for key, error in errors(record.loop.model_dump(), PLAIN).items():
        assert error <= getattr(record.uncertainty, key), key


@pytest.mark.slow
def test_a_bench_that_the_model_misses_says_so_and_widens_its_uncertainty(monkeypatch):
    clean, respond, warnings = calibrated(realistic(PLAIN)).record, Rig.respond, []

    def bent(self, *arguments, **keywords):
        volts = respond(self, *arguments, **keywords)
        return volts + 0.02 * volts**2 if self.truth.dac_bits else volts

    monkeypatch.setattr(Rig, "respond", bent)
    record = calibrated(realistic(PLAIN), Progress(on_warning=warnings.append)).record
    assert record.twin.mismatch > 2 * record.twin.noise
    assert "twin misses" in warnings[0]
    assert record.twin_trusted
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
