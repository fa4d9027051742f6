"""Whether a log agrees with itself, and with its arm's switching rule.

Neither depends on the plant, so a finding here is a failure whatever the assumptions.
"""

from collections.abc import Iterator

import numpy as np

from controllers.base.arrays import Flags, Floats
from controllers.grac import Mode
from controllers.spec import Spec
from harness.audit.residuals import mean_disturbance
from harness.audit.switching import SUPERVISED, SwitchingRecord, previous_rows
from harness.logfiles.columns import OUTCOMES
from harness.logfiles.step_reader import EpisodeLog

Finding = tuple[str, Flags]
"""What is wrong, and a flag for each row at which it is."""

_TOLERANCE = 1e-9
_GOAL_TOLERANCE = 1e-4  # m


def first_disagreement(
    log: EpisodeLog, ledger: SwitchingRecord, spec: Spec, min_residence: int
) -> str:
    """One line about the first thing found wrong; empty if there is none."""
    checks = _shape(log, ledger), _columns(log, ledger, spec), _rule(log, ledger, min_residence)
    for findings in checks:
        for message, rows in findings:
            if rows.any():
                return f"at sample {rows.argmax()}, {message}"
    return ""


def _shape(log: EpisodeLog, ledger: SwitchingRecord) -> Iterator[Finding]:
    rows = np.arange(len(log))
    last, outcome = rows == rows[-1], log["outcome"][-1]
    yield "a row is missing, repeated or out of order", log["k"] != rows
    yield "the episode has no known outcome", last & (outcome not in OUTCOMES)
    yield "an outcome comes before the last row", ~last & (log["outcome"] != "")
    goal = log["x"] + 1j * log["y"] + log["d"] * np.exp(1j * (log["theta"] + log["e"]))
    yield "the pose, d and e put the goal somewhere new", np.abs(goal - goal[0]) > _GOAL_TOLERANCE
    commanded = ledger.learned | ledger.recovery
    yield "nobody has authority, yet the episode goes on", ~last & ~commanded
    yield "the episode goes on after goal entry", ~last & ledger.at["goal"]
    yield "the last row has a command", last & commanded
    if outcome not in ("fault", "interrupted"):
        contradicted = ledger.at["goal"] != (outcome == "goal")
        yield f"the state contradicts the outcome '{outcome}'", last & contradicted


def _columns(log: EpisodeLog, ledger: SwitchingRecord, spec: Spec) -> Iterator[Finding]:
    recovered = previous_rows(ledger.recovery, False)
    event = np.full(len(log), "", object)
    event[ledger.handoffs], event[recovered & ledger.learned] = "handoff", "reentry"
    entry = np.full(len(log), np.nan)
    for start, stop in zip(*ledger.recoveries, strict=True):
        entry[start : stop + 1] = ledger.storage[start]
    delta_v, delta_omega = mean_disturbance(log, spec.model.sample_period)
    wrong = {
        "storage": _differs(log["storage"], ledger.storage),
        "candidate": (log["candidate"] == 1) != ledger.at["candidate"],
        "mode": (log["mode"] == "D") != (ledger.mode == Mode.D),
        "event": log["event"] != event,
        "entry_storage": _differs(log["entry_storage"], entry) & (ledger.recovery | recovered),
        "decrease_margin": _differs(log["decrease_margin"], ledger.decrease_margin),
        "cost_margin": _differs(log["cost_margin"], ledger.cost_margin),
        "delta_v": _differs(log["delta_v"], delta_v),
        "delta_omega": _differs(log["delta_omega"], delta_omega),
    }
    observed = np.isfinite(log["d"])  # A fault's row may hold no state at all.
    for name, rows in wrong.items():
        yield f"the column '{name}' is not what the states and authority give", rows & observed


def _rule(log: EpisodeLog, ledger: SwitchingRecord, min_residence: int) -> Iterator[Finding]:
    arm, learned, at = log.key.arm, ledger.learned, ledger.at
    foreign = _differs(log["a_v"], at["a_v"]) | _differs(log["a_omega"], at["a_omega"])
    yield "a learned command is not the policy's", learned & foreign
    if arm not in SUPERVISED:
        yield f"the {arm} arm switched", ledger.recovery if arm == "policy" else learned
        return
    yield "the policy has authority outside its certified set", learned & ~at["candidate"]
    yield "the policy kept authority after a rejected edge", learned & ledger.rejected
    handoff = previous_rows(learned, False) & ledger.recovery
    yield "recovery took over after an accepted edge", handoff & ~ledger.rejected
    yield "recovery took over where a handoff is not proven safe", handoff & ~at["handoff_safe"]
    starts, stops = ledger.recoveries
    residence = np.full(len(log), np.nan)
    residence[stops[ledger.reentered]] = (stops - starts)[ledger.reentered]
    reentry = residence > 0
    yield "the irreversible arm re-entered", reentry & (arm == "irreversible")
    yield "re-entry came before the minimum residence", residence < min_residence
    yield "re-entry lies outside the re-entry set", reentry & np.isnan(at["recovery_samples"])


def _differs(logged: Floats, derived: Floats) -> Flags:
    """Whether two columns differ, or only one of them holds a finite number."""
    apart: Flags = np.isfinite(logged) != np.isfinite(derived)
    return apart | (np.abs(logged - derived) > _TOLERANCE)
