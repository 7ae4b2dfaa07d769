import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtGui import QImage

import labrc
from labrc.exchange.table_import import StateFiles, import_states
from labrc.gui.plots.envelope import Envelope
from labrc.gui.plots.export import export
from labrc.settings.experiment import Task
from tests.gui.user import SMALL, errors_of, rows_of

NOISE = np.random.default_rng(1).integers(-30_000, 30_000, 300_001).astype(np.int16)
ENVELOPE = Envelope(NOISE)


def every_page(user):
    window = user.window
    for page in (window.results, window.trace, window.states, window.columns):
        user.look_at(page)
    assert not user.messages


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, zip(*rows, strict=True), strict=True))


@given(st.integers(-9, len(NOISE) - 1), st.integers(10, len(NOISE)), st.integers(1, 900))
def test_the_outline_misses_no_extreme_and_invents_none(first, count, bins):
    places, values = ENVELOPE.outline(first, first + count, bins)
    inside = NOISE[max(first, 0) : first + count]
    margin = len(inside) // bins
    around = NOISE[max(first - margin, 0) : first + count + margin]
    assert around.min() <= values.min() <= inside.min()
    assert inside.max() <= values.max() <= around.max()
    assert len(values) <= 3 * bins + 6
    assert (np.diff(places) >= 0).all()


def test_the_trace_carries_the_drive_and_the_states_where_they_belong(user, tmp_path):
    shown = user.run()
    page = user.look_at(user.window.trace)
    user.click(page.zooms["Input"])
    trace, _, states = page.plot.series
    timing = shown.shot(0).pieces[0].timing
    ends = (states.x * 1e-6 - timing.start_s) / timing.node_time_s
    nodes = np.round(ends).astype(int) - 1
    np.testing.assert_allclose(ends, nodes + 1, atol=1e-6)
    np.testing.assert_allclose(states.y, shown.states.ravel()[nodes])
    np.testing.assert_allclose(np.interp(states.x, trace.x, trace.y), states.y, atol=2e-3)

    export(page.plot, tmp_path / "trace.csv")
    user.wait()
    table = {key: np.array(cells, float) for key, cells in read_csv(tmp_path / "trace.csv").items()}
    row, node = divmod(((table["time_s"] - timing.start_s) // timing.node_time_s).astype(int), 10)
    stimulus = shown.stimulus
    np.testing.assert_allclose(table["drive_rad"], 0.4 * stimulus.inputs[row] * stimulus.mask[node])

    user.click(page.zooms["Node"])
    assert np.ptp(page.plot.box.viewRange()[0]) == pytest.approx(1.2, rel=0.01)
    user.click(page.zooms["Record"])
    assert page.plot.series[0].y.max() == shown.shot(0).pieces[0].trace.volts.max()


@pytest.mark.slow
def test_every_task_and_the_tanh_network_fill_the_pages(user):
    user.type("reservoir.kind", "tanh")
    for name in Task.model_fields["name"].annotation.__args__:
        if name not in ("series", "sequences"):
            user.type("task.name", name)
            if name == "memory":
                user.type("task.max_delay", "4")
                user.type("task.max_cross_delay", "2")
            shown = user.run()
            assert shown.stimulus.experiment.task.name == name
            assert user.window.readout_bar.targets.count() == len(shown.stimulus.targets)
            every_page(user)
            if name == "memory":
                total = labrc.replay(shown.path).memory.total("rrqr")
                assert f"rrqr: {total:.1f} (" in user.window.error_panel.capacity.text()
    assert "not read from a scope trace" in user.window.trace.hint.text()


def test_imported_states_open_and_export_with_their_names_as_text(user, tmp_path):
    name, table = "=<b>y</b> & z", np.random.default_rng(2).normal(size=(300, 5))
    np.savetxt(tmp_path / "m.csv", table, delimiter=",", header=f"u,{name},a,b,c", comments="")
    source = StateFiles(paths=[tmp_path / "m.csv"], states="2:", input="u", target="1")
    import_states(source, tmp_path / "m.h5", progress=labrc.Progress())
    user.drop(tmp_path / "m.h5")
    assert user.window.readout_bar.source.text() == "REPLAY · imported"
    every_page(user)

    plot = user.look_at(user.window.results).output
    for action, suffix in zip(plot.menu.actions(), ("png", "svg", "csv"), strict=True):
        action.trigger()
        user.choose_file(tmp_path / f"plot.{suffix}")
    assert QImage(str(tmp_path / "plot.png")).width() == 2 * plot.width()
    assert name in "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    columns = read_csv(tmp_path / "plot.csv")
    rows = np.array(columns["Row"], int)
    np.testing.assert_array_equal(np.array(columns["target"], float), table[rows, 1])


def test_recordings_are_listed_replayed_and_compared(user):
    folder = user.workbench.folder
    first = labrc.run(settings=SMALL, output=folder / "a.h5")
    second = labrc.run(settings=SMALL | {"reservoir.beta": 0.5}, output=folder / "b.h5")
    (folder / "c.h5").write_bytes(b"not HDF5")
    page = user.look_at(user.window.recordings)
    items = {item.text(0): item for item in map(page.list.topLevelItem, range(3))}
    rows = {row["File"]: row for row in rows_of(page.list)}
    assert (rows["b.h5"]["β"], rows["c.h5"]["Source"]) == ("0.5", "unreadable")
    assert rows["b.h5"]["NRMSE"] == f"{second.result('prediction', 'rrqr').nrmse:.3g}"

    page.list.setCurrentItem(items["b.h5"])
    user.click(page.open_button)
    user.wait()
    assert errors_of(user.workbench.measurement.analysis) == pytest.approx(
        errors_of(second.analysis)
    )
    assert user.window.readout_bar.source.text() == "REPLAY · simulated"
    user.window.readout_bar.knobs["keep"].slider.setValue(7)
    user.drop(folder / "c.h5")
    assert "c.h5" in user.messages
    assert user.workbench.experiment.readout.keep is None

    items["a.h5"].setSelected(True)
    user.click(page.compare_button)
    compared = user.look_at(user.window.comparison)
    differs = compared.settings.topLevelItem(0)
    assert [differs.text(place) for place in range(3)] == ["reservoir.beta", "0.8", "0.5"]
    errors = compared.errors.topLevelItem(1)
    assert [errors.text(1), errors.text(2)] == [
        f"{report.result('prediction', errors.text(0)).nrmse:#.3g}" for report in (first, second)
    ]


def test_no_page_makes_the_window_outgrow_a_laptop(user):
    window = user.window
    window.docks["Strip chart"].show()
    window.layout().activate()
    # Of 768 pixels, the title bar and a task bar take about 80.
    assert window.minimumSizeHint().height() <= 688
    assert window.minimumSizeHint().width() <= 1366
