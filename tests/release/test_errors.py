import json
from pathlib import Path

import pytest

from tests.release.errors import CASES, errors

STORED = json.loads(Path(__file__).with_name("errors-0.1.0.json").read_text())


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] if "wide" in c else []) for c in CASES]
)
def test_errors_are_those_of_the_release(case):
    assert errors(case) == pytest.approx(STORED[case], rel=1e-3)
