"""A crash, a power cut or a full disk, at every moment of a run."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import labrc
from benchmarks.bench_kills import kill_runs
from labrc import InputError, InstrumentError, Progress
from labrc.runs import recorder
from labrc.storage import files, journal
from labrc.storage.recording import read_recording
from tests.cli.commands import labrc as command
from tests.cli.commands import labrc_json
from tests.storage import runs
from tests.storage.runs import names, shots_in

ROOT = Path(__file__).parents[2]
DISK_CALLS = ("mkdir", "fsync", "link", "replace", "rename", "unlink", "rmdir")
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def before_disk_calls(patch, action, calls=DISK_CALLS):
    busy = []

    def watched(name, original):
        def call(*arguments, **keywords):
            if not busy:
                busy.append(name)
                try:
                    action(name, *arguments)
                finally:
                    busy.clear()
            return original(*arguments, **keywords)

        return call

    for name in calls:
        patch.setattr(os, name, watched(name, getattr(os, name)))


def broken_run(output, finished=2, planned=3):
    run = journal.Journal(output, runs.stimulus(planned), runs.ORIGIN)
    for number in range(finished):
        run.add(runs.shot(number))
    run.close()
    return run.folder


def python(code, *arguments):
    arguments = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_kills_at_random_moments_lose_nothing(tmp_path):
    tally = kill_runs(3, tmp_path)
    assert tally["acquiring"] + tally["joining"] + tally["saved"] == 3
    assert [tally[key] for key in ("lost shots", "older files lost", "files left over")] == [0] * 3


@on_posix
@pytest.mark.parametrize("replaces", [False, True])
def test_a_crash_before_any_change_to_the_disk_loses_nothing(tmp_path, monkeypatch, replaces):
    live, finished, crashes = tmp_path / "live", [0], []
    live.mkdir()
    if replaces:
        (live / "run.h5").write_bytes(b"older")

    def crash(*_):
        crashes.append((shutil.copytree(live, tmp_path / str(len(crashes))), finished[-1]))

    with monkeypatch.context() as patch:
        before_disk_calls(patch, crash)
        runs.record(live / "run.h5", 2, force=replaces, before_shot=finished.append)
    assert names(live) == ["run.h5"]
    monkeypatch.setattr(psutil, "pid_exists", lambda pid: False)
    monkeypatch.setattr(journal, "_STARTING_S", -1)
    counts = []
    for folder, known in crashes:
        for broken in journal.broken_runs(folder):
            journal.recover(broken)
        files.require_writable(folder / "next.h5")
        older = [path for path in folder.iterdir() if path.read_bytes() == b"older"]
        saved = [shots_in(path) for path in folder.iterdir() if path not in older]
        assert len(saved) <= 1
        assert sum(saved) >= known
        assert not replaces or older or saved == [2]
        counts.append(sum(saved))
    assert counts == sorted(counts)
    assert set(counts) == {0, 1, 2}


@on_posix
def test_a_power_cut_finds_each_file_and_its_name_on_the_disk(tmp_path, monkeypatch):
    """A model disk, which keeps only what was synced."""
    synced, unsynced_folders, published = set(), set(), []

    def note(name, first, second=None, *_):
        if name == "fsync":
            synced.add(os.fstat(first).st_ino)
            unsynced_folders.discard(os.fstat(first).st_ino)
        elif name == "mkdir" and Path(first).parent.exists() and not Path(first).exists():
            unsynced_folders.add(Path(first).parent.stat().st_ino)
        elif name in ("link", "replace"):
            assert Path(first).stat().st_ino in synced
            unsynced_folders.add(Path(second).parent.stat().st_ino)
            published.append(Path(second).name)
        elif name in ("unlink", "rename") and Path(first).name.startswith(("shot", "header")):
            assert "run.h5" in published and not unsynced_folders

    def before_shot(_):
        assert not unsynced_folders

    before_disk_calls(monkeypatch, note)
    runs.record(tmp_path / "new" / "folder" / "run.h5", 2, before_shot=before_shot)
    assert published == ["header", "shot-00000", "shot-00001", "run.h5"]


def test_a_disk_that_fills_at_any_stage_loses_no_finished_shot(tmp_path, monkeypatch):
    outcomes = []
    for stage in itertools.count():
        output, finished, warnings = tmp_path / str(stage) / "run.h5", [0], []
        output.parent.mkdir()
        output.write_bytes(b"older")
        calls = itertools.count()

        def fill(*_, calls=calls, stage=stage):
            if next(calls) >= stage:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            before_disk_calls(patch, fill, ("mkdir", "fsync", "link", "replace"))
            try:
                runs.record(output, 2, force=True, warnings=warnings, before_shot=finished.append)
                break
            except InputError as error:
                told = " ".join([str(error), *warnings])
        assert "No space left" in told
        assert not finished[-1] or "labrc recover" in told
        saved = [shots_in(journal.recover(path)) for path in journal.broken_runs(output.parent)]
        assert sum(saved) >= finished[-1]
        assert output.read_bytes() == b"older" or shots_in(output) == 2
        assert set(names(output.parent)) <= {"run.h5", "run-2.h5"}
        outcomes.append(sum(saved))
    assert set(outcomes) == {0, 1, 2}


FILE_SIZE_LIMIT = """
import json, resource, sys
from pathlib import Path
from labrc import InputError
from labrc.storage import files
from tests.storage import runs

