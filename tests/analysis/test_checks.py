import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from labrc.analysis import Rows, analyse, check_analysis, checks
from labrc.errors import InputError
from tests.analysis import plain

RAMP = np.arange(100.0)
STATES = np.column_stack([np.sin(RAMP), np.cos(3 * RAMP)])
GOOD = {"targets": {"y": RAMP}, "rows": Rows(20, 50, 30), "max_shift": 10, "keep": None}


def changed(values, where, value):
    values = values.copy()
    values[where] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rows": Rows(20, 50, 31)}, "101 rows, but there are only 100"),
        ({"rows": Rows(0, 14, 30)}, "4 training rows"),
        ({"rows": Rows(20, 50, 0)}, "0 test rows"),
        ({"max_shift": 500}, "0 training rows"),
        ({"max_shift": 1.5}, "max_shift is 1.5"),
        ({"max_shift": "best"}, "max_shift is 'best'"),
        ({"keep": 23}, "keep is 23.*only 22 columns"),
        ({"keep": 0}, "keep is 0"),
        ({"keep": 99, "max_shift": "auto"}, "keep is 99"),
        ({"methods": ["qr"]}, "List some of unshifted"),
        ({"targets": {}}, "no target"),
        ({"targets": {"y": RAMP[:-1]}}, "99 rows"),
        ({"targets": {"y": ["a"] * 100}}, "real numbers"),
        ({"targets": {"y": STATES}}, r"shape \(rows,\)"),
        ({"targets": {"y": changed(RAMP, slice(70), 3)}}, r"constant \(3\) on the training"),
        ({"targets": {"y": changed(RAMP, slice(70, 100), 3)}}, r"constant \(3\) on the test"),
        ({"targets": {"y": changed(RAMP, 77, np.inf)}}, "infinite on row 77"),
        ({"targets": {"y": RAMP * np.nan}}, "0 training rows"),
        ({"targets": {"y": RAMP * 1e200}}, "Rescale"),
    ],
)
def test_what_is_known_early_is_refused_early(change, message):
    with pytest.raises(InputError, match=message):
        check_analysis(100, 2, **GOOD | change)
    with pytest.raises(InputError, match=message):
        analyse(STATES, RAMP, **GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": changed(STATES, (10, 1), np.nan)}, "nan at row 10, node 1"),
        ({"states": changed(STATES, (99, 0), -np.inf)}, "-inf at row 99, node 0"),
        ({"states": changed(STATES, (99, 0), 1e300)}, "Rescale"),
        ({"inputs": changed(RAMP, 40, np.nan)}, "inputs hold nan at row 40"),
        ({"inputs": RAMP[1:]}, "99 inputs"),
        ({"ridge": -1}, "ridge is -1"),
        ({"ridge": np.nan}, "ridge is nan"),
        ({"ridge": "1e-6"}, "ridge is '1e-6'"),
        ({"seed": -1}, "seed is -1"),
        ({"curves": [5, 23]}, "curve's keep is 23"),
        ({"curves": 5}, "curves is 5"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(InputError, match=message):
        analyse(**{"states": STATES, "inputs": RAMP} | GOOD | change)


def test_unused_rows_may_hold_anything():
    settings = GOOD | {"rows": Rows(20, 50, 29)}
    spoilt = analyse(changed(STATES, [9, 99], np.nan), RAMP, **settings)
    clean = analyse(STATES, RAMP, **settings)
    assert [r.nrmse for r in spoilt.results] == [r.nrmse for r in clean.results]


@pytest.mark.parametrize("counts", [(-1, 5, 5), (0, 5.5, 5), (0, 5, True)])
def test_rows_are_whole_numbers(counts):
    with pytest.raises(InputError, match="whole number"):
        Rows(*counts)


def test_work_too_large_is_refused_with_its_size():
    target = np.arange(1_000_000.0)
    with pytest.raises(InputError, match=r"1100000 columns.* needs about \S+ GB"):
        check_analysis(len(target), 100_000, {"y": target}, Rows(0, 900_000, 100_000))


def test_the_memory_estimate_covers_the_peak(route, monkeypatch):
    case, rows = plain.loop_case(40, 1500), Rows(20, 1000, 400)
    tracemalloc.start()
    analyse(*case, rows, curves=False)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=peak_bytes))
    with pytest.raises(InputError, match="GB of memory"):
        checks.check_analysis(1500, 40, case[2], rows)


def test_the_early_checks_import_nothing_heavy():
    code = (
        "import sys; from labrc.analysis import METHODS, Rows, check_analysis;"
        "print(*{'scipy', 'numba', 'sklearn'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
