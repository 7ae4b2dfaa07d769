"""The settings that a driver owns: one table, which is read, set and read back."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from labrc_drivers.driver import Driver

Value = str | float | bool

QUERIES_PER_MESSAGE = 8
PATIENCE_S = (0.1, 0.5)
"""How long a query's first and second try wait before they take silence for an answer."""
PASSES = 3
"""One setting can undo or block another, so those that still differ are set again."""


@dataclass(frozen=True)
class Row:
    """One setting. `header`, `command` and `query` may hold {channel}; `command` also {value}."""

    name: str
    """As on the front panel."""
    header: str
    wanted: Value
    cure: str = ""
    """How to clear it by hand, as a sentence."""
    command: str | tuple[str, ...] = "{header} {value}"
    """With none, the setting is only read, and a wrong value is always refused."""
    query: str = "{header}?"
    pick: Callable[[str], str | None] = str
    """Takes the value out of a reply. None says that this model has no such setting."""
    accepts: Callable[[str], bool] | None = None
    """Whether a picked value will do, where more than `wanted` will."""
    tolerance: float = 0.0
    models: str = ""
    """A regular expression that matches the start of the models that have the setting."""
    while_live: bool = False
    """Whether it may be changed while the output is on."""


class StateKeeper:
    """Reads and sets one driver's rows, and remembers which of them its instrument knows."""

    def __init__(self, driver: "Driver") -> None:
        self._driver = driver
        self._known: dict[str, bool] = {}

    def check(self, rows: Iterable[Row]) -> None:
        self._refuse_what_must_stay(self._read_wrong(self._for_this_model(rows)))

    def read(self, rows: Iterable[Row]) -> dict[str, str]:
        """The value of each row that this instrument knows, by its header."""
        return {row.header: value for row, value in self._read(self._for_this_model(rows))}

    def own(self, rows: Iterable[Row]) -> list[str]:
        rows = self._for_this_model(rows)
        wrong = self._read_wrong(rows)
        changed: list[str] = []
        errors: list[str] = []
        for _ in range(PASSES):
            if not wrong:
                break
            self._refuse_what_must_stay(wrong)
            for row, _ in wrong:
                for command in self._commands(row):
                    self._driver.link.write(command)
                changed.append(row.name)
            errors = self._read_errors()
            wrong = self._read_wrong(rows)
        if wrong:
            row, value = wrong[0]
            said = f" ({'; '.join(errors)})" if errors else ""
            raise self._driver.link.error(
                f"{row.name} stays at {value}: '{'; '.join(self._commands(row))}' did not take"
                f"{said}. {self._cure(row)}"
            )
        return list(dict.fromkeys(changed))

    def _for_this_model(self, rows: Iterable[Row]) -> list[Row]:
        return [row for row in rows if re.match(row.models, self._driver.model)]

    def _refuse_what_must_stay(self, wrong: list[tuple[Row, str]]) -> None:
        fixed = [(row, value) for row, value in wrong if not row.command]
        why = "labrc does not change that."
        if not fixed:
            fixed = [(row, value) for row, value in wrong if not row.while_live]
            if not fixed or not self._driver.is_live():
                return
            why = "The output is on, so nothing was changed: switch it off, or clear that by hand."
        found = "; ".join(
            f"{row.name} is {value} ('{self._fill(row, row.query)}'), not {_shown(row.wanted)}"
            for row, value in fixed
        )
        cures = " ".join(dict.fromkeys(self._cure(row) for row, _ in fixed))
        raise self._driver.link.error(f"{found}. {why} {cures}")

    def _read_wrong(self, rows: list[Row]) -> list[tuple[Row, str]]:
        return [
            (row, value[:60])
            for row, value in self._read(rows)
            if not self._will_do(row, self._fill(row, row.query), value)
        ]

    def _read(self, rows: list[Row]) -> list[tuple[Row, str]]:
        replies = self._ask(list(dict.fromkeys(self._fill(row, row.query) for row in rows)))
        values = []
        for row in rows:
            query = self._fill(row, row.query)
            value = row.pick(replies[query]) if query in replies else None
            self._note(row, query, checked=value is not None)
            if value is not None:
                values.append((row, value))
        return values

    def _will_do(self, row: Row, query: str, value: str) -> bool:
        if row.accepts is not None:
            return row.accepts(value)
        return self._driver.agrees(query, row.wanted, value, tolerance=row.tolerance)

    def _note(self, row: Row, query: str, *, checked: bool) -> None:
        sentence = (
            f"{self._driver.link.name} gave no value for '{query}', so {row.name} could not be "
            f"checked. If this model has that setting, it must be {_shown(row.wanted)}."
        )
        unchecked = self._driver.unchecked
        if checked and sentence in unchecked:
            unchecked.remove(sentence)
        elif not checked and sentence not in unchecked:
            unchecked.append(sentence)

    def _ask(self, queries: list[str]) -> dict[str, str]:
        known = [query for query in queries if self._known.get(query)]
        new = [query for query in queries if query not in self._known]
        replies: dict[str, str] = {}
        for start in range(0, len(known), QUERIES_PER_MESSAGE):
            batch = known[start : start + QUERIES_PER_MESSAGE]
            replies.update(zip(batch, self._driver.ask_all(*batch), strict=True))
        if new:
            # An old error would pass for the reason why a query stays unanswered.
            self._read_errors()
        for query in new:
            if (reply := self._ask_first_time(query)) is not None:
                replies[query] = reply
        return replies

    def _ask_first_time(self, query: str) -> str | None:
        for patience_s in PATIENCE_S:
            reply = self._driver.link.try_query(query, patience_s)
            if reply is not None:
                self._known[query] = True
                return reply
            # The -400s only say that we stopped waiting.
            errors = [error for error in self._read_errors() if not re.match(r"-4\d\d", error)]
            if any(re.match(r"-22\d", error) for error in errors):
                # The query exists, but not in the present mode: it is asked again next time.
                return None
            if errors:
                break
        self._known[query] = False
        return None

    def _read_errors(self) -> list[str]:
        return self._driver.read_errors() if self._driver.reports_errors else []

    def _commands(self, row: Row) -> list[str]:
        templates = (row.command,) if isinstance(row.command, str) else row.command
        return [self._fill(row, template) for template in templates]

    def _fill(self, row: Row, template: str) -> str:
        text = template.replace("{header}", row.header).replace("{value}", spell(row.wanted))
        return text.replace("{channel}", str(self._driver.options.channel))

    @staticmethod
    def _cure(row: Row) -> str:
        return row.cure or f"Set {row.name} to {_shown(row.wanted)} on the front panel."


def spell(value: Value) -> str:
    """A value as SCPI text. Some scopes misread numbers of more than nine digits."""
    if isinstance(value, str):
        return value
    return str(int(value)) if isinstance(value, int) else f"{value:.9g}"


def _shown(value: Value) -> str:
    return ("on" if value else "off") if isinstance(value, bool) else spell(value)
