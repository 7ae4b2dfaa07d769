import os
import tempfile

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from labrc.sweeps.running import run_sweep
from tests.sweeps.small import planned, statuses


@pytest.mark.usefixtures("no_figure")
def test_a_cluster_with_no_shared_files_finishes_though_a_worker_is_killed(tmp_path, monkeypatch):
    series = tmp_path / "series.npy"
    np.save(series, np.random.default_rng(0).normal(size=1000))
    plan = planned({"seed": range(10)}, {"task.name": "series", "task.file": series})
    series.unlink()
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # The same relative name is another folder for the workers.
        for side in ("here", "there"):
            (tmp_path / side).mkdir()
        client.run(os.chdir, tmp_path / "there")
        client.run(lambda folder: setattr(tempfile, "tempdir", folder), str(tmp_path / "there"))
        monkeypatch.chdir(tmp_path / "here")
        process_ids, killed = client.run(os.getpid), []

        def kill_a_busy_worker(point, sweep):
            if not killed:
                busy = next(worker for worker, tasks in client.processing().items() if tasks)
                killed.append(psutil.Process(process_ids[busy]))
                killed[0].kill()

        folder = (tmp_path / "here" / "out").relative_to(tmp_path / "here")
        sweep = run_sweep(
            plan, folder, scheduler=cluster.scheduler_address, on_point=kill_a_busy_worker
        )
    assert not killed[0].is_running()
    assert statuses(sweep) == ["done"] * 10
    assert len(list(folder.glob("*.h5"))) == 10
    assert not (tmp_path / "there" / "out").exists()
    local = run_sweep(plan, tmp_path / "local", workers=1)
    np.testing.assert_allclose(sweep.grid("ahead+1", "all"), local.grid("ahead+1", "all"), 1e-9)
