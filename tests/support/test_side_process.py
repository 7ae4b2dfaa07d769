import os
from pathlib import Path

import loky
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.support.side_process import call_aside


def doubled(values, progress):
    progress.step("Doubling", 1, 2)
    progress.warn("Careful")
    values *= 2
    return os.getpid(), values.T, values[:0]


def refusing(progress):
    raise InputError("keep is too large.")


def waiting(progress):
    progress.step("Waiting")
    progress.wait(1000)


def dying(progress):
    os._exit(1)


def blas_threads(progress):
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])


def test_results_steps_warnings_and_errors_cross_over():
    heard, values = [], np.arange(6.0).reshape(2, 3)
    progress = Progress(lambda *step: heard.append(step), on_warning=heard.append)
    process, result, empty = call_aside(doubled, values, progress=progress)
    assert process != os.getpid()
    np.testing.assert_array_equal(result, 2 * values.T)
    assert empty.shape == (0, 3)
    assert heard == [("Doubling", 1, 2), "Careful"]
    with pytest.raises(InputError, match="keep is too large"):
        call_aside(refusing, progress=progress)


def test_the_process_leaves_a_core_to_the_window():
    threads = call_aside(blas_threads, progress=Progress())
    assert max(threads, default=1) <= max(1, loky.cpu_count() - 1)


def test_a_call_after_a_cancel_or_a_death_still_works():
    progress = Progress(lambda *step: progress.cancel())
    with pytest.raises(Cancelled):
        call_aside(waiting, progress=progress)
    with pytest.raises(InputError, match="lack of memory"):
        call_aside(dying, progress=Progress())
    assert call_aside(doubled, np.ones(1), progress=Progress())[1] == 2
