import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import labrc
from labrc.acquisition.shots import take_shot
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Loop
from labrc.settings.bench_files import load_bench, twin_of
from labrc.settings.calibration_record import newest_record, next_record_path, parse_record
from labrc.settings.experiment import Reservoir, load_experiment
from labrc.storage.recording import read_recording
from tests.acquisition.benches import SHORT, set_up, shoot
from tests.cli import commands

SHIPPED = Path(__file__).parents[2] / "calibration"
EXAMPLE = SHIPPED / "example-record.toml"
TEXT = EXAMPLE.read_text(encoding="utf-8")
RECORD = parse_record(TEXT, "example")


def command(*arguments):
    return commands.labrc("calibrate", *arguments)


@pytest.fixture
def lab(tmp_path):
    return Path(shutil.copy(SHIPPED / "simulated-bench.toml", tmp_path / "lab [1].toml"))


def add_record(bench, days_old=0, **loop):
    created_utc = datetime.now(UTC) - timedelta(days=days_old)
    changes = {"created_utc": created_utc, "loop": RECORD.loop.model_copy(update=loop)}
    path = next_record_path(bench, created_utc)
    path.write_text(RECORD.model_copy(update=changes).to_toml(), encoding="utf-8")
    return path


def test_format_1_stays_readable_and_is_true_to_its_bench():
    truth = load_bench(SHIPPED / "simulated-bench.toml").truth(Reservoir())
    assert "format_version = 1" in TEXT
    assert RECORD.source == "simulated"
    for key, value in RECORD.loop:
        assert value == pytest.approx(getattr(truth, key), abs=getattr(RECORD.uncertainty, key))
    assert parse_record(RECORD.to_toml(), "again") == RECORD


def test_from_a_new_bench_to_a_run_and_its_twin(lab, tmp_path):
    with pytest.raises(InputError, match="labrc calibrate --bench"):
        labrc.run(bench=lab, output=tmp_path / "early.h5")
    result = json.loads(command("--bench", lab, "--json").stdout)
    record = Path(result["record"])
    assert set(result["loop"]) == set(result["uncertainty"]) == set(Loop.model_fields)
    assert record == newest_record(lab)
    assert Path(result["figure"]).read_bytes().startswith(b"\x89PNG")
    assert str(tmp_path) not in record.read_text(encoding="utf-8")

    def states(bench, noisy):
        output = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        noise = {"bench.simulated.noise_v": 2e-4 * noisy}
        labrc.run(bench=bench, output=output, settings=SHORT | noise)
        recording = read_recording(output)
        assert recording.origin.calibration_toml == record.read_text(encoding="utf-8")
        return recording.states

    noisy = states(lab, 1)
    noise = np.std(noisy - states(lab, 0))
    assert np.sqrt(np.mean((states(record, 0) - noisy) ** 2)) < 1.2 * noise


def test_a_failure_saves_nothing_and_leaves_the_last_record_in_use(lab):
    record = add_record(lab)
    result = command("--bench", lab, "--set", "bench.simulated.light=false")
    assert (result.exit_code, "No light" in result.stderr) == (3, True)
    assert set(lab.parent.iterdir()) == {lab, record}


def test_a_built_in_bench_never_takes_up_its_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = load_bench("realistic")
    assert "takes no record" in command("--bench", "realistic").stdout
    assert load_bench("realistic") == before
    (record,) = (tmp_path / "recordings").glob("*.toml")
    assert load_bench(record).loop.v_pi_rf_v == pytest.approx(0.9, rel=1e-3)
    with pytest.raises(InputError, match="no twin"):
        twin_of(before)


def test_the_newest_record_wins_but_not_over_a_setting(lab):
    add_record(lab, days_old=3, v_pi_rf_v=1.0)
    add_record(lab, v_pi_rf_v=2.0)
    assert load_bench(lab).loop.v_pi_rf_v == 2.0
    assert load_bench(lab, {"loop.v_pi_rf_v": 3.0}).loop.v_pi_rf_v == 3.0
    assert load_bench(load_bench(lab)).calibration_toml


