"""Several input channels, for a series."""

import h5py
import numpy as np
import pytest

import labrc
import labrc_simulator
from labrc.errors import InputError
from tests.cli.commands import labrc_json
from tests.sequences import made

RANDOM = np.random.default_rng(1)
SERIES = RANDOM.normal([3, -50], [1, 20], (600, 2))
SCALED = (SERIES - SERIES[30:420].mean(axis=0)) / SERIES[30:420].std(axis=0)
MASK = RANDOM.uniform(-1, 1, (6, 2))
SETTINGS = {"task.name": "series", "task.file": "a.csv", "task.input": ["u", "v"]}
SETTINGS |= {"task.target": "y", "reservoir.nodes": 6, "readout.max_shift": 1}


@pytest.fixture(autouse=True)
def table(tmp_path):
    target = SCALED[:, 0] - np.roll(SCALED[:, 1], 1)
    made.write_rows(
        tmp_path / "a.csv", [["u", "v", "y"], *np.column_stack([SERIES, target]).tolist()]
    )


def test_each_node_is_driven_by_its_row_of_the_mask():
    report = labrc.run(settings=SETTINGS | {"reservoir.mask": MASK, "reservoir.rho": 0.1})
    # The same drive as one channel: a single node's inputs, in a loop six of them long.
    drive = (SCALED @ MASK.T).ravel()
    wanted = labrc_simulator.loop_states(drive, [1.0], rho=0.1, delay_nodes=6).reshape(-1, 6)
    np.testing.assert_allclose(report.states[30:], wanted[30:], atol=5e-4)
    assert report.result("y", "input_only").nrmse < 1e-4
    assert len(report.result("y", "input_only").columns) == 4


def test_the_tanh_network_hears_every_channel():
    settings = SETTINGS | {"reservoir.kind": "tanh", "reservoir.input_scale": 0.05}
    settings["readout.max_shift"] = 2
    assert labrc.run(settings=settings).result("y", "all").nrmse < 0.05
    assert labrc.run(settings=settings | {"task.input": "u"}).result("y", "all").nrmse > 0.5


def test_a_readout_keeps_each_channel_s_scaling(tmp_path):
    report = labrc.run(settings=SETTINGS)
    labrc.train(report, output="readout.h5")
    made.write_rows(tmp_path / "b.csv", [["v", "u"], *SERIES[:300, ::-1].tolist()])
    labrc_json("predict", "readout.h5", "b.csv", "--bench=ideal", "--record=b.h5", "-o", "b.npz")
    wanted = labrc.load_readout("readout.h5").predict(report.states)["y"]
    np.testing.assert_allclose(np.load("b.npz")["outputs"][30:, 0], wanted[30:300], atol=0.02)


def test_a_table_is_imported_with_several_inputs():
    columns = ("--states=y", "--input=u", "--input=v", "--set=task.ahead=-1")
    results = labrc_json("import", "a.csv", *columns, "-o", "a.h5")["results"]
    assert {result["target"] for result in results} == {"ahead-1[0]", "ahead-1[1]"}


@pytest.mark.parametrize(
    ("more", "version"),
    [
        ({}, 2),
        ({"task.input": "u"}, 1),
        ({"task.input": "u", "reservoir.mask": MASK[:, :1]}, 2),
    ],
)
def test_only_what_needs_format_2_is_written_in_it(more, version):
    report = labrc.run(settings=SETTINGS | more)
    labrc.train(report, output="readout.h5")
    for path in (report.recording, "readout.h5"):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == version
            for key in ("pooling", "labels", "bands", "top_hz"):
                assert key not in file.attrs["experiment"]


@pytest.mark.parametrize(
    ("mask", "words"),
    [(MASK[:, 0], "is for 1 input channel.*has 2"), ([[1.0], *MASK[1:]], "rows of 1 to 2 values")],
)
def test_a_mask_of_another_shape_is_refused(mask, words):
    with pytest.raises(InputError, match=words):
        labrc.run(settings=SETTINGS | {"reservoir.mask": mask})
