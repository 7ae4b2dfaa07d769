import pytest

import labrc
from labrc.bench.emulation import emulated_bench
from labrc.errors import InputError
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment

SETTINGS = {"task.train": 600, "task.test": 200, "knobs.gain": 4.0}


def test_a_circuit_and_its_knob_are_served(tmp_path):
    def states(bench, name):
        return labrc.run(bench=bench, settings=SETTINGS, output=tmp_path / name).data.states

    families = {"awg": "redpitaya", "scope": "redpitaya", "bias": "e36300"}
    circuit = load_bench("circuit", {"simulated.noise_v": 0.0, "simulated.adc_bits": 14})
    in_process = states(circuit, "a.h5")
    with emulated_bench(circuit, load_experiment(None), families) as (bench, served):
        assert list(bench.ports) == ["awg", "scope", "knobs.gain"]
        assert (states(bench, "b.h5") - in_process).std() < 0.05 * in_process.std()
        supply = served.instruments["bias"]
        assert supply.highest == pytest.approx(4.0) and not supply.output_on


def test_a_knob_with_no_emulator_is_refused():
    second = {"kind": "voltage", "min": 0, "max": 1}
    bench = load_bench("circuit", {f"knobs.trim.{key}": value for key, value in second.items()})
    with (
        pytest.raises(InputError, match=r"knobs\.trim .* has no emulator"),
        emulated_bench(bench, load_experiment(None)),
    ):
        pass
