import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from labrc.settings.bench import Loop
from labrc.settings.calibration_record import Record
from tests.cli.commands import labrc, labrc_json
from tests.exchange.by_hand import save_text
from tests.exchange.refusals import refusal

ROOT = Path(__file__).parents[2]


def test_a_recording_and_its_readout(direct_run, readout_path):
    recording = labrc_json("show", direct_run["recording"])
    assert (recording["kind"], recording["rows"], recording["nodes"]) == ("recording", 1000, 10)
    readout = labrc_json("show", readout_path)
    assert (readout["kind"], readout["operating_point"]["reservoir.beta"]) == ("readout", 0.8)
    reported = [result for result in direct_run["results"] if result["method"] == "rrqr"]
    assert [one["columns"] for one in readout["results"]] == [one["columns"] for one in reported]
    assert "checksums are right" in labrc("show", readout_path).stdout


def test_a_scope_file_with_segments():
    save_text("a.csv", np.tile(np.arange(-2, 8) * 1e-6, 3), np.arange(30.0) - 4)
    (channel,) = labrc_json("show", "a.csv")["channels"]
    wanted = {"samples": 30, "dt_s": 1e-6, "t0_s": -2e-6, "min_v": -4, "max_v": 25, "segments": 3}
    assert {key: channel[key] for key in wanted} == pytest.approx(wanted)
    assert "3 segments of 10" in labrc("show", "a.csv").stdout


def test_real_scope_files(samples):
    folder = samples / "scope"
    labels = {"rs_peak_detect.csv": "peak-detect", "tek_envelope.isf": "envelope"}
    for name, channels in json.loads((folder / "expected.json").read_bytes()).items():
        if name in labels:
            assert f"{labels[name]}: pairs of extremes" in labrc("show", folder / name).stdout
        else:
            shown = labrc_json("show", folder / name)["channels"][0]
            wanted = next(iter(channels.values()))
            assert shown["samples"] == wanted["n_samples"]
            assert shown["max_v"] == pytest.approx(wanted["max"], rel=1e-6, abs=1e-7)


def test_a_table_with_gaps_and_text():
    Path("a.csv").write_text("u,label,x\n1,on,\n2,off,5\n3,on,7\n", encoding="utf-8")
    u, label, x = labrc_json("show", "a.csv")["columns"]
    assert (u["min"], u["max"], x["missing"]) == (1, 3, 1)
    assert "is not a number" in label["problem"]
    assert "--set has no effect" in refusal("show", "a.csv", "--set=seed=1")


def test_a_bare_array_is_a_trace_once_it_has_an_interval():
    np.save("a.npy", np.arange(5.0))
    assert labrc_json("show", "a.npy")["kind"] == "table"
    assert labrc_json("show", "a.npy", "--dt=1e-9")["channels"][0]["dt_s"] == 1e-9


def test_an_experiment_and_a_bench():
    shown = labrc_json("show", ROOT / "data" / "lorenz.toml", "--set=reservoir.nodes=7")
    assert (shown["kind"], shown["experiment"]["reservoir"]["delay_nodes"]) == ("experiment", 7)
    Path("lab.toml").write_text("[awg]\nmax_vpp = 2.0", encoding="utf-8")
    shown = labrc_json("show", "lab.toml", "--set=bench.awg.max_vpp=1.0")
    assert (shown["kind"], shown["bench"]["awg"]["max_vpp"]) == ("bench", 1)
    Path("typo.toml").write_text("[reservoir]\nnode = 2", encoding="utf-8")
    assert "Did you mean reservoir.nodes" in refusal("show", "typo.toml")


def test_a_calibration_record():
    record = Record(
        created_utc=datetime(2026, 1, 2, tzinfo=UTC),
        program_version="0.1.0",
        bench="lab.toml",
        source="simulated",
        bursts=9,
        loop=dict.fromkeys(Loop.model_fields, 0.5),
        uncertainty=dict.fromkeys(Loop.model_fields, 0.01),
        flaws={"noise_v": 0.0, "clock_offset_ppm": 0.0, "trigger_delay_s": 0.0},
        limits={"max_vpp": 1.0, "max_current_a": 0.1, "min_v": -1.0, "max_v": 1.0},
    )
    Path("record.toml").write_text(record.to_toml(), encoding="utf-8")
    shown = labrc_json("show", "record.toml")
    assert (shown["kind"], shown["uncertainty"]["delay_s"]) == ("calibration", 0.01)
    assert "2026-01-02" in labrc("show", "record.toml").stdout


@pytest.mark.parametrize("content", [b"", b"\x89HDF\r\n\x1a\n", bytes(range(256))])
def test_what_is_no_known_file_is_bad_input(content):
    Path("a.h5").write_bytes(content)
    assert "a.h5" in refusal("show", "a.h5")


def test_a_scope_file_says_what_is_stated_assumed_and_given():
    Path("a.csv").write_text("Sample Interval,2e-9\nCH1 (mV)\n1.5\n2.5\n0.5\n", encoding="utf-8")
    text = labrc("show", "a.csv").stdout
    assert "Interval: stated\nStart: assumed: the file states no start" in text
    (channel,) = labrc_json("show", "a.csv", "--dt=3e-9")["channels"]
    assert channel["evidence"] == {"dt_s": "given", "t0_s": "assumed", "values": "stated"}
