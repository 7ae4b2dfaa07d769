from pathlib import Path

from tests.cli.commands import labrc


def refusal(*arguments):
    """The message of a command that must end as bad input and leave no new file."""
    before = set(Path().iterdir())
    result = labrc(*arguments)
    assert result.exit_code == 2, result.output
    assert set(Path().iterdir()) == before
    return result.stderr
