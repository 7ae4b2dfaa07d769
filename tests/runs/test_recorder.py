import errno

import pytest

from labrc import InputError
from labrc.storage import files, journal
from tests.storage import runs


def test_an_only_shot_is_written_once(tmp_path, monkeypatch):
    monkeypatch.delattr(journal.Journal, "add")
    assert runs.shots_in(runs.record(tmp_path / "a.h5", repeats=1)) == 1
    assert runs.names(tmp_path) == ["a.h5"]


def test_an_only_shot_whose_recording_cannot_take_its_name_is_recovered(tmp_path, monkeypatch):
    publish = files.publish

    def refuse_the_recording(temporary, path, *, force):
        if path.name == "a.h5":
            raise OSError(errno.EACCES, "Permission denied")
        publish(temporary, path, force=force)

    with monkeypatch.context() as patch:
        patch.setattr(files, "publish", refuse_the_recording)
        with pytest.raises(InputError, match=r"1 finished shot\(s\) are safe"):
            runs.record(tmp_path / "a.h5", repeats=1)
    (broken,) = journal.broken_runs(tmp_path)
    assert runs.shots_in(journal.recover(broken)) == 1
