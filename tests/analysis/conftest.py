import pytest

from labrc.analysis import checks


@pytest.fixture(params=["shared factor", "wide"])
def route(request, monkeypatch):
    """Run a test twice, the second time by the paths that thousands of columns take."""
    if request.param == "wide":
        monkeypatch.setattr(checks, "MOST_FACTORISED_COLUMNS", 0)
    return request.param
