"""A table: its data in full, and the columns in which people read it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from harness.audit.campaign import EpisodeGroup
from harness.audit.caveats import GuaranteeStatus

Row = dict[str, Any]


@dataclass(frozen=True)
class Column:
    header: str
    """Two lines at most, parted by a newline."""
    cell: Callable[[Row], str]
    numeric: bool = True
    label: bool = False
    """It says which row this is, so it is repeated when a narrow screen splits the table."""


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    rows: list[Row]
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    section: str = "Other results"
    """Its heading on the page."""
    measured: bool = True
    """It is about the episodes, so their caveats go wherever it goes."""

    def frame(self) -> pd.DataFrame:
        """The data, with whole numbers and flags kept so where some are missing."""
        names = list(dict.fromkeys(name for row in self.rows for name in row))
        return pd.DataFrame({name: _series([r.get(name) for r in self.rows]) for name in names})

    def view(self, rows: Iterable[Row] | None = None) -> list[tuple[Column, list[str]]]:
        """Each column that has anything to show, with its cells."""
        shown = self.rows if rows is None else list(rows)
        columns = list(self.columns)
        if any(row.get("caveat") for row in self.rows):
            columns.append(STANDING)
        cells = ((column, [column.cell(row) for row in shown]) for column in columns)
        return [(column, texts) for column, texts in cells if any(texts)]


def _series(values: list[object]) -> pd.Series:
    kinds = {type(value) for value in values if value is not None}
    gaps = any(value is None for value in values)
    nullable = "boolean" if kinds <= {bool} else "Int64" if kinds == {int} else None
    return pd.Series(values, dtype=nullable if gaps else None)


def _standing(row: Row) -> str:
    return (
        GuaranteeStatus(row["assumptions_held"], row["certified"]).word if "caveat" in row else ""
    )


def group_row(group: EpisodeGroup, values: Mapping[str, Any], *others: EpisodeGroup) -> Row:
    """A row about a group, or about it and `others`: keys and sweep point, values, standing."""
    keys = {"plant": group.plant, "variant": group.variant, "arm": group.arm}
    swept = {f"sweep.{key}": value for key, value in group.facts.sweep.items()}
    return keys | swept | dict(values) | GuaranteeStatus.of([group, *others]).columns()


def text_column(header: str, name: str) -> Column:
    return Column(header, lambda row: str(row.get(name, "")), numeric=False, label=True)


def number_column(header: str, name: str, form: str = ",d", scale: float = 1) -> Column:
    return Column(header, lambda row: format_number(row.get(name), form, scale))


def flag_column(header: str, name: str, rows: Sequence[Row], no: str = "no") -> Column:
    """Yes or no. The column is left out if it would say yes in every one of the `rows`."""
    yes = "" if all(row[name] for row in rows) else "yes"
    return Column(header, lambda row: yes if row[name] else no, numeric=False)


def share_column(header: str, part: str, whole: str) -> Column:
    def cell(row: Row) -> str:
        return "" if row.get(part) is None else f"{row[part]:,}/{row[whole]:,}"

    return Column(header, cell)


def interval_column(header: str, low: str, high: str, form: str, scale: float = 1) -> Column:
    def cell(row: Row) -> str:
        ends = [format_number(row.get(name), form, scale) for name in (low, high)]
        return "[{}, {}]".format(*ends) if all(ends) else ""

    return Column(header, cell)


def format_number(value: float | None, form: str, scale: float = 1) -> str:
    """A number for people: empty if missing, and 0 if it is only rounding error."""
    if value is None or math.isnan(value):
        return ""
    if form != "g":
        text = format(value * scale, form)
        return text if text.strip("+0.") else text.lstrip("+")
    value *= scale
    if abs(value) >= 99.95 or value % 1 == 0:
        return f"{value:,.0f}" if abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:#.3g}" if abs(value) > 1e-9 else "0"


STANDING = Column("Assumptions", _standing, numeric=False)
SETUP = (text_column("Plant", "plant"), text_column("Variant", "variant"))
KEYS = (*SETUP, text_column("Arm", "arm"))
