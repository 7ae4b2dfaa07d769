"""The default experiment through every emulator, against the same bench in process."""

import pytest

import labrc
from labrc.bench.emulation import emulated_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc_simulator import rig
from labrc_simulator.emulators import FAMILIES
from tests.acquisition.benches import spy

# Each run takes the next emulator of every role, so that a few runs cover them all.
# A Red Pitaya has one range, which 8 bits would not resolve, so it has a run of its own.
NAMES = {role: [one for one in names if one != "redpitaya"] for role, names in FAMILIES.items()}
RUNS = [
    {role: names[run % len(names)] for role, names in NAMES.items() if role != "attenuator"}
    for run in range(max(map(len, NAMES.values())))
]
QUICK_RUNS = 8


def all_nrmse(bench, path):
    results = labrc.run(bench=bench, output=path).to_json()["results"]
    return {row["target"]: row["nrmse"] for row in results if row["method"] == "all"}


@pytest.fixture(scope="module")
def eight_bit_bench():
    return load_bench("realistic", {"simulated.adc_bits": 8})


@pytest.fixture(scope="module")
def in_process(eight_bit_bench, tmp_path_factory):
    return all_nrmse(eight_bit_bench, tmp_path_factory.mktemp("runs") / "in_process.h5")


@pytest.mark.parametrize(
    "families",
    [*RUNS[:QUICK_RUNS], *(pytest.param(run, marks=pytest.mark.slow) for run in RUNS[QUICK_RUNS:])],
    ids=lambda families: "+".join(families.values()),
)
def test_the_default_experiment_over_scpi(families, eight_bit_bench, in_process, tmp_path):
    with emulated_bench(eight_bit_bench, load_experiment(None), families) as (bench, served):
        over_scpi = all_nrmse(bench, tmp_path / "run.h5")
        assert not any(served.instruments[role].output_on for role in families.keys() - {"scope"})
    print(f"{over_scpi} over SCPI; {in_process} in process")
    assert over_scpi.keys() == in_process.keys() == {"prediction", "observer"}
    for target, nrmse in over_scpi.items():
        assert nrmse <= 1.25 * in_process[target]


@pytest.mark.slow
def test_calibration_through_a_scrambled_scope_of_short_records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with emulated_bench(
        load_bench("realistic"),
        load_experiment(None),
        {"scope": "siglent-sds-xe"},
        calibrated=False,
    ) as (bench, served):
        served.scramble(1)
        found = labrc.calibrate(bench).to_json()["loop"]
        truth = served.instruments["scope"].wiring.rig.truth
    for key in ("v_pi_bias_v", "v_pi_rf_v", "gain_per_a", "delay_s", "scope_gain_v"):
        assert found[key] == pytest.approx(getattr(truth, key), rel=0.01)


@pytest.mark.parametrize(("bench", "solver"), [("realistic", "integrate"), ("band-pass", "follow")])
def test_the_loop_is_compiled_before_a_client_waits_for_it(bench, solver, monkeypatch):
    calls = spy(monkeypatch, rig, solver)
    with emulated_bench(load_bench(bench), load_experiment(None)):
        assert len(calls) == 1
