"""Replay: the logged states go through the supervisor again, and must give the same decisions."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from controllers.arms import ARMS
from controllers.base.errors import DebtgateError, InputError
from controllers.grid import AXES
from controllers.supervisor import REASONS, Decision, Status, Supervisor
from harness.logfiles import parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_writer import CHOICES, DECIDED, NO_COMMAND, EpisodeKey

TOLERANCE = 1e-9
"""On numbers only: another machine's sine may round differently."""

_log = logging.getLogger("debtgate")

Columns = dict[str, np.ndarray[Any, Any]]


class ReplayCounts(NamedTuple):
    episodes: int
    samples: int


def replay(folder: str | Path) -> ReplayCounts:
    """Check a campaign's every decision. Raises `DebtgateError` naming the first that differs."""
    record = CampaignFolder(folder)
    variants, episodes, samples = record.variants, 0, 0
    for part in record.parts():
        table = parquet_parts.read_part(
            part, [*EpisodeKey._fields, "k", *AXES, *DECIDED, "outcome", "reason"]
        )
        for key, logged in _episodes(table):
            facts = variants.get((key.plant, key.variant))
            if facts is None or key.arm not in ARMS:
                raise InputError(f"{part}: holds {key}, which the campaign does not have")
            supervisor = Supervisor(facts.bundle, key.arm, **dict(facts.settings.overrides))
            if difference := _compare(supervisor, logged):
                raise DebtgateError(f"{part}: {key}: {difference}")
            episodes, samples = episodes + 1, samples + len(logged["k"])
    if not episodes:
        raise InputError(f"{folder}: holds no finished episode to replay")
    planned = sum(len(f.settings.seed_list) * len(f.settings.arms) for f in variants.values())
    if episodes < planned:
        _log.warning("%s holds only %d of its campaign's %d episodes", folder, episodes, planned)
    return ReplayCounts(episodes, samples)


def _episodes(table: pa.Table) -> Iterator[tuple[EpisodeKey, Columns]]:
    columns = {name: table[name].to_numpy() for name in table.column_names}
    changes = np.any(
        [columns[name][1:] != columns[name][:-1] for name in EpisodeKey._fields], axis=0
    )
    firsts = [0, *(np.flatnonzero(changes) + 1)] if len(table) else []
    for first, stop in zip(firsts, [*firsts[1:], len(table)], strict=False):
        key = EpisodeKey(*(columns[name][first] for name in EpisodeKey._fields))
        yield key, {name: values[first:stop] for name, values in columns.items()}


def _compare(supervisor: Supervisor, logged: Columns) -> str:
    """The first difference, in words."""
    count, outcome = len(logged["k"]), logged["outcome"][-1]
    if (wrong := np.flatnonzero(logged["k"] != np.arange(count))).size:
        return f"sample {wrong[0]} is missing or out of order"
    cut_short = outcome in ("fault", "interrupted")
    states = np.column_stack([logged[name] for name in AXES])
    if cut_short and count == 1 and np.isnan(states).all():
        return ""
    decisions, decision = [], supervisor.start
    for state in states.tolist():
        decision = supervisor.decide(decision, *state)
        decisions.append(tuple(decision))
    replayed: Columns = dict(zip(Decision._fields, np.array(decisions).T, strict=True))
    for name, value in NO_COMMAND.items():
        replayed[name][-1] = value
    for name, texts in CHOICES.items():
        replayed[name] = np.array(texts, object)[replayed[name].astype(int)]
    replayed["candidate"] = replayed["candidate"] > 0

    differs = np.array([_differs(logged[name], replayed[name]) for name in DECIDED])
    if differs.any():
        k = int(differs.any(axis=0).argmax())
        name = list(DECIDED)[differs[:, k].argmax()]
        was, now = logged[name].tolist()[k], replayed[name].tolist()[k]
        return f"at sample {k}, {name} is {was!r} in the log, but the supervisor gives {now!r}"
    ending = {Status.RUNNING: "timeout", Status.GOAL: "goal"}.get(
        Status(decision.status), "inadmissible"
    )
    if not cut_short and outcome != ending:
        found = {"timeout": "goes on", "goal": "is at the goal"}.get(ending)
        found = found or f"stops, as {REASONS[decision.status]}"
        return f"the log ends as {outcome!r} at sample {count - 1}, but the supervisor {found}"
    return ""


def _differs(logged: np.ndarray[Any, Any], replayed: np.ndarray[Any, Any]) -> Any:
    if logged.dtype.kind == replayed.dtype.kind == "f":
        return ~np.isclose(logged, replayed, rtol=0, atol=TOLERANCE, equal_nan=True)
    return logged != replayed
