"""`labrc check --report`, and holding the drivers to its file."""

import json
import re
from pathlib import Path

import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.redpitaya import scope as redpitaya_scope
from labrc_drivers.transcripts import replay
from labrc_drivers.transcripts.masking import Mask
from tests.bench.emulated import lab
from tests.cli.commands import labrc
from tests.drivers.rotation import rotation

STORED = Path(__file__).parents[1] / "stored" / "transcript-1.json"
TINY = [f"--set=task.{key}" for key in ("washout=20", "train=200", "test=50")]
SERIAL = "MY59001234"


def check(folder, *arguments):
    path = folder / "report.json"
    result = labrc("check", *TINY, "--bench", folder / "lab.toml", "--report", path, *arguments)
    return result, path


def give_serial_numbers(emulators):
    for emulator in emulators.values():
        fields = emulator.identity.split(",")
        emulator.identity = ",".join([*fields[:2], SERIAL, *fields[3:]])


@pytest.mark.parametrize("families", rotation(quick=2))
def test_a_report_names_nobody_and_replays_with_the_instruments_gone(families, tmp_path):
    with lab(tmp_path, **families) as (_, emulators):
        give_serial_numbers(emulators)
        result, path = check(tmp_path, "--shot")
    assert result.exit_code == 0, result.output
    text = path.read_text(encoding="ascii")
    assert not re.search(rf"{SERIAL}|127\.0\.0\.1|{re.escape(tmp_path.name)}", text)
    report = json.loads(text)
    assert report["source"] == "emulated" and {"labrc", "pyvisa"} <= report["versions"].keys()
    assert {one["role"] for one in report["instruments"]} == families.keys()
    shot = next(one["text"] for one in report["findings"] if one["subject"] == "shot")
    assert shot in result.output
    trace = next(call.result for call in replay(path) if call.method == "read")
    assert f"{len(trace.codes):,} points" in shot


def test_addresses_and_serial_numbers_are_kept_when_asked_for(tmp_path):
    with lab(tmp_path) as (bench, emulators):
        give_serial_numbers(emulators)
        _, path = check(tmp_path, "--identifiers")
        assert SERIAL in path.read_text() and bench.awg.resource in path.read_text()
        heard = len(emulators["awg"].commands)
        assert replay(path, role="awg")
        assert "already exists" in check(tmp_path)[0].stderr
        assert len(emulators["awg"].commands) == heard


def test_faults_strangers_and_any_bytes_are_held_as_text_and_replay(tmp_path):
    reply = '\x1b[2J\x00"}]\\ <script>\xff'
    with lab(tmp_path) as (_, emulators):
        emulators["scope"].identity = f"Acme,S1,{SERIAL},1.0"
        emulators["awg"].on("OUTPut#", ask=lambda call: reply)
        emulators["laser"].drop(once=False)
        result, path = check(tmp_path)
    text = path.read_text(encoding="ascii")
    assert result.exit_code == 3 and not re.search(rf"{SERIAL}|127\.0\.0\.1|\x1b", text)
    heard = [data for call in json.loads(text)["calls"] for _, data in call["wire"]]
    assert reply + "\n" in heard and "Acme,S1,XXXXXXXXXX,1.0\n" in heard
    failed = {call.role for call in replay(path) if isinstance(call.result, InstrumentError)}
    assert failed == {"awg", "scope", "laser"}


def test_a_check_that_is_interrupted_leaves_its_report(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("labrc.acquisition.bench_check._check_experiment", interrupt)
    with lab(tmp_path):
        result, path = check(tmp_path)
    assert result.exit_code == 130 and "KeyboardInterrupt" in path.read_text()
    assert replay(path)


def test_a_report_needs_instruments_and_a_file_of_its_own(tmp_path):
    assert "is simulated" in labrc("check", "--report", tmp_path / "r.json").stderr
    assert "Add --report" in labrc("check", "--identifiers").stderr
    with lab(tmp_path):
        result, _ = check(tmp_path, "--force", "--report", tmp_path / "lab.toml")
    assert "also one of this command's files" in result.stderr


def test_the_stored_transcript_replays_and_catches_a_changed_driver(monkeypatch):
    assert "read" in [call.method for call in replay(STORED)]
    monkeypatch.setattr(redpitaya_scope, "SPARE_POINTS", 128)
    with pytest.raises(AssertionError, match=r"scope\.capabilities: it gave"):
        replay(STORED)
    with pytest.raises(AssertionError, match=r"scope\.arm: the driver sent .*SET:Buffer"):
        replay(STORED, same_results=False)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "[]",
        lambda text: text.replace('"format_version": 1', '"format_version": 2'),
        lambda text: text.replace('"method": "fire"', '"method": "__init__"'),
        lambda text: text.replace('"instrument": 1', '"instrument": 7'),
    ],
)
def test_a_damaged_transcript_is_refused(damage, tmp_path):
    (tmp_path / "a.json").write_text(damage(STORED.read_text()))
    with pytest.raises(ValueError, match=r"a\.json"):
        replay(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("address", "part"),
    [
        ("TCPIP0::scope7.optics.example.edu::inst0::INSTR", "scope7.optics.example.edu"),
        ("TCPIP::[fe80::1c2d]::5025::SOCKET", "fe80::1c2d"),
        ("VICP::10.1.2.3::INSTR", "10.1.2.3"),
        ("USB0::0x1313::0x804F::M00412345::INSTR", "M00412345"),
        ("ASRL/dev/serial/by-id/usb-FTDI_A50285BI::INSTR", "/dev/serial/by-id/usb-FTDI_A50285BI"),
    ],
)
def test_every_kind_of_address_is_masked_also_in_part(address, part):
    said = f"The scope at {address}: cannot open '{part}'."
    assert part not in Mask([address], []).prose(said)
