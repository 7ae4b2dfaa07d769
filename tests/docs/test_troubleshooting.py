import re

import pytest

from tests.cli.commands import labrc
from tests.docs.faults import FAULTS, SHORT, bench_with
from tests.docs.pages import is_quoted_from, text_of

pytestmark = pytest.mark.slow

COMMANDS = {
    "A run": ["run", "--no-figure", *(f"--set={key}={value}" for key, value in SHORT.items())],
    "Calibration": ["calibrate"],
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_gives_the_messages_that_the_page_quotes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = text_of("troubleshooting.md").split(f"# {FAULTS[name].heading}\n")[1].split("\n#")[0]
    rows = re.findall(r'^\| (A run|Calibration) says \| (?:"(.*)")?', section, re.M)
    assert rows
    with bench_with(FAULTS[name]) as bench:
        (tmp_path / "lab.toml").write_text(bench.to_toml(), encoding="utf-8")
        for who, quote in rows:
            result = labrc(*COMMANDS[who], "--bench", "lab.toml")
            if quote:
                assert is_quoted_from(quote, result.output), result.output
            else:
                assert result.exit_code == 0 and "Warning" not in result.output
