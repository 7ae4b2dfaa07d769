import json
from pathlib import Path

import pytest

from tests.cli.commands import call


def test_tasks_with_other_targets_share_a_table_and_a_figure(tmp_path):
    done = call("sweep", "--vary=task.name=lorenz,narma10", "--workers=1", "-o", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert done.exit_code == 0
    targets = [{row["target"] for row in point["results"]} for point in result["points"]]
    assert targets == [{"prediction", "observer"}, {"narma10"}]
    assert Path(result["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize(
    ("vary", "status", "named"),
    [
        ("reservoir.beta=50,0.5", 2, "Failed at reservoir.beta=50: "),
        ("bench.simulated.light=false,true", 3, "Failed at bench.simulated.light=false: "),
    ],
)
def test_a_failed_point_is_named_and_sets_the_exit_status(tmp_path, vary, status, named):
    done = call("sweep", "--vary", vary, "--workers=1", "-o", tmp_path)
    assert done.exit_code == status
    assert named in done.stdout
    assert len(list(tmp_path.glob("*.h5"))) == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["--vary=sed=1,2"],
        ["--vary=seed=1,2", "--set=seed=3"],
        ["--vary=seed=1,2", "--method=best"],
        ["--vary=seed=1,2", "--workers=0"],
    ],
)
def test_a_refused_sweep_leaves_nothing(tmp_path, arguments):
    assert call("sweep", *arguments, "-o", tmp_path / "out").exit_code == 2
    assert not (tmp_path / "out").exists()
