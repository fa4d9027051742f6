"""CSV files of numbers, as spreadsheets in any locale save them, in SI units."""

import csv
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.textfiles import MEGABYTE, read_text, split_lines
from controllers.base.units import is_unit, split_unit, unit_size

MAX_BYTES = 64 * MEGABYTE
AMBIGUOUS_MARK = "may have thousands or decimals; save the numbers with no thousands separators"

_TITLE_ROWS = 50
_MOST_COLUMNS = 16_384  # As in a spreadsheet.
_BLOCK_CELLS = 200_000
_NOT_NUMERIC = re.compile(r"[^-+.\deE\s]", re.ASCII)
_GROUPED = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class CsvColumns:
    """Some rows of a file."""

    numbers: Floats
    """A row for each line of data, and a column for each name that was asked for."""
    lines: list[int]
    others: dict[str, list[str]]
    """The file's other named columns, as text."""


def read_blocks(path: Path, si_units: Mapping[str, str]) -> Iterator[CsvColumns]:
    """The rows of a file, a block at a time so that memory stays small. There is at least one.

    `si_units` maps each wanted column to its unit, such as `m/s`. The columns may come in any order
    and letter case. A unit beside a name, or in a row below it, is converted.
    """
    text = read_text(path, MAX_BYTES, f"save it as CSV, with the columns {', '.join(si_units)}")
    try:
        delimiter, header, rows = _find_header(path, text, list(si_units))
        yield from _blocks(path, si_units, delimiter, header, rows)
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None


def parse_numbers(cells: Sequence[str]) -> Floats:
    """The cells as numbers, with NaN for any that is not finite. A comma is a decimal mark."""
    joined = "\0".join(cells).replace("−", "-").replace(",", ".")
    plain = joined.split("\0") if cells else []
    try:
        if _NOT_NUMERIC.search(joined.replace("\0", "")):
            raise ValueError
        values = np.array(plain, np.float64)
    except ValueError:
        values = np.array([_number(cell.strip()) for cell in plain])
    return np.where(np.isfinite(values), values, np.nan)


def find_thousands(cells: Sequence[str], are_large: bool = False) -> int | None:
    """The index of a cell such as `1,250`, if its column suggests that the mark groups thousands.

    It does if the other mark is used for decimals. For a comma it also does if no cell shows it to
    be a decimal mark, and the numbers `are_large` or some are whole and over 99.
    """
    joined = "\n".join(cells)
    if "," not in joined:
        return None
    are_large = are_large or bool(re.search(r"(?m)^-?[1-9]\d\d$", joined))
    for mark, doubtful in (",", are_large or "." in joined), (".", True):
        marked = [n for n, cell in enumerate(cells) if mark in cell]
        if doubtful and marked and all(_GROUPED.fullmatch(cells[n]) for n in marked):
            return marked[0]
    return None


def _number(cell: str) -> float:
    try:
        return math.nan if _NOT_NUMERIC.search(cell) else float(cell)
    except ValueError:
        return math.nan


