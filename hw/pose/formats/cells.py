"""The cells of a table as columns of numbers, at eight bytes each."""

import math
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.csv_input import AMBIGUOUS_MARK, find_thousands, parse_numbers
from controllers.base.errors import InputError
from hw.pose.formats.records import MOST_POSES
from hw.pose.formats.rows import Row
from hw.pose.timestamps import seconds_of_date

_BLOCK_CELLS = 200_000


class Cells:
    """Some columns of a table, as numbers. A bad cell is an error only once its column is used."""

    def __init__(
        self,
        path: Path,
        rows: Iterator[Row],
        numeric: Iterable[int],
        textual: Sequence[int] = (),
    ) -> None:
        """Keep the columns `numeric` as numbers, and the columns `textual` as one code a row."""
        self.path = path
        self.dated: set[int] = set()
        """The columns that held dates, which are now seconds."""
        self._values = {column: array("d") for column in numeric}
        self._bad: dict[int, tuple[int, str]] = {}
        lines, codes, names = array("q"), array("q"), dict[str, int]()
        for block in _in_blocks(rows):
            lines.extend(line for line, _ in block)
            if len(lines) > MOST_POSES:
                raise InputError(f"{path}: holds more than the limit of {MOST_POSES:,} poses")
            for column in self._values:
                self._add(column, block)
            if textual:
                for parts in zip(*(_column(block, column) for column in textual), strict=True):
                    codes.append(names.setdefault(":".join(parts)[:200], len(names)))
        self.lines: Ints = np.frombuffer(lines, np.int64)
        self.codes: Ints = np.frombuffer(codes, np.int64)
        self.names = list(names)
        self.kept: slice | Flags = slice(None)
        """The rows that the methods below give."""

    def _add(self, column: int, block: list[Row]) -> None:
        cells = _column(block, column)
        values = parse_numbers(cells)
        for n in np.flatnonzero(np.isnan(values)).tolist():
            values[n] = seconds_of_date(cells[n])
            if not math.isnan(values[n]):
                self.dated.add(column)
            elif cells[n]:
                hint = "; a date must begin with its year" * (cells[n].count(":") > 1)
                self._note(column, block[n][0], f"{cells[n][:40]!r} is not a finite number{hint}")
        if (grouped := find_thousands(cells)) is not None:
            values[grouped] = math.nan
            self._note(column, block[grouped][0], f"{cells[grouped]!r} {AMBIGUOUS_MARK}")
        self._values[column].frombytes(values.tobytes())

    def _note(self, column: int, line: int, fault: str) -> None:
        self._bad[column] = min(self._bad.get(column, (line, fault)), (line, fault))

    def unchecked(self, column: int) -> Floats:
        """The column, with NaN for each bad or empty cell."""
        return np.frombuffer(self._values[column])[self.kept]

    def has_text(self, column: int) -> bool:
        """Whether a cell of the column is neither a number nor empty."""
        return column in self._bad

    def numbers(self, column: int) -> Floats:
        """The column, or an error that names its first bad cell."""
        values = self.unchecked(column)
        if (bad := np.flatnonzero(np.isnan(values))).size:
            line = int(self.lines[self.kept][bad[0]])
            noted, fault = self._bad.get(column, (0, ""))
            fault = fault if noted == line else "'' is not a finite number"
            raise InputError(f"{self.path}: line {line}: {fault}")
        return values

    def stack(self, columns: Iterable[int]) -> Floats:
        """Several checked columns, side by side."""
        return np.column_stack([self.numbers(column) for column in columns])


def _in_blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    block, cells = [], 0
    for row in rows:
        block.append(row)
        if (cells := cells + len(row[1]) + 8) > _BLOCK_CELLS:
            yield block
            block, cells = [], 0
    yield block


def _column(block: list[Row], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for _, row in block]
