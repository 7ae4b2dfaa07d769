import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import labrc
from labrc.readouts.readout_file import save_readout
from labrc.readouts.training import train_readout
from labrc.storage.recording import read_recording, read_shot
from tests.cli.commands import labrc as command
from tests.storage import runs
from tests.storage.damage import content

READERS = {"recording": read_recording, "readout": labrc.load_readout}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    recording = read_recording(runs.record(folder / "recording", 2))
    save_readout(train_readout(recording), folder / "readout")
    return folder


@pytest.fixture(params=READERS)
def path(request, originals, tmp_path):
    return Path(shutil.copy(originals / request.param, tmp_path))


@pytest.fixture
def recording(originals, tmp_path):
    return Path(shutil.copy(originals / "recording", tmp_path))


def test_changed_and_cut_bytes_are_refused_or_harmless(path):
    arguments = [sys.executable, "-m", "tests.storage.damage", str(path), "401"]
    root = Path(__file__).parents[2]
    done = subprocess.run(arguments, cwd=root, capture_output=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert "misread" not in outcomes
    assert outcomes["refused"] > 60


def wipe_chunk(path, name):
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))


def test_a_chunk_wiped_with_its_checksum_is_not_read_as_zeros(path):
    wipe_chunk(path, "mask")
    with pytest.raises(labrc.InputError, match="damaged"):
        READERS[path.name](path)


def test_show_finds_damage_in_a_trace_that_replay_does_not_need(recording):
    wipe_chunk(recording, "shots/1/traces/0")
    assert read_shot(recording, 0).pieces
    result = command("show", recording)
    assert result.exit_code == 2
    assert "damaged" in result.stderr


def test_changed_text_is_refused(path):
    path.write_bytes(path.read_bytes().replace(b"beta = 0.8", b"beta = 0.9"))
    with pytest.raises(labrc.InputError, match="does not match its checksum"):
        READERS[path.name](path)


def test_a_newer_version_is_refused_by_name_whatever_else_it_changed(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
        del file.attrs["experiment"], file["mask"]
    with pytest.raises(labrc.InputError, match=f"{path.name} format version 3.*up to version 2"):
        READERS[path.name](path)


def test_each_kind_is_refused_as_the_other(originals):
    with pytest.raises(labrc.InputError, match="'labrc-readout', and is not a labrc recording"):
        read_recording(originals / "readout")
    with pytest.raises(labrc.InputError, match=r"not a labrc readout.*labrc train"):
        labrc.load_readout(originals / "recording")


@pytest.mark.parametrize("way", ["link", "soft link", "virtual", "raw"])
def test_data_in_another_file_is_not_followed(path, originals, way):
    other = str(originals / path.name)
    with h5py.File(path, "r+") as file:
        del file["mask"]
        if way == "link":
            file["mask"] = h5py.ExternalLink(other, "mask")
        elif way == "soft link":
            file["away"], file["mask"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/away/mask")
        elif way == "virtual":
            layout = h5py.VirtualLayout((3,), float)
            layout[:] = h5py.VirtualSource(other, "mask", (3,))
            file.create_virtual_dataset("mask", layout)
        else:
            file.create_dataset("mask", (3,), float, external=[(other, 0, 24)])
    with pytest.raises(labrc.InputError, match="another file"):
        READERS[path.name](path)


def test_a_user_may_add_attributes_of_any_kind(path):
    before = content(path)
    with h5py.File(path, "r+") as file:
        assert file.attrs["format"] in ("labrc", "labrc-readout")
        nodes = [file]
        file.visititems(lambda name, node: nodes.append(node))
        for node in nodes:
            node.attrs.update(
                {
                    "note, µ": "lamp off " * 900,
                    "fixed": np.bytes_(b"\xff"),
                    "list": ["a", "b"],
                    "matrix": np.eye(2),
                    "empty": h5py.Empty("f"),
                    "reference": file.ref,
                    "complex": 1j,
                }
            )
        file["my notes"] = "text"
    assert content(path) == before
    assert command("show", path, "--json").exit_code == 0


def test_a_readout_that_names_a_missing_node_is_refused(originals, tmp_path):
    path = shutil.copy(originals / "readout", tmp_path)
    with h5py.File(path, "r+") as file:
        file["targets/square/columns"][0] = (-1, 0)
    with pytest.raises(labrc.InputError, match="node or shift that does not exist"):
        labrc.load_readout(path)
