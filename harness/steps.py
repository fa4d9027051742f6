"""The step log's columns, and recorded rows as Arrow tables. docs/logs.md defines each column."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from controllers.errors import DebtgateError, InputError
from controllers.geometry import Floats
from harness.runner import Recording, layout
from plants.contract import OBSERVED, Plant

_TEXT, _FLOAT, _INT = pa.string(), pa.float64(), pa.int64()

CHOICES = {
    "authority": ("none", "learned", "recovery"),
    "mode": ("A", "D"),
    "event": ("", "handoff", "reentry"),
}
"""The texts of the supervisor's enumerations."""

DECIDED = {
    "authority": _TEXT,
    "mode": _TEXT,
    **dict.fromkeys(("a_v", "a_omega", "estimate_d", "estimate_e", "storage"), _FLOAT),
    "candidate": pa.bool_(),
    **dict.fromkeys(("decrease_margin", "cost_margin", "entry_storage"), _FLOAT),
    "event": _TEXT,
}
"""The columns that come from the supervisor."""

NO_COMMAND = {"authority": 0.0, "event": 0.0, "a_v": np.nan, "a_omega": np.nan}
"""What an episode's last row holds."""

_KEYS = {"plant": _TEXT, "variant": _TEXT, "arm": _TEXT, "seed": _INT, "attempt": _INT}
_COMMON = {
    **_KEYS,
    "k": _INT,
    **dict.fromkeys(("t", *OBSERVED), _FLOAT),
    **DECIDED,
    **dict.fromkeys(("delta_v", "delta_omega"), _FLOAT),
    **dict.fromkeys(("outcome", "reason"), _TEXT),
}
_FIELD = {"wall_time": _FLOAT, "decision_time": _FLOAT, "operator": _TEXT, "notes": _TEXT}


class Key(NamedTuple):
    plant: str
    variant: str
    arm: str
    seed: int
    attempt: int

    def __str__(self) -> str:
        words = self.plant, self.variant, self.arm, f"seed {self.seed}"
        retry = f", attempt {self.attempt}" if self.attempt else ""
        return ", ".join(filter(None, words)) + retry


def schema(plants: Iterable[Plant], source: str) -> pa.Schema:
    """The one schema of a campaign's parts."""
    columns, own = dict(_COMMON), dict[str, Any]()
    for plant in plants:
        if not plant.traits.repeatable:
            columns |= _FIELD
        for name in plant.columns:
            kind = _TEXT if name in plant.labels else _FLOAT
            if name in _COMMON | _FIELD or own.setdefault(name, kind) != kind:
                raise InputError(
                    f"{source}: the column {name!r} of {type(plant).__name__} has the name of "
                    "another column in the step log"
                )
    return pa.schema(columns | own)


class Tabulator:
    """Turns one episode's recording into tables, whole or a stretch at a time."""

    def __init__(
        self, schema: pa.Schema, plant: Plant, key: Key, notes: Mapping[str, str] | None = None
    ) -> None:
        self._schema, self._plant, self._key = schema, plant, key
        self._constants = key._asdict() | dict(notes or {})
        self._names = layout(plant)
        self._epoch = time.time() - time.perf_counter()

    def whole(self, log: Recording) -> pa.Table:
        """A finished episode. One that never saw a state has a single row of nulls."""
        blank = np.array([0.0 if name in CHOICES else np.nan for name in self._names])
        return self._table(log.rows or [blank.tobytes()], 0, (log.outcome, log.reason))

    def stretch(self, log: Recording, first: int, stop: int) -> pa.Table:
        """Some rows of an episode that goes on."""
        before = min(first, 1)  # A residual needs the previous row.
        return self._table(log.rows[first - before : stop], first - before, None).slice(before)

    def trace(self, columns: Mapping[str, Floats]) -> pa.Table | None:
        """A plant's trace under the episode's keys, unless it is empty."""
        if not (count := max(map(len, columns.values()), default=0)):
            return None
        keys = {name: _repeat(getattr(self._key, name), _KEYS[name], count) for name in _KEYS}
        return pa.table(keys | {name: _floats(values) for name, values in columns.items()})

    def _table(self, rows: Sequence[bytes], first: int, ending: tuple[str, str] | None) -> pa.Table:
        count, period = len(rows), self._plant.spec.model.sample_period
        matrix = np.frombuffer(b"".join(rows)).reshape(count, -1).T.copy()
        raw = dict(zip(self._names, matrix, strict=True))
        if ending:
            for name, value in NO_COMMAND.items():
                raw[name][-1] = value
        values = {name: raw[name] for name in (*OBSERVED, *DECIDED)}
        values |= {name: raw[f"plant.{name}"] for name in self._plant.columns}
        k = np.arange(first, first + count)
        values["t"] = k * period
        for name in ("v", "omega"):
            values[f"delta_{name}"] = _residual(values, name, period)
        if not self._plant.traits.repeatable:
            values["wall_time"] = raw["observed_at"] + self._epoch
            values["decision_time"] = raw["decided_at"] - raw["observed_at"]

        arrays = {"k": pa.array(k), "candidate": pa.array(values.pop("candidate") > 0)}
        labels = {**self._plant.labels, **CHOICES}
        for name, column in values.items():
            arrays[name] = _texts(name, labels[name], column) if name in labels else _floats(column)
        last = (k == k[-1]).astype(float)
        for name, text in zip(("outcome", "reason"), ending or ("", ""), strict=True):
            arrays[name] = _texts(name, ("", text.encode(errors="replace").decode()), last)
        return pa.Table.from_arrays(
            [
                arrays[name] if name in arrays else _repeat(self._constants.get(name), kind, count)
                for name, kind in zip(self._schema.names, self._schema.types, strict=True)
            ],
            schema=self._schema,
        )


def _residual(values: Mapping[str, Floats], name: str, period: float) -> Floats:
    """The mean acceleration beyond the command, from the true velocity where that is known."""
    seen, true = values[name], values.get(f"true_{name}")
    velocity = seen if true is None or np.isnan(true).all() else true
    with np.errstate(all="ignore"):
        return np.concatenate([[np.nan], np.diff(velocity) / period - values[f"a_{name}"][:-1]])


def _floats(values: Floats) -> pa.Array:
    return pa.array(values, _FLOAT, from_pandas=True)


def _texts(name: str, texts: Sequence[str], indices: Floats) -> pa.Array:
    try:
        return pa.array(texts, _TEXT).take(pa.array(indices, from_pandas=True).cast(_INT))
    except pa.ArrowException as error:
        raise DebtgateError(f"the column {name!r} should index its labels: {error}") from None


def _repeat(value: object, kind: pa.DataType, count: int) -> pa.Array:
    return pa.repeat(pa.scalar(value, kind), count)
