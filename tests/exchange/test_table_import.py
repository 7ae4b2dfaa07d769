from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from labrc.storage.recording import read_recording
from tests.cli.commands import errors, labrc, labrc_json
from tests.exchange.refusals import refusal

TABLE = np.random.default_rng(1).normal(size=(120, 4)).round(6)
LINES = ["u,a,b,c", *(",".join(map(str, row)) for row in TABLE.tolist())]


def save(name):
    path = Path(name)
    if name == "plain.csv":
        path.write_text("\n".join(LINES), encoding="utf-8")
    elif name == "german.txt":
        text = "\r\n".join(LINES).replace(",", ";").replace(".", ",")
        path.write_bytes(f"Messung 3\r\n\r\n{text}".encode("utf-16"))
    elif name == "a.npy":
        np.save(path, TABLE)
    elif name == "a.npz":
        np.savez_compressed(path, u=TABLE[:, 0], states=TABLE[:, 1:])
    elif name == "v5.mat":
        savemat(path, {"data": TABLE})
    elif name == "v73.mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            file["data"] = TABLE.T
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    elif name == "a.h5":
        with h5py.File(path, "w") as file:
            file["run/data"] = TABLE
    else:
        workbook = openpyxl.Workbook()
        for row in [list("uabc"), *TABLE.tolist()]:
            workbook.active.append(row)
        workbook.save(path)
    return path


@pytest.mark.parametrize(
    "name", ["plain.csv", "german.txt", "a.npy", "a.npz", "v5.mat", "v73.mat", "a.h5", "a.xlsx"]
)
def test_every_table_format_gives_the_same_recording(name):
    labrc_json("import", save(name), "--input=0", "--states=1:", "-o", "out.h5")
    recording = read_recording("out.h5")
    np.testing.assert_array_equal(recording.states, TABLE[:, 1:])
    np.testing.assert_array_equal(recording.stimulus.inputs, TABLE[:, 0])
    shown = labrc_json("show", name)
    assert (shown["kind"], shown["rows"]) == ("table", 120)
    assert [column["max"] for column in shown["columns"]] == TABLE.max(axis=0).tolist()


def test_a_table_is_never_replaced_by_its_recording():
    arguments = ["import", save("a.h5"), "--input=0", "--states=1:", "-o", "a.h5", "--force"]
    assert "Choose another name" in refusal(*arguments)


def test_a_readout_of_imported_states_minds_their_columns():
    for name, columns in {"abc": "a,b,c", "cba": "c,b,a", "uab": "u,a,b"}.items():
        labrc_json("import", save("plain.csv"), "--input=u", "--states", columns, "-o", name)
    trained = labrc_json("train", "abc", "-o", "readout")
    assert errors(labrc_json("predict", "readout", "abc")) == pytest.approx(errors(trained))
    assert "another order" in refusal("predict", "readout", "cba")
    assert "other names" in labrc("predict", "readout", "uab").stderr
    assert "cannot drive" in refusal("predict", "readout", "plain.csv", "--input=u")


def imported(*arguments, rows):
    settings = [f"--set=task.{k}={n}" for k, n in zip(("washout", "train"), rows, strict=True)]
    return errors(labrc_json("import", *arguments, *settings, "-o", "out.h5"), "nmse")


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("pad129m.txt", [0.0082, 0.1300, 0.7297, 0.7369, 0.8006]),
        ("pad131m.txt", [0.0023, 0.2557, 0.7667, 0.9519, 0.9935]),
    ],
)
def test_nanowire_network(samples, name, listed):
    nmse = imported(
        samples / "reservoirs" / "nanowire" / name,
        "--input=8_V[V]",
        "--states=*_V[V],!8_V[V],!17_V[V]",
        "--set=task.ahead=[-1,-2,-3,-4,-5]",
        "--set=readout.max_shift=0",
        rows=(100, 2000),
    )
    for step, figure in enumerate(listed, 1):
        assert nmse[f"ahead-{step}", "unshifted"] <= 1.15 * figure
    assert nmse["ahead-1", "unshifted"] <= 0.009


def test_capacitor_and_diode(samples):
    folder = samples / "reservoirs" / "capacitor_diode"
    listed = {-10: 0.0507, -5: 0.0065, 0: 0.0006, 1: 0.0060, 5: 0.1610, 10: 0.5133}
    nmse = imported(
        folder / "scan_*.txt",
        "--states=Voltage",
        f"--input-file={folder / 'mackey_glass_t17.npy'}",
        f"--set=task.ahead={list(listed)}",
        "--set=readout.max_shift=0",
        rows=(50, 650),
    )
    for step, figure in listed.items():
        assert nmse[f"ahead{step:+d}", "unshifted"] <= 1.15 * figure


def test_mycelium(samples):
    nmse = imported(
        samples / "reservoirs" / "mycelium" / "narma10.csv",
        "--input=input",
        "--states=state",
        "--target=target",
        "--set=readout.max_shift=11",
        rows=(50, 650),
    )
    assert nmse["target", "all"] == pytest.approx(0.60, abs=0.02)
    assert nmse["target", "unshifted"] == pytest.approx(1.15, abs=0.03)