told = {}
for limit in range(0, 26_000, 2600):
    output = Path(sys.argv[1], str(limit), "run.h5")
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        runs.record(output, 2)
    except InputError as error:
        told[limit] = str(error)
# More headers than HDF5 would keep in memory, of which the first are needed again.
try:
    with files.new_hdf5(Path(sys.argv[1], "0", "large.h5")) as file:
        for name in [*range(150), *range(150)]:
            file.require_group(str(name)).attrs["text"] = "x" * 50_000
except InputError as error:
    told["large"] = str(error), repr(error.__cause__.__context__)
print(json.dumps(told))
"""


@on_posix
def test_a_write_that_fails_midway_is_explained_and_recovered(tmp_path):
    told, outcomes = python(FILE_SIZE_LIMIT, tmp_path), set()
    for folder in tmp_path.iterdir():
        message = told.get(folder.name, "")
        assert not message or "File too large" in message
        recovered = [journal.recover(path) for path in journal.broken_runs(folder)]
        assert bool(recovered) == ("2 finished shot(s) are safe" in message)
        assert [shots_in(path) for path in folder.iterdir()] == [2] * bool(recovered or not message)
        outcomes.add((bool(message), bool(recovered)))
    assert "File too large" in told["large"][0] and told["large"][1] == "None"
    assert outcomes == {(True, False), (True, True), (False, False)}


INTERRUPTS = """
import itertools, json, signal, sys
from pathlib import Path
from labrc.storage import hdf5_writing, journal
from tests.storage import runs

signal.signal(signal.SIGINT, signal.default_int_handler)

callbacks = hdf5_writing._DeferredErrors.write.__code__, hdf5_writing._DeferredErrors.seek.__code__

def interrupt(frame, event, argument):
    if event == "call" and frame.f_code in callbacks:
        if next(writes) == chosen:
            signal.raise_signal(signal.SIGINT)

for chosen in itertools.count():
    writes = itertools.count()
    sys.setprofile(interrupt)
    try:
        journal.save_recording(Path(sys.argv[1]), runs.stimulus(), runs.ORIGIN, runs.shot(0))
        break
    except KeyboardInterrupt:
        assert not list(Path(sys.argv[1]).parent.iterdir())
print(json.dumps([chosen, next(writes)]))
"""


def test_ctrl_c_within_any_write_stops_cleanly(tmp_path):
    interrupted, writes = python(INTERRUPTS, tmp_path / "run.h5")
    assert interrupted == writes > 5
    assert shots_in(tmp_path / "run.h5") == 1


def test_free_space_is_checked_before_any_instrument_is_touched(tmp_path, monkeypatch):
    stages = []
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=2_000_000))
    progress = Progress(lambda stage, *_: stages.append(stage))
    with pytest.raises(InputError, match=r"needs about .* MB .* has 2.0 MB free"):
        labrc.run(output=tmp_path / "run.h5", progress=progress)
    assert "Connecting" not in stages
    assert names(tmp_path) == []


@on_posix
def test_recovery_to_another_disk_writes_nothing_on_the_full_one(tmp_path, monkeypatch):
    broken, created = broken_run(tmp_path / "full" / "run.h5"), []
    original = files.synced_file
    monkeypatch.setattr(files, "synced_file", lambda path: created.append(path) or original(path))
    assert shots_in(journal.recover(broken, tmp_path / "roomy" / "run.h5")) == 2
    assert [path.parent.name for path in created] == ["roomy"]
    assert names(tmp_path / "full") == []


READER = """
import json, sys, h5py
from pathlib import Path
from labrc.storage import journal

