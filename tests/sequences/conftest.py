import pytest

import labrc
from tests.sequences import made


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def warnings():
    """A list that is also a `progress` to collect into it."""

    class Heard(list):
        @property
        def progress(self):
            return labrc.Progress(on_warning=self.append)

    return Heard()


@pytest.fixture
def run(warnings):
    def run(file, more=None, **keywords):
        settings = made.SMALL | {"task.file": file} | (more or {})
        return labrc.run(settings=settings, progress=warnings.progress, **keywords)

    return run
