"""Whatever is done to a file, a reader gives a result or an `InputError`."""

import contextlib
import random

import numpy as np
import pytest

from labrc.errors import InputError
from labrc.formats import decoding, delimited
from labrc.formats.scope import looks_like_scope_file, read_traces
from labrc.formats.tables import read_table
from tests.formats import maker_files, scope_files
from tests.formats import test_array_tables as arrays
from tests.formats.test_scope_text import DIALECTS

ROUNDS = 120
CODES = list(range(100, 124))
PIECES = [bytes([byte]) for byte in b'\0\xff\x7f\x80\n\r\t ,;."#-e09:']
PIECES += [b"nan", b"e999", b"e-320", b"\xff\xff\xff\x7f", bytes(8), b"\n\n", b"TIME", b"9" * 30]
BINARY = {
    "trc": scope_files.lecroy(CODES, trigger_times_s=(0, 1)),
    "wfm": scope_files.tektronix_wfm([CODES, CODES]),
    "isf": scope_files.tektronix_isf(CODES),
    "bin": scope_files.keysight([(b"1", n, 0, {1: CODES}) for n in (1, 2)]),
    "siglent.bin": maker_files.siglent(3),
    "rigol.wfm": scope_files.rigol_ds1000e(CODES),
}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def damaged_copies(content, rounds):
    chance = random.Random(len(content))
    for _ in range(rounds):
        copy = bytearray(content)
        for _ in range(chance.randint(1, 3)):
            at = chance.randint(0, chance.choice([min(200, len(copy)), len(copy)]))
            piece = chance.choice([*PIECES, *[chance.randbytes(1)] * 8])
            end = chance.choice([at, at + 9, len(copy), *[at + len(piece)] * 7])
            copy[at:end] = piece if end < len(copy) else b""
        yield bytes(copy)


def try_traces(path, progress):
    looks_like_scope_file(path)
    with contextlib.suppress(InputError):
        for trace in read_traces(path, progress=progress).values():
            assert 0 < trace.dt_s < np.inf
            assert len(trace.volts) % trace.segments == 0
            assert np.isfinite(trace.volts).all()


def try_table(path, progress):
    with contextlib.suppress(InputError):
        table = read_table(path, progress=progress)
        assert len(table.preview(1)[0]) == len(table.names)
        values = table.numbers(table.select(":"))
        assert len(values) == table.row_count
        assert np.isfinite(values).all()


@pytest.mark.parametrize("suffix", BINARY)
def test_binary_scope_files(write, progress, suffix):
    for content in damaged_copies(BINARY[suffix], 2 * ROUNDS):
        try_traces(write(content, f"x.{suffix}"), progress)


@pytest.mark.parametrize("suffix", BINARY)
def test_a_binary_scope_file_cut_within_its_samples_is_refused(write, suffix):
    for size in range(0, len(BINARY[suffix]) - 8, 7):
        with pytest.raises(InputError):
            read_traces(write(BINARY[suffix][:size], f"x.{suffix}"))


@pytest.mark.parametrize("index", range(len(DIALECTS)))
def test_text(write, progress, monkeypatch, index):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 100)
    monkeypatch.setattr(delimited, "HEAD_BYTES", 400)
    monkeypatch.setattr(delimited, "BULK_FROM_BYTES", 0)
    for content in damaged_copies(DIALECTS[index][1].encode(), ROUNDS // 3):
        try_traces(write(content), progress)
        try_table(write(content), progress)


def save_npy(path, arrays):
    with path.open("wb") as file:
        np.save(file, arrays["X"])


def save_struct(path, fields):
    arrays.save_mat(path, {"run": fields})


def save_xlsx(path, fields):
    arrays.save_workbook(path, data=fields["X"].tolist())


@pytest.mark.parametrize(
    "save",
    [save_npy, arrays.save_npz, arrays.save_mat, arrays.save_packed_mat, save_struct, save_xlsx],
)
def test_array_files(write, progress, tmp_path, save):
    save(tmp_path / "whole", {"u": arrays.U, "X": arrays.X})
    for content in damaged_copies((tmp_path / "whole").read_bytes(), ROUNDS):
        try_table(write(content), progress)
