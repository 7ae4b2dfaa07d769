"""What is settled before the first output moves."""

import pytest

import labrc
from labrc.acquisition.bench_check import check_bench
from labrc.errors import Cancelled
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc_drivers import InstrumentError
from tests.bench.emulated import lab, turned
from tests.drivers.bench import emulated

SHORT = {"task.train": 300, "task.test": 100}
WORK = {
    "run": lambda bench: labrc.run(bench=bench.path, settings=SHORT),
    "calibrate": lambda bench: labrc.calibrate(bench.path),
}


@pytest.mark.parametrize("work", WORK)
@pytest.mark.parametrize(
    ("role", "left", "named"),
    [
        ("laser", ("SOUR:CURR 0.4", "OUTP ON"), "on at 0.4 A, beyond"),
        ("laser", ("SOUR:CURR 0.01", "SOUR:AM ON", "OUTP ON"), "modulation is 1"),
        ("laser", ("OUTP2 OFF",), "TEC is off"),
        ("bias", (":SYST:RSEN ON", ":OUTP ON"), "4-wire sensing"),
    ],
)
def test_one_unfit_instrument_keeps_all_as_they_were(
    tmp_path, monkeypatch, work, role, left, named
):
    monkeypatch.chdir(tmp_path)
    with lab(tmp_path, attenuator="keysight-attenuator") as (bench, emulators):
        emulators[role].press(*left)
        outputs = [emulators[name] for name in ("laser", "bias", "attenuator", "awg")]
        moved = [turned(output, not output.output_on) for output in outputs]
        with pytest.raises(InstrumentError, match=named):
            WORK[work](bench)
    assert not any(event.is_set() for event in moved)


def test_a_loop_is_calibrated_with_its_knobs_at_their_defaults(tmp_path, monkeypatch):
    seen_v = []

    def first_burst(*_, **__):
        seen_v.append(spare.rig.bias_v)
        raise Cancelled

    monkeypatch.setattr("labrc.bench.capture.Capturer.capture", first_burst)
    with emulated() as spare:
        pump = {"kind": "voltage", "min": 0, "max": 3, "default": 1.5, "ramp_per_s": 50}
        knobs = {"knobs.pump": pump | {"resource": spare.resources["bias"]}}
        with lab(tmp_path, knobs) as (bench, _), pytest.raises(Cancelled):
            labrc.calibrate(bench.path)
        assert seen_v == [1.5] and not spare.emulators["bias"].output_on


def test_a_dark_record_without_noise_is_called_flat():
    bench = load_bench("realistic", {"simulated.noise_v": 0, "simulated.adc_bits": 8})
    shot = check_bench(bench, load_experiment(None, SHORT), Progress(), shot=True)[-1]
    assert "every one reads 0.02" in shot.text and "RMS" not in shot.text
