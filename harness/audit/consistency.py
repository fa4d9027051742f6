"""Whether a log agrees with itself, and with its arm's switching rule.

Neither depends on the plant, so a finding here is a failure whatever the assumptions.
"""

import math
from collections.abc import Iterator

import numpy as np

from controllers.arms import ARMS
from controllers.base.arrays import Flags, Floats
from controllers.base.jit import jit
from controllers.grac import Mode
from controllers.spec import Spec
from harness.audit.residuals import mean_disturbance
from harness.audit.switching import SwitchingRecord, previous_rows
from harness.logfiles.columns import OUTCOMES
from harness.logfiles.step_reader import EpisodeLog

Finding = tuple[str, Flags]
"""What is wrong, and a flag for each row at which it is."""

_TOLERANCE = 1e-9
_GOAL_TOLERANCE = 1e-4  # m


def first_disagreement(
    log: EpisodeLog, switching: SwitchingRecord, spec: Spec, min_residence: int
) -> str:
    """One line about the first thing found wrong; empty if there is none."""
    checks = (
        _check_shape(log, switching),
        _check_columns(log, switching, spec),
        _check_rule(log, switching, min_residence),
    )
    for findings in checks:
        for message, rows in findings:
            if np.count_nonzero(rows):
                return f"at sample {rows.argmax()}, {message}"
    return ""


def _check_shape(log: EpisodeLog, switching: SwitchingRecord) -> Iterator[Finding]:
    rows = np.arange(len(log))
    last, outcome = rows == rows[-1], log["outcome"][-1]
    yield "a row is missing, repeated or out of order", log["k"] != rows
    yield "the episode has no known outcome", last & (outcome not in OUTCOMES)
    yield "an outcome comes before the last row", ~last & (log["outcome"] != "")
    goal = log["x"] + 1j * log["y"] + log["d"] * np.exp(1j * (log["theta"] + log["e"]))
    yield "the pose, d and e put the goal somewhere new", np.abs(goal - goal[0]) > _GOAL_TOLERANCE
    commanded = switching.learned | switching.recovery
    yield "nobody has authority, yet the episode goes on", ~last & ~commanded
    yield "the episode goes on after goal entry", ~last & switching.at["goal"]
    yield "the last row has a command", last & commanded
    if outcome not in ("fault", "interrupted"):
        contradicted = switching.at["goal"] != (outcome == "goal")
        yield f"the state contradicts the outcome '{outcome}'", last & contradicted


def _check_columns(log: EpisodeLog, switching: SwitchingRecord, spec: Spec) -> Iterator[Finding]:
    recovered = previous_rows(switching.recovery, False)
    event = np.empty(len(log), object)
    event.fill("")
    event[switching.handoffs], event[recovered & switching.learned] = "handoff", "reentry"
    entry = np.full(len(log), np.nan)
    for start, stop in zip(*switching.recoveries, strict=True):
        entry[start : stop + 1] = switching.storage[start]
    delta_v, delta_omega = mean_disturbance(
        log, spec.model.sample_period, references=spec.field is not None
    )
    wrong = {
        "storage": _differs(log["storage"], switching.storage),
        "candidate": (log["candidate"] == 1) != switching.at["candidate"],
        "mode": (log["mode"] == "D") != (switching.mode == Mode.D),
        "event": log["event"] != event,
        "entry_storage": _differs(log["entry_storage"], entry) & (switching.recovery | recovered),
        "decrease_margin": _differs(log["decrease_margin"], switching.decrease_margin),
        "cost_margin": _differs(log["cost_margin"], switching.cost_margin),
        "delta_v": _differs(log["delta_v"], delta_v),
        "delta_omega": _differs(log["delta_omega"], delta_omega),
    }
    observed = np.isfinite(log["d"])  # A fault's row may hold no state at all.
    for name, rows in wrong.items():
        yield f"the column '{name}' is not what the states and authority give", rows & observed


def _check_rule(
    log: EpisodeLog, switching: SwitchingRecord, min_residence: int
) -> Iterator[Finding]:
    arm, learned, at = ARMS[log.key.arm], switching.learned, switching.at
    foreign = _differs(log["a_v"], at["a_v"]) | _differs(log["a_omega"], at["a_omega"])
    yield "a learned command is not the policy's", learned & foreign
    if not arm.hands_off:
        yield f"the {arm.name} arm switched", switching.recovery if arm.learns else learned
        return
    yield "the policy has authority outside its certified set", learned & ~at["candidate"]
    yield "the policy kept authority after a rejected edge", learned & switching.rejected
    handoff = previous_rows(learned, False) & switching.recovery
    yield "recovery took over after an accepted edge", handoff & ~switching.rejected
    yield "recovery took over where a handoff is not proven safe", handoff & ~at["handoff_safe"]
    starts, stops = switching.recoveries
    residence = np.full(len(log), np.nan)
    residence[stops[switching.reentered]] = (stops - starts)[switching.reentered]
    reentry = residence > 0
    yield f"the {arm.name} arm re-entered", reentry & (not arm.reenters)
    yield "re-entry came before the minimum residence", residence < min_residence
    yield "re-entry lies outside the re-entry set", reentry & np.isnan(at["recovery_samples"])


@jit
def _differs(logged: Floats, derived: Floats) -> Flags:
    """Whether two columns differ, or only one of them holds a finite number."""
    apart = np.empty(len(logged), np.bool_)
    for k in range(len(logged)):
        finite = math.isfinite(logged[k]) != math.isfinite(derived[k])
        apart[k] = finite or abs(logged[k] - derived[k]) > _TOLERANCE
    return apart
