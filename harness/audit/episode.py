"""The audit of one episode: its row of episodes.parquet, and what it adds to the tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.base.arrays import Floats
from harness.audit.bounds import BoundTally, debt_violations, is_claimed, tally_bounds
from harness.audit.consistency import first_disagreement
from harness.audit.residuals import ERRORS, ROUNDING, allowed_errors, model_errors
from harness.audit.switching import derive_switching
from harness.logfiles.folder import VariantFacts
from harness.logfiles.step_reader import EpisodeLog

TIMES = {"pose_age": "pose age", "round_trip": "round trip", "decision_time": "decision time"}

COLUMNS = {
    **dict.fromkeys(("plant", "variant", "arm"), "str"),
    **dict.fromkeys(("seed", "attempt"), "int64"),
    **dict.fromkeys(("outcome", "reason"), "str"),
    "samples": "int64",
    "time_to_goal": "float64",
    **dict.fromkeys(("handoffs", "recoveries", "reentries", "debt_violations"), "int64"),
    "largest_debt": "float64",
    **dict.fromkeys(("broken_bounds", "recovery_samples", "edges", "edges_inside"), "int64"),
    "missed_deadlines": "Int64",
    "assumptions_held": "boolean",
    "refuted_by": "str",
    **dict.fromkeys(("certified", "matched"), "bool"),
    **dict.fromkeys(("disagreement", "operator", "notes"), "str"),
    "wall_time": "float64",
}
"""The columns of episodes.parquet, and their types."""


@dataclass(frozen=True)
class EpisodeAudit:
    row: dict[str, Any]
    bounds: dict[str, BoundTally]
    sizes: dict[str, Floats]
    """Each of the `ERRORS` and `TIMES` that the log has, by row."""


def audit_episode(log: EpisodeLog, facts: VariantFacts) -> EpisodeAudit:
    bundle, arm, outcome = facts.bundle, log.key.arm, log.last("outcome")
    period, certified = bundle.spec.model.sample_period, facts.certified
    ledger = derive_switching(log, bundle)
    bounds = dict(tally_bounds(log, ledger, bundle, facts.repayment, certified))
    broken = {name: t.broken for name, t in bounds.items() if is_claimed(name, arm, certified)}

    sizes, limits = model_errors(log, period), allowed_errors(bundle.spec)
    beyond = {name: sizes[name] > limits[name] + ROUNDING for name in limits if name in sizes}
    refuted_by = [ERRORS[name].label for name, rows in beyond.items() if rows.any()]
    if outcome == "inadmissible" and len(log) == 1:
        refuted_by.append("uncertified start")
    # Where the assumptions are known to hold, a broken bound tells against the certificate.
    # Anywhere else it tells against them.
    known = facts.exact and facts.within_bound and not refuted_by
    if not known and any(broken.values()):
        refuted_by.append("broken bound")

    measured = ~np.isnan(sizes["delta_v"] + sizes["delta_omega"])
    missed = int(np.nansum(log["missed_deadline"])) if "missed_deadline" in log else None
    row = log.key._asdict() | {
        "outcome": outcome,
        "reason": log.last("reason"),
        "samples": len(log),
        "time_to_goal": (len(log) - 1) * period if outcome == "goal" else math.nan,
        "handoffs": len(ledger.handoffs),
        "recoveries": len(ledger.entry_storage),
        "reentries": int(ledger.reentered.sum()),
        "debt_violations": debt_violations(log, ledger, facts.repayment),
        "largest_debt": max(ledger.debts.tolist(), default=math.nan),
        "broken_bounds": sum(broken.values()),
        "recovery_samples": int(ledger.recovery.sum()),
        "edges": int(measured.sum()),
        "edges_inside": int((measured & ~beyond["delta_v"] & ~beyond["delta_omega"]).sum()),
        "missed_deadlines": missed,
        "assumptions_held": False if refuted_by else known or None,
        "refuted_by": ", ".join(refuted_by),
        "certified": certified,
        "matched": facts.matched,
        "disagreement": first_disagreement(log, ledger, bundle.spec, facts.min_residence),
        "operator": log.last("operator"),
        "notes": log.last("notes"),
        "wall_time": log["wall_time"][0] if "wall_time" in log else math.nan,
    }
    return EpisodeAudit(
        row, bounds, sizes | {name: np.abs(log[name]) for name in TIMES if name in log}
    )
