"""Reading the step logs back, one episode at a time and one part in memory."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from controllers.base.arrays import Floats
from harness.logfiles.columns import COLUMNS, INTEGER, REQUIRED, SLIPS, TEXT, EpisodeKey
from harness.logfiles.parquet_parts import damaged_part, read_part, require_columns

__all__ = [
    "SLIPS",
    "EpisodeLocation",
    "EpisodeLog",
    "fetch_episodes",
    "scan_episodes",
    "setup_name",
]

_CODED = pa.dictionary(pa.int32(), TEXT)


def setup_name(plant: str, variant: str) -> str:
    return f"{plant} {variant}".strip()


@dataclass(frozen=True)
class EpisodeLog:
    """One episode's rows. Null is NaN, or empty text.

    A column that is not required is absent if the log lacks it, or if it holds no number.
    """

    key: EpisodeKey
    columns: Mapping[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self["k"])

    def last(self, name: str) -> str:
        """A text column's value on the last row; empty if there is no such column."""
        return str(self[name][-1]) if name in self else ""

    def truth(self, name: str) -> Floats:
        """Ground truth where the plant logs it, and otherwise what the supervisor saw."""
        return self.columns.get(f"true_{name}", self[name])


class EpisodeLocation(NamedTuple):
    """Where an episode's rows are stored."""

    part: Path
    start: int
    stop: int


def scan_episodes(parts: Iterable[Path]) -> Iterator[tuple[EpisodeLocation, EpisodeLog]]:
    """Every episode, in the order stored."""
    for part in parts:
        yield from split_episodes(read_part(part, coded=True), part)


def split_episodes(table: pa.Table, part: Path) -> Iterator[tuple[EpisodeLocation, EpisodeLog]]:
    """The episodes in the table of one part. Each keeps the whole part in memory."""
    columns = _as_arrays(table, part)
    if not len(table):
        return
    changed = np.zeros(len(table) - 1, bool)
    for values in (columns[name] for name in EpisodeKey._fields):
        if values.strides != (0,):  # Otherwise it is one value throughout.
            changed |= values[1:] != values[:-1]
    for start, stop in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), len(table)]):
        yield EpisodeLocation(part, start, stop), _cut(columns, start, stop)


def fetch_episodes(places: Iterable[EpisodeLocation]) -> Iterator[EpisodeLog]:
    """The episodes at these places, in the order stored."""
    for part, group in groupby(sorted(places), key=lambda place: place.part):
        table = read_part(part, coded=True)
        for _, start, stop in group:
            yield _cut(_as_arrays(table.take(np.arange(start, stop)), part), 0, stop - start)


def _cut(columns: Mapping[str, NDArray[Any]], start: int, stop: int) -> EpisodeLog:
    plant, variant, arm, seed, attempt = (columns[name][start] for name in EpisodeKey._fields)
    rows = {
        name: values[start:stop]
        for name, values in columns.items()
        if name in REQUIRED or values.dtype.kind != "f" or not np.isnan(values[start:stop]).all()
    }
    return EpisodeLog(EpisodeKey(plant, variant, arm, int(seed), int(attempt)), rows)


def _as_arrays(table: pa.Table, part: Path) -> dict[str, NDArray[Any]]:
    require_columns(table.schema, REQUIRED, part)
    try:
        return {name: _as_array(name, _whole(table[name])) for name in table.column_names}
    except pa.ArrowException as error:
        raise damaged_part(part, error) from None


def _whole(column: pa.ChunkedArray) -> pa.Array:
    """`combine_chunks` would copy even a single chunk."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _as_array(name: str, column: pa.Array) -> NDArray[Any]:
    kind = COLUMNS[name].type if name in COLUMNS else column.type
    if kind in (TEXT, pa.large_string(), _CODED):
        coded = column if column.type == _CODED else column.cast(TEXT).dictionary_encode()
        # Interned, so that comparing with a literal is comparing addresses. The last is for null.
        words = np.array([*map(sys.intern, coded.dictionary.to_pylist()), ""], object)
        if len(words) == 2 and not coded.null_count:
            return np.broadcast_to(words[:1], len(coded))
        return words.take(np.asarray(coded.indices.fill_null(-1)))
    if kind == INTEGER and name in REQUIRED:
        return np.asarray(column.cast(INTEGER).to_numpy())
    return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
