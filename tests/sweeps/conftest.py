import pytest

from labrc.sweeps import running


@pytest.fixture
def no_figure(monkeypatch):
    """Drawing takes longer than a short sweep."""
    monkeypatch.setattr(running, "_draw", lambda *arguments: None)
