import itertools
import math
from pathlib import Path

import numpy as np

from labrc.analysis import METHODS
from labrc.sweeps.figure import sweep_figure
from labrc.sweeps.results import PointResult, Sweep


def products(vary, failed=()):
    """A sweep whose error is the product of its values."""
    points = tuple(
        PointResult(index=index, values={}, error="Failed.")
        if index in failed
        else PointResult(index=index, values={}, nrmse={("y", m): math.prod(v) for m in METHODS})
        for index, v in enumerate(itertools.product(*vary.values()))
    )
    return Sweep(folder=Path("$a$"), source="simulated", vary=vary, points=points)


def test_one_varying_key_gives_sorted_lines_with_gaps():
    axes = sweep_figure(products({"a": [2], "b": [3, 1, 2]}, failed=[2]), "greedy").axes[0]
    assert len(axes.lines) == len(METHODS)
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), [[1, 2], [2, np.nan], [3, 6]])


def test_more_keys_give_a_map_of_medians():
    figure = sweep_figure(products({"a": [2, 1], "b": [1, 3, 5], "c": [1, 10, 1000]}), "greedy")
    axes = figure.axes[0]
    np.testing.assert_array_equal(axes.images[0].get_array(), [[10, 20], [30, 60], [50, 100]])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2"]
    assert "median over c" in figure.get_suptitle()