def _blocks(
    path: Path, si_units: Mapping[str, str], delimiter: str, header: list[str], rows: Iterator[_Row]
) -> Iterator[CsvColumns]:
    columns = {name: _column_of(name, unit, header, path) for name, unit in si_units.items()}
    others: dict[str, int] = {}
    for column, name in enumerate(map(str.strip, header)):
        if name and column not in columns.values():
            others[f"{name}.{column}" if name in others else name] = column
    units = {name: split_unit(header[column])[1] for name, column in columns.items()}
    rows, count = _data_rows(path, header, rows), _BLOCK_CELLS // len(header)
    block = list(islice(rows, count))
    if block and _holds_units(below := [block[0][1][column] for column in columns.values()]):
        units = {name: units[name] or unit for name, unit in zip(units, below, strict=True)}
        del block[0]
    sizes = {n: unit_size(units[n], si_units[n], f"{path}: column '{n}'") for n in columns}
    bare_angles = {name for name in columns if sizes[name] is None and si_units[name] == "rad"}
    while True:
        lines, numbers = [line for line, _ in block], np.empty((len(block), len(columns)))
        for values, (name, column) in zip(numbers.T, columns.items(), strict=True):
            cells, size = [row[column] for _, row in block], sizes[name] or 1.0
            values[:] = parse_numbers(cells)
            if (bad := np.flatnonzero(np.isnan(values))).size:
                raise InputError(
                    f"{path}: line {lines[bad[0]]}, column '{name}': should be a finite number; "
                    f"got {cells[bad[0]].strip()!r:.40}"
                )
            if size != 1:  # Rounded, so that 35 cm is 0.35 m and no more.
                values[:] = [float(f"{value * size:.15g}") for value in values.tolist()]
            if (n := find_thousands(cells, size <= 0.01 and delimiter != ";")) is not None:
                raise InputError(
                    f"{path}: line {lines[n]}, column '{name}': {cells[n]!r} {AMBIGUOUS_MARK}"
                )
            if name in bare_angles and (abs(values) > math.tau + 0.01).any():
                bare_angles.remove(name)
                logging.getLogger("debtgate").warning(
                    "%s: '%s' reaches %g, and is read as radians; for degrees, name it '%s [deg]'",
                    *(path, name, values[abs(values).argmax()], name),
                )
        texts = {name: [row[column].strip() for _, row in block] for name, column in others.items()}
        yield CsvColumns(numbers, lines, texts)
        if not (block := list(islice(rows, count))):
            return


def _find_header(path: Path, text: str, names: list[str]) -> tuple[str, list[str], Iterator[_Row]]:
    """The delimiter, the first row that has all the names, and the rows below it."""
    missing = names
    for delimiter in ",;\t| ":
        rows = _split_rows(path, text, delimiter)
        for _, row in islice(rows, _TITLE_ROWS):
            row = _join_words(row) if delimiter == " " else row
            keys = set(map(_key, set(row)))
            absent = [name for name in names if name not in keys]
            if not absent:
                return delimiter, row, rows
            missing = min(missing, absent, key=len)
    raise InputError(
        f"{path}: missing column {', '.join(map(repr, missing))}; "
        f"expected a header row with {', '.join(names)}"
    )


def _split_rows(path: Path, text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(split_lines(text, path), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        if len(row) > _MOST_COLUMNS:
            raise InputError(f"{path}: line {reader.line_num}: more than {_MOST_COLUMNS} columns")
        yield reader.line_num, row


def _join_words(words: list[str]) -> list[str]:
    """Headings from words between spaces, where `#` and `[cm]` are no columns of their own."""
    return re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", " ".join(words).lstrip("#"))


def _data_rows(path: Path, header: list[str], rows: Iterator[_Row]) -> Iterator[_Row]:
    """Rows as wide as the header, without empty ones, comments, or the header again."""
    for line, row in rows:
        comment = row and row[0].lstrip().startswith("#") and not "".join(row[1:]).strip()
        if comment or row == header or not "".join(row).strip():
            continue
        if "".join(row[len(header) :]).strip():
            raise InputError(
                f"{path}: line {line} has {len(row)} fields and the header {len(header)}; "
                "numbers with decimal commas need semicolons between them, or quotes"
            )
        yield line, row[: len(header)] + [""] * (len(header) - len(row))


def _key(heading: str) -> str:
    """A column's name without its case, comment mark or unit: `# D [m]` is `d`."""
    name = split_unit(heading.strip().lstrip("#"))[0]
    return re.sub(r"[- ]", "_", name.strip().lower().replace("ω", "omega"))


def _column_of(name: str, si_unit: str, header: list[str], path: Path) -> int:
    """Of `e` and `e_deg`, or `d` and `d_min`, the one in SI units is meant, or in brackets."""
    ranked = sorted(
        (split_unit(heading)[1].lower() not in ("", si_unit), heading.strip()[-1] not in ")]", n)
        for n, heading in enumerate(header)
        if _key(heading) == name
    )
    if len(ranked) > 1 and (ranked[0][:2] == ranked[1][:2] or not ranked[1][0]):
        raise InputError(f"{path}: the column '{name}' is given twice")
    return ranked[0][2]


def _holds_units(cells: list[str]) -> bool:
    dashes = set(cells) == {"-"}
    return (dashes or any(map(is_unit, cells))) and bool(np.isnan(parse_numbers(cells)).all())
