import errno
import os
import stat
import sys

import psutil
import pytest

from labrc import InputError
from labrc.storage import files
from tests.storage.runs import names


def test_a_failure_keeps_the_older_file_and_leaves_nothing(tmp_path):
    path = tmp_path / "a.txt"
    files.write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), files.new_file(path, force=True) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert names(tmp_path) == ["a.txt"]
    assert path.read_bytes() == b"old"


@pytest.mark.parametrize("has_links", [True, False])
def test_a_name_taken_meanwhile_is_not_replaced(tmp_path, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    files.write_text(tmp_path / "free", "ours")
    with pytest.raises(InputError, match="already exists"), files.new_file(tmp_path / "taken"):
        (tmp_path / "taken").write_bytes(b"theirs")
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == [b"ours", b"theirs"]


def test_only_a_dead_labrc_s_temporary_files_are_removed(tmp_path, monkeypatch):
    (tmp_path / ".mine.1234.tmp").touch()
    with files.temporary_beside(tmp_path / "a") as temporary:
        temporary.touch()
        files.require_writable(tmp_path / "b")
        assert temporary.exists()
        monkeypatch.setattr(psutil, "pid_exists", lambda pid: False)
        files.require_writable(tmp_path / "b")
        assert names(tmp_path) == [".mine.1234.tmp"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder")
@pytest.mark.parametrize(("code", "is_fault"), [(errno.EINVAL, False), (errno.EIO, True)])
def test_a_folder_that_cannot_be_synced_differs_from_a_failing_disk(
    tmp_path, monkeypatch, code, is_fault
):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    if is_fault:
        with pytest.raises(InputError, match="Cannot write"):
            files.write_text(tmp_path / "a", "text")
    else:
        files.write_text(tmp_path / "a", "text")
        assert names(tmp_path) == ["a"]


def test_outputs_that_cannot_be_written_are_named(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in [
        (tmp_path, "is a folder"),
        (tmp_path / "file" / "a", "a file stands where its folder should be"),
        (tmp_path / ("n" * 300), "Cannot write"),
    ]:
        with pytest.raises(InputError, match=cause):
            files.write_text(path, "text", force=True)