folder = Path(sys.argv[1])
with h5py.File(folder / "run.h5") as older, h5py.File(next(folder.glob("*/shot-*"))) as shot:
    shapes = [older["states"][()].shape, shot["shot/states"][()].shape]
print(json.dumps([shapes, len(journal.broken_runs(folder))]))
"""


def test_another_program_reads_while_a_run_goes_on(tmp_path):
    output, seen = runs.record(tmp_path / "run.h5", 1), []

    def look(number):
        if number == 1:
            seen.append(python(READER, tmp_path))
            (going,) = tmp_path.glob("*.partial")
            assert labrc_json("show", going)["running"]
            with pytest.raises(InputError, match="still going"):
                journal.recover(going)

    runs.record(output, 2, force=True, before_shot=look)
    assert seen == [[[[40, 3], [40, 3]], 0]]
    assert shots_in(output) == 2


def test_a_run_that_fails_saves_its_shots_beside_the_older_file(tmp_path):
    output, warnings = tmp_path / "run.h5", []
    output.write_bytes(b"older")

    def fail(number):
        if number == 2:
            raise InstrumentError("gone")

    with pytest.raises(InstrumentError):
        runs.record(output, force=True, warnings=warnings, before_shot=fail)
    assert output.read_bytes() == b"older"
    assert shots_in(tmp_path / "run-2.h5") == 2
    assert not read_recording(tmp_path / "run-2.h5").complete
    assert "2 of 3 shots" in warnings[0]


def test_a_name_taken_during_the_run_gets_a_number(tmp_path):
    output = tmp_path / "run.h5"
    saved = runs.record(output, before_shot=lambda _: output.write_bytes(b"theirs"))
    assert (saved.name, shots_in(saved), output.read_bytes()) == ("run-2.h5", 3, b"theirs")


def test_finished_shots_are_offered_shown_and_recovered(tmp_path):
    broken, warnings = broken_run(tmp_path / "a.b.h5"), []
    progress = Progress(on_warning=warnings.append)
    recorder.check_output(runs.stimulus(), tmp_path / "next.h5", force=False, progress=progress)
    assert f'labrc recover "{broken}"' in warnings[0]
    assert "labrc recover" in command("replay", broken).stderr
    shown = labrc_json("show", broken)
    assert (shown["kind"], shown["finished_shots"], shown["planned_shots"]) == ("partial", 2, 3)
    assert labrc_json("recover", tmp_path) == {"recordings": [str(tmp_path / "a.b.h5")]}
    assert names(tmp_path) == ["a.b.h5"]
    assert shots_in(tmp_path / "a.b.h5") == 2


def test_one_damaged_shot_costs_no_other_and_is_kept(tmp_path):
    broken, warnings = broken_run(tmp_path / "run.h5", 3), []
    (broken / "shot-00002").write_bytes((broken / "shot-00002").read_bytes()[:-100])
    assert shots_in(journal.recover(broken, progress=Progress(on_warning=warnings.append))) == 2
    assert "shot-00002" in warnings[0]
    assert len(journal.shot_files(broken.with_suffix(".damaged"))) == 3
    assert journal.broken_runs(tmp_path) == []


def test_a_user_s_own_files_are_never_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_STARTING_S", -1)
    broken = broken_run(tmp_path / "run.h5")
    (broken / "notes.txt").touch()
    (tmp_path / "mine.partial").mkdir()
    (tmp_path / "mine.partial" / "header").touch()
    with pytest.raises(InputError, match="inside the folder"):
        journal.recover(broken, broken / "run.h5")
    journal.recover(broken)
    assert journal.broken_runs(tmp_path) == []
    assert (names(broken), names(tmp_path / "mine.partial")) == (["notes.txt"], ["header"])
