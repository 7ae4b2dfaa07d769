import datetime
import io
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from labrc.errors import InputError
from labrc.formats.tables import read_table

U = np.arange(6) / 4
X = np.arange(18.0).reshape(6, 3) ** 2


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def save_mat(path, arrays):
    scipy.io.savemat(path, {**arrays, "note": "text"}, appendmat=False)


def save_packed_mat(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
        file["note"] = np.array([[104], [105]], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=[save_npz, save_mat, save_packed_mat, save_mat73, save_hdf5])
def saved(request, tmp_path):
    def save(**arrays):
        request.param(tmp_path / "data", arrays)
        return tmp_path / "data"

    return save


def test_arrays_of_one_length_stand_side_by_side(saved):
    table = read_table(saved(u=U, X=X, rate=5.0))
    assert np.array_equal(table.column("u"), U)
    assert np.array_equal(table.numbers(table.select("X")), X)
    assert len(table.names) == 4


def test_arrays_of_several_lengths_are_listed(saved):
    path = saved(u=U, X=X, mask=np.ones(3))
    with pytest.raises(InputError, match=r"(?=.*X' \(6, 3\))(?=.*mask').*Set variable"):
        read_table(path)
    table = read_table(path, variable="X,u")
    assert np.array_equal(table.numbers(table.select(":")), np.column_stack([X, U]))
    with pytest.raises(InputError, match="no array 'masks'"):
        read_table(path, variable="masks")


@pytest.mark.parametrize(
    ("array", "message"),
    [(X * 1j, "complex"), (np.ones((2, 3, 4)), "shape"), (np.array([1, np.nan]), "row 1 .* NaN")],
)
def test_unusable_arrays(saved, array, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(X=array)).numbers([0])


@pytest.mark.parametrize("array", [X, np.asfortranarray(X), X.astype(">f4"), X.astype("i2")])
def test_npy(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    table = read_table(tmp_path / "x.npy")
    assert np.array_equal(table.numbers(table.select(":")), X)
    assert table.preview(1) == [["0", "1", "4"]]


def test_npy_records(tmp_path):
    np.save(tmp_path / "x.npy", np.array([(1.5, "a"), (2.5, "b")], [("u", "f8"), ("note", "U4")]))
    table = read_table(tmp_path / "x.npy")
    assert table.column("u").tolist() == [1.5, 2.5]


def test_matlab_struct_fields(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"run": {"u": U, "inner": {"X": X}, "name": "abc"}})
    table = read_table(tmp_path / "x.mat", variable="run")
    assert np.array_equal(table.numbers(table.select("u,run/inner/X")), np.column_stack([U, X]))


def test_files_that_matlab_wrote_agree_with_scipy():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [p for kind in ("matrix", "double") for p in folder.glob(f"test{kind}_[67]*.mat")]
    if not paths:
        pytest.skip("SciPy is installed without its test data")
    for path in paths:
        name = path.name.partition("_")[0]
        table = read_table(path)
        wanted = scipy.io.loadmat(path)[name]
        assert np.array_equal(table.numbers(table.select(name)).squeeze(), wanted.squeeze())


def test_nothing_is_unpickled(tmp_path, write):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.save(tmp_path / "x.npy", np.array([Trap(), Trap()]))
    np.savez(tmp_path / "x.npz", x=np.array([Trap(), Trap()]))
    for path in (tmp_path / "x.npy", tmp_path / "x.npz", write(pickle.dumps(Trap()))):
        with pytest.raises(InputError, match="never loads"):
            read_table(path)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(("rows", "message"), [(10**6, "cut short"), (10**12, "at most")])
def test_a_header_that_claims_too_much(write, tmp_path, rows, message):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (rows,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    for path in (write(header.getvalue()), tmp_path / "x.npz"):
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_workbook_with_title_margin_dates_and_text_numbers(tmp_path):
    day = datetime.datetime(2024, 5, 1)
    rows = [["Run 7"], [], [None, "day", "u", "x"], [None, day, 0.1, "2,5"], [None, day, 1 / 4, 3]]
    table = read_table(save_workbook(tmp_path / "x.xlsx", notes=[["no numbers"]], data=rows))
    assert table.names == ["day", "u", "x"]
    assert table.numbers([1, 2]).tolist() == [[0.1, 2.5], [0.25, 3]]
    with pytest.raises(InputError, match="sheet 'data', line 4, column 'day'"):
        table.column("day")


def test_a_sheet_is_chosen_by_name(tmp_path):
    path = save_workbook(tmp_path / "x.xlsx", a=[[1.5], [2.5]], b=[[3.5], [4.5]])
    assert read_table(path, variable="b").column(0).tolist() == [3.5, 4.5]
    with pytest.raises(InputError, match=r"several sheets.*'a', 'b'"):
        read_table(path)


def test_a_workbook_that_unpacks_out_of_all_proportion(tmp_path):
    path = save_workbook(tmp_path / "x.xlsx", a=[[1.5]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(path)
