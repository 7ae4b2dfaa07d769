"""The base of every settings table, and plain messages for what fails validation."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from labrc.errors import InputError
from labrc.settings.quantities import QuantityError, has_unit, parse_quantity, unit_of_key

_FORMULA = re.compile(r"pi(?!co)|π")


class Section(BaseModel):
    # Strict, so that `true` or "10" never pass for a number.
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @classmethod
    def unit_of(cls, key: str, siblings: Mapping[str, Any]) -> str | None:
        """A key's unit, from the ending of its name.

        Override this where the unit follows from `siblings`: the keys declared above this one.
        """
        return unit_of_key(key)

    @field_validator("*", mode="before")
    @classmethod
    def _quantities_are_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str | list):
            return value
        unit = cls.unit_of(info.field_name or "", info.data or {})
        return _in_unit(value, unit) if unit else value


def _in_unit(value: Any, unit: str) -> Any:
    if isinstance(value, list):
        return [_in_unit(item, unit) for item in value]
    is_quantity = isinstance(value, str) and has_unit(value) and not _FORMULA.search(value)
    return parse_quantity(value, unit) if is_quantity else value


SectionT = TypeVar("SectionT", bound=Section)


class SettingsError(InputError):
    """Settings that are wrong. `problems` maps each dotted key to its message."""

    def __init__(self, problems: Mapping[str, str], source: str = "") -> None:
        self.problems = dict(problems)
        self.source = source
        super().__init__((f"{source}: " if source else "") + "\n".join(problems.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problems, self.source)


def refuse(key: str, reason: str) -> SettingsError:
    """For a validator that weighs several keys and blames one."""
    return SettingsError({key: f"{key} {reason}"})


def refuse_unused(section: Section, table: str, chooser: str, uses: Mapping[str, Any]) -> None:
    choice = getattr(section, chooser)
    for key, choices in uses.items():
        changed = getattr(section, key) != type(section).model_fields[key].default
        if changed and choice not in choices:
            raise refuse(
                f"{table}.{key}",
                f'has no effect when {table}.{chooser} is "{choice}". '
                f'Remove it, or set {table}.{chooser} to "{choices[0]}".',
            )


def dotted_keys(model: type[Section], values: Any = None) -> Iterator[str]:
    """Tables that the user names, such as [knobs.pump], count as far as `values` has them."""
    for name, field in model.model_fields.items():
        yield name
        inner = values.get(name) if isinstance(values, Mapping) else None
        tables = [name]
        if get_origin(field.annotation) is dict:
            tables = [f"{name}.{own}" for own in inner] if isinstance(inner, Mapping) else []
            yield from tables
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from (f"{table}.{key}" for table in tables for key in dotted_keys(kind))


def validate(model: type[SectionT], values: Mapping[str, Any], source: str = "") -> SectionT:
    try:
        return model.model_validate(dict(values))
    except ValidationError as failure:
        errors = failure.errors()
    known = list(dotted_keys(model, values))
    problems: dict[str, str] = {}
    wanted: dict[str, tuple[Any, list[str]]] = {}
    for error in errors:
        path = [str(part) for part in error["loc"]]
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, SettingsError):
            problems.update(cause.problems)
        elif isinstance(cause, QuantityError):
            problems[".".join(path)] = f"{'.'.join(path)} {cause}"
        elif error["type"] == "extra_forbidden":
            problems[".".join(path)] = _unknown_key(".".join(path), known)
        elif error["type"] == "missing":
            problems[".".join(path)] = f"{'.'.join(path)} is missing. Add it."
        else:
            # A key that takes several types fails once for each; they make one message.
            key = next((k for n in (3, 2) if (k := ".".join(path[:n])) in known), path[0])
            wanted.setdefault(key, (error["input"], []))[1].append(_requirement(error))
    for key, (value, requirements) in wanted.items():
        choices = " or ".join(dict.fromkeys(requirements))
        problems[key] = f"{key} is {value!r:.80}, but it must be {choices}.{_cure(value, choices)}"
    raise SettingsError(problems, source)


def require_known_keys(model: type[Section], values: Mapping[str, Any]) -> None:
    """For a part of the settings, whose values cannot be judged without the rest."""
    try:
        validate(model, values)
    except SettingsError as error:
        problems = error.problems.items()
        if unknown := {key: text for key, text in problems if text.startswith("Unknown key")}:
            raise SettingsError(unknown) from None


def _cure(value: Any, choices: str) -> str:
    """For a value that means the right thing to a person, but is another type in TOML."""
    if isinstance(value, str):
        for wanted, pattern, cure in (
            (
                "list",
                r"\[?[-+\d., eE]+\]?",
                "Write a list in brackets, as in [1,2], with no spaces.",
            ),
            ("number", r"[-+]?(\.\d|\d+\.(?!\d)).*", "Write a digit on each side of the point."),
            ("number", r"[-+]?\d+,\d.*", "Write decimals with a point, as in 0.5."),
            ("number", r".*pi.*", "Work it out: a value cannot be a formula."),
            ("number", r"[-+]?\d[\d.eE+-]*+ ?\D+", "It takes no unit: write the number alone."),
            ("boolean", r".*", "Write true or false, in lower case."),
        ):
            if wanted in choices and re.fullmatch(pattern, value):
                return f" {cure}"
    elif "string" in choices and isinstance(value, int | float):
        return f" Put it in double quotes; in a shell, as in KEY='\"{str(value).lower()}\"'."
    elif "an integer" in choices and isinstance(value, float) and value.is_integer():
        return f" Write it as {value:.0f}." if abs(value) < 1e15 else ""
    return ""


def _requirement(error: Mapping[str, Any]) -> str:
    if error["type"] in ("model_type", "dict_type"):
        return "a table of keys"
    if error["type"] in ("too_short", "string_too_short"):
        return "filled in"
    return str(error["msg"]).removeprefix("Input should be ").replace("a valid int", "an int")


def _unknown_key(key: str, known: list[str]) -> str:
    table, _, leaf = key.rpartition(".")
    siblings = {k.rpartition(".")[2]: k for k in known if k.rpartition(".")[0] == table}
    anywhere = {k.rpartition(".")[2]: k for k in known} | siblings
    leaf = leaf.lower()
    for candidates, cutoff in ((siblings, 0.8), (anywhere, 0.8), (siblings, 0.5), (anywhere, 0.6)):
        if nearest := difflib.get_close_matches(leaf, candidates, n=1, cutoff=cutoff):
            return f"Unknown key {key}. Did you mean {candidates[nearest[0]]}?"
    return f"Unknown key {key}. The keys here are {', '.join(siblings)}."
