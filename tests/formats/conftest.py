import pytest

from labrc.progress import Progress


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def warned():
    return []


@pytest.fixture
def progress(warned):
    return Progress(on_warning=warned.append)