def test_a_new_record_wins_over_one_from_a_wrong_clock(lab):
    add_record(lab, days_old=-900)
    assert add_record(lab) == newest_record(lab)


@pytest.mark.parametrize("name", ["lab.toml", "lab [1].cfg", "lab [1]", "lab [1].old.toml"])
def test_benches_in_one_folder_share_no_records(lab, name):
    other = Path(shutil.copy(lab, lab.with_name(name)))
    mine = add_record(lab)
    assert newest_record(other) is None
    assert add_record(other) == newest_record(other) != mine == newest_record(lab)


def test_a_record_does_not_change_a_simulated_truth(tmp_path):
    bench = tmp_path / "fitted.toml"
    bench.write_text("[loop]\nv_pi_rf_v = 1.7\n", encoding="utf-8")
    reservoir = Reservoir(nodes=30)
    truth = load_bench(bench).truth(reservoir)
    add_record(bench)
    assert load_bench(bench).truth(reservoir) == truth
    known = load_bench(bench).known_loop(reservoir)
    assert (known.v_pi_rf_v, known.delay_s) == (RECORD.loop.v_pi_rf_v, pytest.approx(30e-6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("format_version = 1", "format_version = 3"), "format 3.*Update labrc"),
        ("", "damaged"),
        (TEXT[: len(TEXT) // 2], "damaged"),
        (TEXT.replace("delay_s = ", "delay_s = -", 1), r"damaged.*loop\.delay_s"),
        (TEXT.replace("delay_s = ", "# ", 1), r"damaged.*loop\.delay_s is missing"),
        (TEXT.replace("noise_v = ", "# ", 1), r"damaged.*flaws\.noise_v is missing"),
        (TEXT.replace("scope_gain_v = ", "scope_gain_v = 0.0 #", 1), r"damaged.*scope_gain_v"),
    ],
    ids=range(7),
)
def test_a_newest_record_that_cannot_be_read_is_an_error(lab, text, message):
    add_record(lab, days_old=1)
    path = add_record(lab)
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message) as error:
        load_bench(lab)
    assert path.name in str(error.value)


def test_a_damaged_record_can_be_replaced_by_calibrating(lab):
    add_record(lab).write_bytes(b"\0" * 100)
    assert command("--bench", lab).exit_code == 0
    assert load_bench(lab).calibration_toml


@pytest.mark.parametrize(("days_old", "count"), [(6, 0), (30, 1)])
def test_an_old_record_is_warned_of_once(lab, days_old, count):
    add_record(lab, days_old)
    warnings = []
    progress = Progress(on_warning=warnings.append)
    stimulus, bench = set_up(bench=lab)
    with open_bench(bench, stimulus.experiment, progress) as session:
        for _ in range(2):
            take_shot(session, stimulus, progress)
    assert [f"{days_old} days old" in warning for warning in warnings] == [True] * count


def test_the_twin_of_a_real_bench_is_simulated_and_keeps_its_limits(tmp_path):
    real = Path(shutil.copy(SHIPPED / "lan-bench.toml", tmp_path))
    with pytest.raises(InputError, match="labrc calibrate --bench"):
        twin_of(load_bench(real))
    record = add_record(real)
    twin = twin_of(load_bench(real, {"laser.max_current_a": 0.06}))
    assert (twin.source, twin.max_current_a, twin.max_vpp) == ("simulated", 0.06, 2.0)
    assert twin.truth(Reservoir(nodes=77)).delay_s == RECORD.loop.delay_s
    with pytest.raises(InputError, match=r"laser\.max_current_a = 0\.08"):
        shoot({"reservoir.beta": 3.0}, record)


def test_a_hidden_loop_is_still_written_out_by_the_emulators(lab):
    with emulated_bench(load_bench(lab), load_experiment(None)) as (served, _):
        assert served.loop.delay_s == 12.3e-6
