"""TOML files as typed, frozen tables, with one-line errors that name file, key and cause."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import tomli_w
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from controllers.base.errors import InputError, suggest_choice
from controllers.base.textfiles import read_text


def _require_ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the lower limit {pair[0]:g} is above the upper limit {pair[1]:g}")
    return pair


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Range = Annotated[tuple[float, float], AfterValidator(_require_ordered)]


class _UnknownKeyError(ValueError):
    def __init__(self, key: str, valid: list[str]) -> None:
        self.key, self.hint = key, suggest_choice(key, valid)
        super().__init__(f"unknown key {key!r}; {self.hint}")


class Table(BaseModel):
    """A TOML table. Types are strict, numbers are finite and unknown keys are errors.

    Keys and `Literal` choices may be in any letter case. Declare arrays as tuples. A validator
    reports a contradiction by raising `ValueError`.
    """

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, data: object) -> object:
        if not isinstance(data, Mapping):
            return data
        table = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key in table:
                raise ValueError(f"the key {key!r} is given twice")
            field = cls.model_fields.get(key)
            if field is None and cls.model_config["extra"] == "forbid":
                raise _UnknownKeyError(key, list(cls.model_fields))
            table[key] = _normal_value(value, _choices(field.annotation) if field else set())
        return table


def _choices(annotation: object) -> set[object]:
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return set().union(*map(_choices, get_args(annotation)))


def _normal_value(value: object, choices: set[object]) -> object:
    if isinstance(value, list | tuple):
        return tuple(_normal_value(item, choices) for item in value)
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    return value


T = TypeVar("T", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file of at most 1 MB, in any encoding that `read_text` knows."""
    return parse_toml(read_text(path), path)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """The tables of a TOML text. An error names `source`."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(
            f"{source}: not valid TOML: {error}{_look_alike_hint(text, error)}"
        ) from None


def _look_alike_hint(text: str, error: ValueError) -> str:
    """Name a look-alike from a word processor or web page, if the parser stopped at one."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f"; retype the {unicodedata.name(found, 'character').lower()} there"
    return ""


def parse_table(kind: type[T], data: Mapping[str, Any], source: object, under: str = "") -> T:
    """Validate `data`. An error names `source` (a file, say) and the key below the key `under`."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {_describe(error.errors()[0], under)}") from None


def load_table(kind: type[T], path: Path) -> T:
    """Read and validate a TOML file."""
    return parse_table(kind, read_toml(path), path)


def dump_table(table: Table) -> str:
    """The table as TOML with every default written out; `load_table` reads it back unchanged."""
    return tomli_w.dumps(table.model_dump(exclude_none=True))


def choose_word(what: str, word: str | None, valid: Iterable[str]) -> str | None:
    """An option's value in lower case, or an error if it is not valid."""
    if word is not None and (word := str(word).lower()) not in valid:
        raise InputError(f"unknown {what} {word!r}; {suggest_choice(word, valid)}")
    return word


def _describe(error: Mapping[str, Any], under: str) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    key = (under + "".join(parts)).lstrip(".")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKeyError):
        return f"unknown key {f'{key}.{cause.key}'.lstrip('.')!r}; {cause.hint}"
    if cause is not None:
        return f"'{key}': {cause}" if key else str(cause)
    if error["type"] == "missing":
        return f"missing key '{key}'"
    wanted = {"tuple_type": "should be an array", "model_type": "should be a table"}.get(
        error["type"], error["msg"].removeprefix("Input ").replace("Tuple", "the array")
    )
    return f"'{key}': {wanted.replace(' after validation', '')}; got {error['input']!r:.60}"
