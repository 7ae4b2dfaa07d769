import json
from datetime import UTC, datetime

import numpy as np
import pytest

from labrc.settings.calibration_record import Flaws, Limits, Record, next_record_path
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_mask
from labrc_simulator.truth import Truth
from tests.cli.commands import call


def test_the_file_keeps_its_comments_and_its_mask_outlives_the_seed(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_bytes(b"# Monday\r\n[reservoir]\r\nrho = 0.01 # too low\r\n")
    for _ in range(2):
        done = call("tune", path, "-o", path, "--force", "--shots=8", "--also=mask", "--json")
    best, text = json.loads(done.stdout)["best"], path.read_text(encoding="utf-8")
    assert "# Monday\n" in text
    assert f"rho = {best['settings']['rho']} # too low" in text
    assert text.count("# labrc tune") == 1
    np.testing.assert_array_equal(
        make_mask(load_experiment(path).reservoir, seed=99), best["settings"]["mask"]
    )


def test_the_twin_is_searched_and_the_bench_only_confirms(tmp_path):
    bench = tmp_path / "lab.toml"
    bench.write_text("[simulated]\ndelay_s = 1e-5\nfilter_time_s = 4e-6\nnoise_v = 1e-4", "utf-8")
    keys = Record.model_fields["loop"].annotation.model_fields
    loop = {key: getattr(Truth, key) for key in keys}
    record = Record(
        created_utc=datetime.now(UTC),
        program_version="0",
        bench="lab.toml",
        source="simulated",
        bursts=1,
        loop=loop,
        uncertainty=loop,
        flaws=Flaws(noise_v=1e-4, clock_offset_ppm=0, trigger_delay_s=0),
        limits=Limits(max_vpp=10, max_current_a=0.2, min_v=-10, max_v=10),
    )
    next_record_path(bench, record.created_utc).write_text(record.to_toml(), "utf-8")
    done = call("tune", "--bench", bench, "--twin-shots=20", "-o", tmp_path / "a.toml", "--json")
    result = json.loads(done.stdout)
    assert result["shots"] <= 10
    assert 19 <= result["twin_shots"] <= 20
    twin = [trial for trial in result["trials"] if trial["on_twin"] and trial["nrmse"]]
    real = [trial for trial in result["trials"] if not trial["on_twin"]]
    leader = min(twin, key=lambda trial: trial["nrmse"])
    assert real[0]["settings"] == leader["settings"]
    assert real[0]["nrmse"] == pytest.approx(leader["nrmse"], rel=0.25)
    assert result["best"] in real


def test_the_summary_shows_the_start_and_the_result(tmp_path):
    done = call("tune", "--shots=4", "--range=reservoir.beta=0.8", "-o", tmp_path / "a.toml")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line.strip()}
    assert rows["start"][:3] == ["0.8", "0.2", "0.4"]
    assert float(rows["tuned"][2]) == load_experiment(tmp_path / "a.toml").reservoir.rho


@pytest.mark.parametrize(
    ("option", "message"),
    [("--range=beta=1:2", "LOW..HIGH"), ("--twin-shots=0", "Leave it out"), ("--json", "exists")],
)
def test_bad_input_exits_with_2(tmp_path, option, message):
    (tmp_path / "a.toml").touch()
    done = call("tune", option, "-o", tmp_path / "a.toml")
    assert done.exit_code == 2
    assert message in done.stderr
