"""Real files from other labs, against values decoded independently."""

import json

import numpy as np
import pytest

from labrc.formats.scope import LogicTrace, looks_like_scope_file, read_traces
from labrc.formats.tables import read_table, read_tables

KINDS = {"rs_peak_detect.csv": "peak_detect", "tek_envelope.isf": "envelope"}


@pytest.mark.parametrize(
    ("folder", "count", "error_v"), [("scope", 27, 1e-7), ("misread", 11, 1e-5)]
)
def test_every_scope_file_gives_its_expected_values(samples, folder, count, error_v):
    listed = json.loads((samples / folder / "expected.json").read_text(encoding="utf-8"))
    expected = {k: v for k, v in listed.items() if "command" not in v and k != "_notes"}
    assert len(expected) >= count
    for file, channels in expected.items():
        assert looks_like_scope_file(samples / folder / file), file
        traces = read_traces(samples / folder / file)
        assert list(traces) == list(channels), file
        for name, want in channels.items():
            trace, place = traces[name], f"{file}: {name}"
            volts = trace.volts
            assert len(volts) == want["n_samples"], place
            assert trace.dt_s == pytest.approx(want["dt"], rel=1e-6, abs=0), place
            assert trace.t0_s == pytest.approx(want["t0"], abs=want["dt"] / 100), place
            assert [*volts[:3], volts.min(), volts.max()] == pytest.approx(
                [*want["first3"], want["min"], want["max"]], rel=1e-6, abs=error_v
            ), place
            assert trace.kind == KINDS.get(file, "samples"), place
            assert trace.segments == want.get("n_segments", 1), place
            assert isinstance(trace, LogicTrace) == ("unit" in want), place


def test_either_file_of_a_rohde_schwarz_pair_gives_the_trace(samples):
    by_settings = read_traces(samples / "scope/rs_rtp_1ch.csv")["Ch1Wfm1"]
    assert np.array_equal(by_settings.volts, np.loadtxt(samples / "scope/rs_rtp_1ch.Wfm.csv"))


def test_nanowire_voltages_are_read_beside_columns_of_nan(samples):
    path = samples / "reservoirs/nanowire/pad129m.txt"
    table = read_table(path)
    states = table.numbers(table.select("*_V[V],!8_V[V],!17_V[V]"))
    wanted = [column for column in range(3, 33, 2) if column != 19]
    assert np.array_equal(states, np.loadtxt(path, skiprows=1)[:, wanted])


def test_one_file_per_node(samples):
    folder = samples / "reservoirs/capacitor_diode"
    table = read_tables([folder / "scan_?.txt", folder / "scan_10.txt"])
    wanted = [np.loadtxt(folder / f"scan_{n}.txt", skiprows=1)[:, 1] for n in range(1, 11)]
    assert np.array_equal(table.numbers(table.select("Voltage")), np.transpose(wanted))


@pytest.mark.parametrize(
    "file",
    [
        "reservoirs/nanowire/pad129m.txt",
        "reservoirs/mycelium/narma10.csv",
        "reservoirs/capacitor_diode/scan_1.txt",
        "series/santafe_laser.npy",
    ],
)
def test_state_tables_are_not_taken_for_scope_files(samples, file):
    assert not looks_like_scope_file(samples / file)
