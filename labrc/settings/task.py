"""The experiment's table [task]: what the reservoir is asked to do, and where the data is."""

import os
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from labrc.settings.section import Section, refuse, refuse_unused

MAX_ROWS = 100_000_000
FILE_KEYS = ("task.file", "task.test_file", "task.label_file", "task.test_label_file")

TaskName = Literal[
    "lorenz",
    "rossler",
    "series",
    "narma10",
    "channel",
    "memory",
    "mackey_glass",
    "sine_square",
    "sequences",
]

# Keys that mean something only for some tasks.
TASK_KEYS = {
    "washout": tuple(name for name in get_args(TaskName) if name != "sequences"),
    **dict.fromkeys(("file", "variable", "decimal", "input", "target"), ("series", "sequences")),
    "ahead": ("series", "mackey_glass"),
    **dict.fromkeys(("test_file", "label_file", "test_label_file"), ("sequences",)),
    **dict.fromkeys(("sequence", "labels", "rest", "bands", "top_hz"), ("sequences",)),
    "snr_db": ("channel",),
    **dict.fromkeys(("max_delay", "max_cross_delay"), ("memory",)),
}


class Task(Section):
    name: TaskName = Field(default="lorenz", description="What the reservoir is asked to do")
    washout: int | None = Field(
        default=None, ge=0, le=MAX_ROWS, description="Rows dropped first: 400, or 5% of a file"
    )
    train: int | None = Field(
        default=None,
        ge=2,
        le=MAX_ROWS,
        description="Rows that train the readout: 8000, or 65% of a file. Or so many sequences",
    )
    test: int | None = Field(
        default=None,
        ge=2,
        le=MAX_ROWS,
        description="Rows that measure the error: 7500, or 30% of a file. Or so many sequences",
    )
    file: str | None = Field(
        default=None, min_length=1, description="The file or folder that holds the data"
    )
    test_file: str | None = Field(
        default=None, min_length=1, description="The test sequences; by default, 30% of the file's"
    )
    label_file: str | None = Field(
        default=None, min_length=1, description="The file's labels, if it does not hold them"
    )
    test_label_file: str | None = Field(
        default=None, min_length=1, description="The test file's labels, if it does not hold them"
    )
    variable: str | None = Field(
        default=None, min_length=1, description="The file's array or sheet, if it has several"
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The file's decimal mark, if it is ambiguous"
    )
    input: str | int | Annotated[list[str | int], Field(min_length=1)] | None = Field(
        default=None, description="The input column or columns, by name or 0-based index"
    )
    target: str | int | None = Field(default=None, description="The target column, if there is one")
    sequence: str | int | None = Field(
        default=None, description="The column that tells a table's sequences apart"
    )
    labels: Literal["auto", "classes", "numbers"] = Field(
        default="auto", description="What the labels are; auto takes whole numbers for classes"
    )
    rest: int | None = Field(
        default=None,
        ge=1,
        le=100_000,
        description="Quiet rows before each sequence; by default, until the reservoir forgets",
    )
    bands: int = Field(default=20, ge=1, le=256, description="The log-mel bands made of audio")
    top_hz: float = Field(
        default=4000.0, ge=100, le=500_000, description="The upper edge of the highest band"
    )
    ahead: list[int] | None = Field(
        default=None,
        description="Targets made from the input, in steps ahead; negative recalls the past",
    )
    snr_db: float = Field(
        default=20.0, ge=-100, le=300, description="The channel's signal-to-noise ratio"
    )
    max_delay: int = Field(
        default=40, ge=0, le=1000, description="The longest delay of linear and quadratic memory"
    )
    max_cross_delay: int = Field(
        default=20, ge=0, le=100, description="The longest delay of cross memory; 0 leaves it out"
    )

    @field_validator(*(key.removeprefix("task.") for key in FILE_KEYS))
    @classmethod
    def _tilde_is_home(cls, file: str | None) -> str | None:
        # A shell leaves the ~ of --set task.file=~/a.csv alone. Path.expanduser would raise on
        # a file named "~a.csv".
        return file and os.path.expanduser(file)  # noqa: PTH111

    @field_validator("ahead", mode="before")
    @classmethod
    def _one_step_is_a_list(cls, ahead: Any) -> Any:
        return [ahead] if type(ahead) is int else ahead

    @model_validator(mode="after")
    def _keys_fit_the_task(self) -> Self:
        refuse_unused(self, "task", "name", TASK_KEYS)
        if self.test_label_file and not self.test_file:
            raise refuse("task.test_label_file", "has no effect without task.test_file. Add that.")
        return self

    @property
    def files(self) -> list[str]:
        """Every file or folder that it reads."""
        named = (getattr(self, key.removeprefix("task.")) for key in FILE_KEYS)
        return [file for file in named if file]
