"""Recorded rows as Arrow tables of the step log."""

import time
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from controllers.base.arrays import Floats, Ints
from controllers.base.errors import DebtgateError, InputError
from controllers.spec import Spec
from harness.logfiles.columns import (
    CHOICES,
    COLUMNS,
    DECIDED,
    FLOAT,
    INTEGER,
    NO_COMMAND,
    TEXT,
    EpisodeKey,
    Source,
    columns_from,
)
from harness.runner import Recording, row_layout
from plants.contract import OBSERVED, Plant

__all__ = ["CHOICES", "EpisodeKey", "StepTabulator", "step_schema", "trace_table"]

_KEYS = columns_from(Source.KEY)


def step_schema(plants: Iterable[Plant], source: str) -> pa.Schema:
    """The one schema of a campaign's parts."""
    columns = columns_from(*set(Source) - {Source.FIELD_TRIAL})
    own: dict[str, pa.DataType] = {}
    for plant in plants:
        if not plant.traits.repeatable:
            columns |= columns_from(Source.FIELD_TRIAL)
        for name in plant.columns:
            kind = TEXT if name in plant.labels else FLOAT
            if name in COLUMNS or own.setdefault(name, kind) != kind:
                raise InputError(
                    f"{source}: the column {name!r} of {type(plant).__name__} has the name of "
                    "another column in the step log"
                )
    return pa.schema(columns | own)


class StepTabulator:
    """Turns a plant's recordings into tables. Many episodes at once cost little more than one."""

    def __init__(
        self, schema: pa.Schema, plant: Plant, notes: Mapping[str, str] | None = None
    ) -> None:
        self._schema, self._plant, self._notes = schema, plant, notes or {}
        self._names = row_layout(plant)
        self._epoch = time.time() - time.perf_counter()

    def whole(self, logs: Mapping[EpisodeKey, Recording]) -> pa.Table:
        """Finished episodes. One that never saw a state has a single row of nulls."""
        blank = [np.array([0.0 if name in CHOICES else np.nan for name in self._names]).tobytes()]
        return self._table(
            {
                key: Recording(log.rows or blank, "", log.outcome, log.reason)
                for key, log in logs.items()
            }
        )

    def stretch(self, key: EpisodeKey, log: Recording, first: int, stop: int) -> pa.Table:
        """Some rows of an episode that goes on."""
        before = min(first, 1)  # A residual needs the previous row.
        rows = log.rows[first - before : stop]
        return self._table({key: Recording(rows)}, first - before).slice(before)

    def _table(self, logs: Mapping[EpisodeKey, Recording], first: int = 0) -> pa.Table:
        counts = np.array([len(log.rows) for log in logs.values()])
        owner, stops = np.repeat(np.arange(len(logs)), counts), counts.cumsum()
        k = first + np.arange(len(owner)) - (stops - counts)[owner]
        last_rows = stops[[bool(log.outcome) for log in logs.values()]] - 1
        numbers = self._numbers(logs.values(), k, last_rows)

        arrays = {"k": pa.array(k), "candidate": pa.array(numbers.pop("candidate") > 0)}
        labels = {**self._plant.labels, **CHOICES}
        for name, column in numbers.items():
            arrays[name] = _texts(name, labels[name], column) if name in labels else _floats(column)
        for name, values in zip(_KEYS, zip(*logs, strict=True), strict=True):
            arrays[name] = pa.array(values, _KEYS[name]).take(owner)
        ending = np.zeros_like(owner)
        ending[last_rows] = owner[last_rows] + 1
        for name in ("outcome", "reason"):
            texts = (getattr(log, name).encode(errors="replace") for log in logs.values())
            arrays[name] = pa.array([b"", *texts], TEXT).take(ending)
        return pa.Table.from_arrays(
            [
                arrays[name] if name in arrays else _repeat(self._notes.get(name), kind, len(k))
                for name, kind in zip(self._schema.names, self._schema.types, strict=True)
            ],
            schema=self._schema,
        )

    def _numbers(self, logs: Iterable[Recording], k: Ints, last_rows: Ints) -> dict[str, Floats]:
        blocks = [np.frombuffer(b"".join(log.rows)).reshape(len(log.rows), -1).T for log in logs]
        matrix = np.concatenate(blocks, axis=1, out=np.empty((len(self._names), len(k))))
        raw, period = (
            dict(zip(self._names, matrix, strict=True)),
            self._plant.spec.model.sample_period,
        )
        for name, value in NO_COMMAND.items():
            raw[name][last_rows] = value
        numbers = {name: raw[name] for name in (*OBSERVED, *DECIDED)}
        numbers["t"] = k.astype(np.float64) * period
        numbers |= {name: raw[f"plant.{name}"] for name in self._plant.columns}
        for name in ("v", "omega"):
            numbers[f"delta_{name}"] = _residual(numbers, name, self._plant.spec)
        if not self._plant.traits.repeatable:
            numbers["wall_time"] = raw["observed_at"] + self._epoch
            numbers["decision_time"] = raw["decided_at"] - raw["observed_at"]
        return numbers


def trace_table(key: EpisodeKey, columns: Mapping[str, Floats]) -> pa.Table | None:
    """A plant's trace under an episode's keys, unless it is empty."""
    if not (count := max(map(len, columns.values()), default=0)):
        return None
    keys = {name: _repeat(getattr(key, name), kind, count) for name, kind in _KEYS.items()}
    return pa.table(keys | {name: _floats(values) for name, values in columns.items()})


def _residual(numbers: Mapping[str, Floats], name: str, spec: Spec) -> Floats:
    """The mean acceleration beyond the command, from the true velocity where that is known.

    Under a field bundle it is the reference's own error. It is NaN where an episode begins, since
    the row before that has no command.
    """
    with np.errstate(all="ignore"):
        change = np.diff(numbers[name])
        if spec.field is None and (true := numbers.get(f"true_{name}")) is not None:
            change = np.where(np.isnan(np.diff(true)), change, np.diff(true))
        return np.concatenate(
            [[np.nan], change / spec.model.sample_period - numbers[f"a_{name}"][:-1]]
        )


def _floats(values: Floats) -> pa.Array:
    return pa.array(values, FLOAT, from_pandas=True)


def _texts(name: str, texts: Sequence[str], indices: Floats) -> pa.Array:
    try:
        return pa.array(texts, TEXT).take(pa.array(indices, from_pandas=True).cast(INTEGER))
    except pa.ArrowException as error:
        raise DebtgateError(f"the column {name!r} should index its labels: {error}") from None


def _repeat(value: object, kind: pa.DataType, count: int) -> pa.Array:
    return pa.repeat(pa.scalar(value, kind), count)
