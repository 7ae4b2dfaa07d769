import pytest

from labrc.bench.emulation import emulated_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def lab(tmp_path):
    """A bench file that reaches emulators on loopback, and the emulators."""
    with emulated_bench(load_bench("realistic"), load_experiment(None)) as (bench, served):
        (tmp_path / "lab.toml").write_text(bench.to_toml())
        yield tmp_path / "lab.toml", served.instruments
