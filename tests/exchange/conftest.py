import pytest

from tests.cli.commands import SHORT, labrc_json


@pytest.fixture(scope="session")
def direct_run(tmp_path_factory):
    """The report of a short run on `realistic`. Its recording is only to be read."""
    path = tmp_path_factory.mktemp("direct") / "run.h5"
    return labrc_json("run", *SHORT, "--bench=realistic", "--no-figure", "-o", path)


@pytest.fixture(scope="session")
def readout_path(direct_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "readout.h5"
    labrc_json("train", direct_run["recording"], "-o", path)
    return path


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
