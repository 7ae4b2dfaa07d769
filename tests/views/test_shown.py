"""Results and progress as a terminal and a notebook show them."""

import io
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import labrc
from labrc_simulator import tanh_states
from tests.acquisition.benches import SHORT

NAME = "<script>alert(1)</script> & $\\x$"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def test_a_users_text_stays_text_in_pages_frames_and_figures():
    inputs = np.random.default_rng(0).uniform(-1, 1, 300)
    states = tanh_states(inputs, [1.0, -0.5], seed=1)
    report = labrc.import_states(states, inputs, {NAME: inputs**3}, output="a&amp;.h5")
    for result in (report, labrc.train(report)):
        page = Page(result._repr_html_())
        assert page.tags <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
        assert NAME in page.texts
        assert set(result.to_frame()["target"]) == {NAME}
        result.plot().savefig(io.BytesIO())
    assert "a&amp;.h5" in Page(report._repr_html_()).texts[0]


@pytest.mark.parametrize(
    ("task", "column"),
    [
        ({"name": "narma10"}, "nmse"),
        ({"name": "memory", "max_delay": 3, "max_cross_delay": 2}, "capacity"),
        ({"name": "channel"}, "symbol_error_rate"),
        ({"name": "sine_square"}, "accuracy"),
    ],
)
def test_a_reports_frame_has_the_numbers_of_its_json(task, column):
    report = labrc.run({"task": task}, settings=SHORT)
    frame, rows = report.to_frame(), report.to_json()["results"]
    assert frame["method"].tolist() == [row["method"] for row in rows]
    np.testing.assert_array_equal(frame[column], np.array([row[column] for row in rows], float))
    assert column in Page(report._repr_html_()).texts


def test_only_the_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    report = labrc.run(settings=SHORT)
    assert "rrqr" in report._repr_html_()
    with pytest.raises(ImportError, match="pip install pandas"):
        report.to_frame()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_bar_is_drawn_on_a_terminal_and_nowhere_else(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with labrc.open_bench() as bench:
        bench.states(np.zeros(10))
    drawn = screen.getvalue()
    assert "Connecting" in drawn if is_terminal else drawn == ""
    assert drawn.count("\x1b[?25l") == drawn.count("\x1b[?25h"), "the cursor stays hidden"
