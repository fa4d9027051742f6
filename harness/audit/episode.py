"""The audit of one episode: its row of episodes.parquet, and what it adds to the tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.arms import ARMS
from controllers.base.arrays import Floats
from harness.audit.bounds import BOUNDS, BoundTally, debt_violations, is_claimed, tally_bounds
from harness.audit.consistency import first_disagreement
from harness.audit.field_assumptions import FIELD_COLUMNS, judge_field_model
from harness.audit.residuals import judge_paper_model, model_errors
from harness.audit.switching import SwitchingRecord
from harness.audit.vehicles import declared_vehicle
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
    **dict.fromkeys(("wall_time", "start_distance", "start_bearing"), "float64"),
    "vehicle": "str",
    **FIELD_COLUMNS,
}
"""The columns of episodes.parquet, and their types."""


@dataclass(frozen=True)
class EpisodeAudit:
    row: dict[str, Any]
    bounds: dict[str, BoundTally]
    sizes: dict[str, Floats]
    """Each of the `ERRORS` and `TIMES` that the log has, by row."""
    failures: list[str]
    """The findings that fail the audit."""


def audit_episode(log: EpisodeLog, facts: VariantFacts, switching: SwitchingRecord) -> EpisodeAudit:
    """Judge one episode by the theorems' bounds, by the model's assumptions and by itself.

    Args:
        log: Its rows.
        facts: Of its plant and variant.
        switching: What `derive_switching` makes of those rows.
    """
    bundle, arm, outcome = facts.bundle, log.key.arm, log.last("outcome")
    period, overridden = bundle.spec.model.sample_period, facts.overridden
    bounds = dict(tally_bounds(log, switching, bundle, facts.repayment, overridden))
    broken = {n: t for n, t in bounds.items() if t.broken and is_claimed(n, arm, overridden)}

    spec = bundle.spec
    sizes = model_errors(log, spec)
    refuted_by, edges_inside, field_columns = (
        judge_field_model(log, spec) if spec.field else judge_paper_model(sizes, spec)
    )
    if outcome == "inadmissible" and len(log) == 1:
        refuted_by.append("uncertified start")
    # Where the assumptions are known to hold, a broken bound tells against the certificate.
    # Anywhere else it tells against them. Only under a field bundle does a log establish them.
    known = not refuted_by and (spec.field is not None or (facts.exact and facts.within_bound))
    if not known and broken:
        refuted_by.append("broken bound")

    measured = ~np.isnan(sizes["delta_v"] + sizes["delta_omega"])
    missed = int(np.nansum(log["missed_deadline"])) if "missed_deadline" in log else None
    row = log.key._asdict() | {
        "outcome": outcome,
        "reason": log.last("reason"),
        "samples": len(log),
        "time_to_goal": (len(log) - 1) * period if outcome == "goal" else math.nan,
        "handoffs": len(switching.handoffs),
        "recoveries": len(switching.entry_storage),
        "reentries": int(switching.reentered.sum()),
        "debt_violations": debt_violations(log, switching, facts.repayment),
        "largest_debt": max(switching.debts.tolist(), default=math.nan),
        "broken_bounds": sum(tally.broken for tally in broken.values()),
        "recovery_samples": int(switching.recovery.sum()),
        "edges": int(measured.sum()),
        "edges_inside": edges_inside,
        "missed_deadlines": missed,
        "assumptions_held": False if refuted_by else known or None,
        "refuted_by": ", ".join(refuted_by),
        "certified": facts.certified,
        "matched": facts.matched,
        "disagreement": first_disagreement(log, switching, spec, facts.min_residence),
        "operator": log.last("operator"),
        "notes": log.last("notes"),
        "wall_time": log["wall_time"][0] if "wall_time" in log else math.nan,
        "start_distance": log["d"][0],
        "start_bearing": log["e"][0],
        "vehicle": declared_vehicle(log, facts),
        **field_columns,
    }
    sizes |= {name: np.abs(log[name]) for name in TIMES if name in log}
    return EpisodeAudit(row, bounds, sizes, list(_failures(row, broken)))


def _failures(row: dict[str, Any], broken: dict[str, BoundTally]) -> Iterator[str]:
    if row["disagreement"]:
        yield f"the log is inconsistent: {row['disagreement']}"
    if ARMS[row["arm"]].repays and (count := row["debt_violations"]):
        yield f"debt violation: {count} of {row['reentries']} re-entries came before repayment"
    if row["assumptions_held"]:
        for name, tally in broken.items():
            yield (
                f"broken bound, though the assumptions held: {BOUNDS[name]}: "
                f"{tally.observed:.6g}, above {tally.limit:.6g}"
            )
