"""Reading the step logs back, one episode at a time and one part in memory."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from harness.logfiles.parquet_parts import read_part
from harness.logfiles.step_writer import EpisodeKey

OUTCOMES = ("goal", "inadmissible", "timeout", "fault", "interrupted")

SLIPS = ("slip_fl", "slip_fr", "slip_rl", "slip_rr")

_TEXTS = ("plant", "variant", "arm", "authority", "mode", "event", "outcome", "reason")
_NUMBERS = (
    *("seed", "attempt", "k", "t", "x", "y", "theta", "d", "e", "v", "omega", "a_v", "a_omega"),
    *("storage", "candidate", "decrease_margin", "cost_margin", "entry_storage"),
    *("delta_v", "delta_omega"),
)
_OPTIONAL = (
    *("true_x", "true_y", "true_theta", "true_v", "true_omega", "v_ref", "omega_ref", "v_lateral"),
    *("pose_age", "round_trip", "decision_time", "missed_deadline", "wall_time", "v_slip"),
    *SLIPS,
)
_NOTED = ("operator", "notes")


def setup_name(plant: str, variant: str) -> str:
    return f"{plant} {variant}".strip()


@dataclass(frozen=True)
class EpisodeLog:
    """One episode's rows. Null is NaN, or empty text; a column that is all null is absent."""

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
        columns = _read(part)
        if not (rows := len(columns["k"])):
            continue
        changed = np.logical_or.reduce(
            [columns[n][1:] != columns[n][:-1] for n in EpisodeKey._fields]
        )
        for start, stop in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), rows]):
            yield EpisodeLocation(part, start, stop), _cut(columns, start, stop)


def fetch_episodes(places: Iterable[EpisodeLocation]) -> Iterator[EpisodeLog]:
    """The episodes at these places, in the order stored."""
    for part, group in groupby(sorted(places), key=lambda place: place.part):
        columns = _read(part)
        for place in group:
            yield _cut(columns, place.start, place.stop)


def _cut(columns: Mapping[str, NDArray[Any]], start: int, stop: int) -> EpisodeLog:
    plant, variant, arm, seed, attempt = (columns[name][start] for name in EpisodeKey._fields)
    rows = {
        name: values[start:stop].copy()  # A view would keep the whole part in memory.
        for name, values in columns.items()
        if name not in _OPTIONAL or not np.isnan(values[start:stop]).all()
    }
    return EpisodeLog(EpisodeKey(plant, variant, arm, int(seed), int(attempt)), rows)


def _read(part: Path) -> dict[str, NDArray[Any]]:
    try:
        present = pq.read_schema(part).names
        optional = (name for name in (*_OPTIONAL, *_NOTED) if name in present)
        table = read_part(part, [*_TEXTS, *_NUMBERS, *optional])
        return {name: _array(name, table[name].combine_chunks()) for name in table.column_names}
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{part}: damaged: {error}") from None


def _array(name: str, column: Any) -> NDArray[Any]:
    if name in _TEXTS or name in _NOTED:
        coded = column.cast(pa.string()).fill_null("").dictionary_encode()
        words = np.array(coded.dictionary.to_pylist(), object)
        return np.asarray(words[np.asarray(coded.indices)])
    if name in ("seed", "attempt", "k"):
        return np.asarray(column.cast(pa.int64()).to_numpy())
    return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
