from pathlib import Path

import pytest

from labrc.errors import InputError
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Reservoir

REAL = """
awg = {resource = "TCPIP::awg.invalid::INSTR", max_vpp = 2}
scope = {resource = "TCPIP::scope.invalid::INSTR"}
laser = {resource = "manual", max_current_a = 0.08}
bias = {resource = "manual", min_v = -5, max_v = 5}
"""


@pytest.fixture
def real(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(REAL)
    return path


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"awg.max_vpp": None, "bias.max_v": None}, r"(?s)awg\.max_vpp is missing.*bias\.max_v is"),
        ({"laser.max_current_a": 80}, r"laser\.max_current_a is 80"),
        ({"bias.min_v": 6}, "must be below max_v"),
        ({"scope": None}, r"scope\.resource is missing or simulated"),
        ({"scope.resource": "manual"}, "labrc export"),
        ({"simulated.noise_v": 0}, "no effect on a bench with addresses"),
        ({"loop.delay": 1e-6}, r"Did you mean loop\.delay_s"),
        ({"loop.scope_gain_v": 0}, "Leave it out"),
    ],
)
def test_an_unsafe_or_mistaken_bench_is_refused(real, overrides, message):
    with pytest.raises(InputError, match=message):
        load_bench(real, overrides)


def test_a_bench_with_no_loop_says_to_calibrate(real):
    with pytest.raises(InputError, match="labrc calibrate --bench"):
        load_bench(real).known_loop(Reservoir())


def test_an_unknown_name_lists_the_built_in_benches():
    with pytest.raises(InputError, match="ideal, realistic"):
        load_bench("realistc")


def test_a_simulated_loop_is_built_to_fit_the_experiment():
    truth = load_bench("ideal").truth(Reservoir(nodes=50, filter_nodes=0.5))
    assert (truth.delay_s, truth.filter_time_s) == pytest.approx((50e-6, 0.5e-6))


def test_the_bench_files_to_copy_load():
    paths = list((Path(__file__).parents[2] / "calibration").glob("*-bench.toml"))
    assert {load_bench(path).source for path in paths} == {"instruments", "simulated"}


def test_an_emptied_file_does_not_pass_for_a_simulated_bench(real):
    real.write_text("")
    with pytest.raises(InputError, match="holds no settings"):
        load_bench(real)


def test_an_experiment_given_as_the_bench_is_named_as_such(real):
    real.write_text("[task]\nname = 'rossler'")
    with pytest.raises(InputError, match="an experiment, not a bench"):
        load_bench(real)
