"""Expanding a campaign's sweeps into one plain entry for each point."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from controllers.base.config import parse_table
from controllers.base.errors import InputError, suggest_choice
from harness.campaign_file import MAX_VARIANTS, Campaign, PlantEntry, merge_tables

SWEPT = ("bundle", "horizon", "starts", "disturbance", "overrides", "trial", "options")


def expand_variants(
    campaign: Campaign, changes: Mapping[str, Any], source: str
) -> Iterator[tuple[str, PlantEntry]]:
    """Each variant with all its settings, and the key in the file that it comes from.

    `changes` are dotted keys that hold for every variant, whatever the file says.
    """
    count = 0
    shared = _axes(campaign.sweep, source, "sweep")
    for index, entry in enumerate(campaign.plants):
        where = f"plants[{index}]"
        axes = shared | _axes(entry.sweep, source, f"{where}.sweep")
        axes = {key: values for key, values in axes.items() if key not in changes}
        count += math.prod(map(len, axes.values()))
        if count > MAX_VARIANTS:
            raise InputError(f"{source}: 'sweep': more than the limit of {MAX_VARIANTS} variants")
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            _require_kind(campaign, entry, point | dict(changes), source)
            names = [
                entry.variant,
                *(f"{key}={spell_value(value)}" for key, value in point.items()),
            ]
            data = replace_dotted_keys(campaign.inherited(entry), point | dict(changes))
            data |= {"variant": ", ".join(filter(None, names)), "swept": entry.swept | point}
            yield where, parse_table(PlantEntry, data | {"sweep": {}}, source, where)


def replace_dotted_keys(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables with the values of some dotted keys replaced."""
    result = dict(data)
    for key, value in changes.items():
        for name in reversed(key.split(".")):
            value = {name: value}
        result = merge_tables(result, value)
    return result


def flatten_to_dotted(table: Mapping[str, Any], under: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables under their dotted keys."""
    for name, value in table.items():
        key = under + ".".join(part.strip().lower() for part in str(name).split("."))
        if isinstance(value, Mapping):
            yield from flatten_to_dotted(value, f"{key}.")
        else:
            yield key, value


def _axes(sweep: Mapping[str, Any], source: str, where: str) -> dict[str, list[object]]:
    axes: dict[str, list[object]] = {}
    for key, values in flatten_to_dotted(sweep):
        head, named = key.partition(".")[0], f"{source}: '{where}.{key}'"
        if head not in SWEPT:
            raise InputError(f"{named}: {head!r} cannot be swept; {suggest_choice(head, SWEPT)}")
        if key in axes:
            raise InputError(f"{named}: is given twice")
        if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_VARIANTS:
            raise InputError(
                f"{named}: should be an array of 1 to {MAX_VARIANTS} values; got {values!r:.60}"
            )
        axes[key] = [_checked_value(key, value, source, where) for value in values]
    return axes


def _checked_value(key: str, value: object, source: str, where: str) -> object:
    """A swept value. Text is spelt as it will be used, since it goes into the variant's name."""
    entry = parse_table(PlantEntry, replace_dotted_keys({"plant": ""}, {key: value}), source, where)
    return (
        dict(flatten_to_dotted(entry.model_dump()))[key].strip()
        if isinstance(value, str)
        else value
    )


def _require_kind(
    campaign: Campaign, entry: PlantEntry, changes: Mapping[str, Any], source: str
) -> None:
    """A size with no kind would quietly give an undisturbed run."""
    tables = [
        part.model_dump(include={"disturbance"}, exclude_unset=True) for part in (campaign, entry)
    ]
    keys = [key for table in (*tables, changes) for key, _ in flatten_to_dotted(table)]
    given = [key for key in keys if key.startswith("disturbance.")]
    if given and "disturbance.kind" not in given:
        raise InputError(f"{source}: '{given[0]}': has no effect unless 'disturbance.kind' is set")


def spell_value(value: object) -> str:
    """A swept value as it stands in a variant's name."""
    return value if isinstance(value, str) else json.dumps(value, default=str)
