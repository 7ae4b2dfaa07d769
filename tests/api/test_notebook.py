"""A real Jupyter kernel, reached over local sockets that the test makes."""

import os
import threading

import pytest
from jupyter_client.manager import KernelManager

from tests.api.test_open_bench import outputs_on

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses Unix sockets")]


@pytest.fixture
def kernel(tmp_path_factory):
    manager = KernelManager(transport="ipc", ip=str(tmp_path_factory.mktemp("k") / "k"))
    manager.start_kernel()
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(timeout=200)

    def cell(code):
        """The reply, and what the cell displayed."""
        messages = []
        reply = client.execute_interactive(code, timeout=250, output_hook=messages.append)
        return reply["content"], [m["content"]["data"] for m in messages if "data" in m["content"]]

    yield manager, cell
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_a_notebook_shows_bars_pages_and_figures_and_survives_an_interrupt(lab, kernel):
    (path, instruments), (manager, cell) = lab, kernel
    assert cell(f"import labrc; bench = labrc.open_bench({str(path)!r})")[0]["status"] == "ok"

    ended, was_lit = threading.Event(), threading.Event()

    def interrupt_once_lit():
        while not ended.wait(0.01):
            if instruments["laser"].output_on:
                was_lit.set()
                return manager.interrupt_kernel()

    (watcher := threading.Thread(target=interrupt_once_lit)).start()
    try:
        reply, _ = cell("bench.states([0.1] * 50, {'acquisition': {'repeats': 10000}})")
    finally:
        ended.set()
        watcher.join()
    assert was_lit.is_set()
    assert reply["ename"] == "KeyboardInterrupt"
    assert outputs_on(instruments) == []

    _, shown = cell("report = bench.run({'task': {'train': 300, 'test': 100}}); report")
    *bars, last_bar, page = (data["text/html"] for data in shown)
    assert "<progress" in bars[0]
    assert last_bar == ""
    assert "<td>rrqr</td>" in page
    for code in ("report.plot()", "figure = report.plot()"):
        assert sum("image/png" in data for data in cell(code)[1]) == 1
