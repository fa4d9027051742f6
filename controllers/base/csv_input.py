"""CSV files of numbers, as spreadsheets in any locale save them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.textfiles import MEGABYTE, read_text

MAX_BYTES = 64 * MEGABYTE

_TITLE_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class CsvColumns:
    numbers: Floats
    """A row for each line of data, and a column for each name that was asked for."""
    lines: list[int]
    others: dict[str, list[str]]
    """The file's other named columns, as text."""


def read_sheet(path: Path, names: Sequence[str]) -> CsvColumns:
    """The columns `names`, in any order and letter case, below the first row that has them all."""
    text = read_text(path, MAX_BYTES)
    try:
        delimiter, skipped, header = _header(path, text, names)
        reader = _reader(text, delimiter)
        rows = [(reader.line_num, row) for row in islice(reader, skipped, None)]
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None
    rows = [(line, row) for line, row in rows if not _says_nothing(row, header)]
    keys = [_key(name) for name in header]
    for name in names:
        if keys.count(name) > 1:
            raise InputError(f"{path}: the column '{name}' is given twice")
    numbers, columns = np.empty((len(rows), len(names))), [keys.index(name) for name in names]
    for values, (line, row) in zip(numbers, rows, strict=True):
        if "".join(row[len(header) :]).strip():
            raise InputError(
                f"{path}: line {line} has {len(row)} fields and the header {len(header)}; "
                "numbers with decimal commas need semicolons between them, or quotes"
            )
        row += [""] * (len(header) - len(row))
        for n, column in enumerate(columns):
            values[n] = _number(row[column], f"{path}: line {line}, column '{names[n]}'")
    others: dict[str, list[str]] = {}
    for column, name in enumerate(header):
        if name.strip() and column not in columns:
            unique = name.strip() if name.strip() not in others else f"{name.strip()}.{column}"
            others[unique] = [row[column].strip() for _, row in rows]
    return CsvColumns(numbers, [line for line, _ in rows], others)


def _header(path: Path, text: str, names: Sequence[str]) -> tuple[str, int, list[str]]:
    """The delimiter, the rows up to and with the header, and the header."""
    missing = list(names)
    for delimiter in ",;\t| ":
        for count, row in enumerate(islice(_reader(text, delimiter), _TITLE_ROWS), 1):
            absent = [name for name in names if name not in map(_key, row)]
            if not absent:
                return delimiter, count, row
            missing = min(missing, absent, key=len)
    raise InputError(
        f"{path}: missing column {', '.join(map(repr, missing))}; "
        f"expected a header row with {', '.join(names)}"
    )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _key(name: str) -> str:
    """A column's name without its case, comment mark or unit: `# D [m]` is `d`."""
    bare = re.sub(r"[\[(].*[\])]\s*$", lambda unit: unit[0] * ("deg" in unit[0].lower()), name)
    return bare.strip().lstrip("#").strip().lower().replace("ω", "omega")


def _says_nothing(row: list[str], header: list[str]) -> bool:
    """An empty row, a comment, or the header again where two files were joined."""
    comment = bool(row) and row[0].lstrip().startswith("#") and not "".join(row[1:]).strip()
    return not "".join(row).strip() or comment or row == header


def _number(cell: str, where: str) -> float:
    """A comma is a decimal mark: no state or command comes near a thousand."""
    written = cell.strip().replace("−", "-").replace(",", ".")
    if not _NUMBER.fullmatch(written) or not math.isfinite(value := float(written)):
        raise InputError(f"{where}: should be a finite number; got {cell.strip()!r:.40}")
    return value
