import h5py
import numpy as np
import pytest

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_dataset, open_hdf5
from labrc.formats.tables import read_table


@pytest.fixture
def path(tmp_path):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["group/x"] = np.ones(4)
    (tmp_path / "raw").write_bytes(bytes(32))
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("plain/x", data=np.arange(4.0), fletcher32=True)
        file["near"] = h5py.SoftLink("/plain/x")
        file["far"] = h5py.ExternalLink(other, "group/x")
        file["far_group"] = h5py.ExternalLink(other, "group")
        file["roundabout"] = h5py.SoftLink("/far_group/x")
        file["loop"] = h5py.SoftLink("/loop")
        file.create_dataset("raw", (4,), "f8", external=[(str(tmp_path / "raw"), 0, 32)])
        layout = h5py.VirtualLayout((4,), "f8")
        layout[:] = h5py.VirtualSource(other, "group/x", (4,))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**12,), "f8", chunks=(1000,))
        file.create_dataset("unwritten", (10**6,), "f8")
        file.create_dataset("half", (20,), "f8", chunks=(10,), compression="gzip")[:10] = 1
        file.create_dataset("zeros", data=np.zeros(10**6), compression="gzip", shuffle=True)
    return tmp_path / "data.h5"


def test_sound_datasets_are_read(path):
    with open_hdf5(path) as file:
        assert checked_dataset(file, "near")[...].tolist() == [0, 1, 2, 3]
        assert checked_dataset(file["plain"], "x")[...].tolist() == [0, 1, 2, 3]
        assert checked_dataset(file, "zeros").shape == (10**6,)
    assert read_table(path, variable="near").column(0).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *[
            (name, "another file")
            for name in ("far", "far_group/x", "roundabout", "raw", "virtual")
        ],
        ("loop", "missing"),
        ("absent", "missing"),
        ("plain", "not an array"),
        ("huge", "at most"),
        ("unwritten", "cut short"),
        ("half", "1 of its 2 chunks"),
    ],
)
def test_unsound_datasets_are_refused(path, name, message):
    with open_hdf5(path) as file, pytest.raises(InputError, match=message):
        checked_dataset(file, name)


@pytest.mark.parametrize("name", ["far", "raw", "virtual"])
def test_tables_stay_within_their_file(path, name):
    with pytest.raises(InputError, match="another file"):
        read_table(path, variable=name)


def test_foreign_cut_and_altered_files(path, write):
    content = path.read_bytes()
    altered = content.replace(np.arange(4.0).tobytes(), np.arange(1.0, 5.0).tobytes())
    for broken, message in ((b"text", "not an HDF5"), (content[:900], "cut"), (altered, "damaged")):
        with pytest.raises(InputError, match=message), open_hdf5(write(broken)) as file:
            checked_dataset(file, "plain/x")[...]


def test_the_callers_own_errors_pass_through(path):
    with pytest.raises(KeyError), open_hdf5(path):
        raise KeyError("not about the file")


def test_a_file_that_is_already_open(path):
    with h5py.File(path, "r"), open_hdf5(path) as file:
        assert checked_dataset(file, "near").shape == (4,)
