from pathlib import Path

import numpy as np
import pytest

import labrc
from labrc.acquisition.clock import nearest_time_s, points_and_rate
from labrc.storage.recording import read_recording
from labrc_drivers import AwgCapabilities
from tests.cli.commands import labrc as command

CLOCK_HZ = 125e6
SMALL = {"task.train": 300, "task.test": 100, "reservoir.nodes": 20}


def awg(dividers):
    return AwgCapabilities(
        min_points=2, max_points=10**6, max_rate_hz=CLOCK_HZ, clock_hz=CLOCK_HZ, dividers=dividers
    )


@pytest.mark.parametrize(("wanted_ns", "played_ns"), [(167, 168), (52.1, 56), (8, 8), (5, 5)])
def test_the_nearest_whole_ticks_but_never_padded_up_to_one(wanted_ns, played_ns):
    assert nearest_time_s(wanted_ns * 1e-9, CLOCK_HZ) == pytest.approx(played_ns * 1e-9)


@pytest.mark.parametrize("dividers", [range(1, 65536), (1, 2, 4, 8, 16), (1,)])
def test_points_at_an_offered_rate_last_the_level(dividers):
    for ticks in np.rint(10 ** np.random.default_rng(1).uniform(0, 7, 30)):
        points, rate_hz = points_and_rate(awg(dividers), ticks / CLOCK_HZ, 1)
        assert round(CLOCK_HZ / rate_hz) in dividers
        assert points / rate_hz == pytest.approx(ticks / CLOCK_HZ, rel=1e-5)
        assert points == 1 or ticks > max(dividers) or ticks not in dividers


def test_an_awg_that_joins_its_points_gets_at_least_as_many_as_it_asks_for():
    assert points_and_rate(awg(range(1, 100)), 21 / CLOCK_HZ, 4) == (7, CLOCK_HZ / 3)


def bench_file(folder, name, delay_s, clock=f"awg_clock_hz = {CLOCK_HZ}"):
    path = folder / f"{name}.toml"
    path.write_text(f"[loop]\ndelay_s = {delay_s}\n[simulated]\n{clock}\n", encoding="utf-8")
    return path


def test_a_run_plays_reports_and_records_the_delay_that_results(tmp_path):
    # Twenty nodes in 1.05 us would be 52.5 ns each, and the nearest is 56 ns: 18.75 nodes.
    stepped, free = (
        bench_file(tmp_path, "stepped", 1.05e-6),
        bench_file(tmp_path, "free", 1.05e-6, ""),
    )
    settings = SMALL | {"reservoir.filter_nodes": 0.25}
    report = labrc.run(bench=stepped, settings=settings, output=tmp_path / "a.h5")
    assert report.data.played_delay_nodes == pytest.approx(18.75)
    asked = SMALL | {"reservoir.delay_nodes": 18.75, "reservoir.filter_nodes": 0.25 * 52.5 / 56}
    same = labrc.run(bench=free, settings=asked, output=tmp_path / "b.h5")
    # The gap after the marker differs, and the first rows remember that.
    assert np.abs(report.data.states - same.data.states)[100:].max() < 1e-4
    assert same.data.played_delay_nodes is None


def test_the_twin_and_a_saved_readout_keep_the_stepped_node_time(tmp_path):
    """The record's delay of 12.300033 us is 76.9 ticks for each of 20 nodes."""
    record = (Path(__file__).parents[2] / "calibration" / "example-record.toml").read_text()
    record = record.replace("adc_bits = 12", f"awg_clock_hz = {CLOCK_HZ}")
    twin = tmp_path / "record.toml"
    twin.write_text(record)
    report = labrc.run(bench=twin, settings=SMALL, output=tmp_path / "a.h5")
    assert report.data.played_delay_nodes == pytest.approx(12.300033 / 0.616, rel=1e-5)
    labrc.train(report, output=tmp_path / "readout.h5")
    predict = ["predict", tmp_path / "readout.h5", "--bench", twin]
    # A new calibration moves the delay a little, and the node time not at all.
    twin.write_text(record.replace("1.2300033e-05", "1.231e-05"))
    assert command(*predict, "--record", tmp_path / "b.h5").exit_code == 0
    fresh = read_recording(tmp_path / "b.h5")
    assert fresh.shot_details[0]["awg_rate_hz"] == pytest.approx(CLOCK_HZ / 77)
    twin.write_text(record.replace("1.2300033e-05", "1.236e-05"))
    assert "delay_nodes" in command(*predict, "--record", tmp_path / "c.h5").stderr
