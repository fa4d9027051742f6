"""Replay: the logged states go through the supervisor again, and must give the same decisions."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.arms import ARMS
from controllers.base.arrays import Flags
from controllers.base.errors import DebtgateError, InputError
from controllers.grid import AXES
from controllers.supervisor import REASONS, Decision, Status, Supervisor
from harness.logfiles.columns import CHOICES, DECIDED, NO_COMMAND
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_reader import EpisodeLog, scan_episodes

TOLERANCE = 1e-9
"""On numbers only: another machine's sine may round differently."""

_log = logging.getLogger("debtgate")


class ReplayCounts(NamedTuple):
    episodes: int
    samples: int


def replay(folder: str | Path) -> ReplayCounts:
    """Feed a campaign's logged states to the supervisor, and compare every decision.

    Args:
        folder: The campaign's folder.

    Returns:
        The numbers of episodes and of samples compared.

    Raises:
        DebtgateError: Names the first decision that differs.
    """
    record = CampaignFolder(folder)
    variants, episodes, samples = record.variants, 0, 0
    for place, log in scan_episodes(record.parts()):
        key, facts = log.key, variants.get(log.key.setup)
        if facts is None or key.arm not in ARMS:
            raise InputError(f"{place.part}: holds {key}, which the campaign does not have")
        supervisor = Supervisor(facts.bundle, key.arm, **dict(facts.settings.overrides))
        if difference := _first_difference(supervisor, log):
            raise DebtgateError(f"{place.part}: {key}: {difference}")
        episodes, samples = episodes + 1, samples + len(log)
    if not episodes:
        raise InputError(f"{folder}: holds no finished episode to replay")
    if episodes < (planned := record.planned_episodes):
        _log.warning("%s holds only %d of its campaign's %d episodes", folder, episodes, planned)
    return ReplayCounts(episodes, samples)


def _first_difference(supervisor: Supervisor, logged: EpisodeLog) -> str:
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
    replayed = dict(zip(Decision._fields, np.array(decisions).T, strict=True))
    for name, value in NO_COMMAND.items():
        replayed[name][-1] = value
    for name, texts in CHOICES.items():
        replayed[name] = np.array(texts, object)[replayed[name].astype(int)]

    names = [name for name in DECIDED if name in logged]
    differs = np.array([_differs(logged[name], replayed[name]) for name in names])
    if differs.any():
        k = int(differs.any(axis=0).argmax())
        name = names[differs[:, k].argmax()]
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


def _differs(logged: NDArray[Any], replayed: NDArray[Any]) -> Flags:
    if logged.dtype.kind == replayed.dtype.kind == "f":
        return np.asarray(~np.isclose(logged, replayed, rtol=0, atol=TOLERANCE, equal_nan=True))
    return np.asarray(logged != replayed)
