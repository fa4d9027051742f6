"""How episodes ended, and how long they took."""

import math

import numpy as np
import pandas as pd

from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.caveats import GuaranteeStatus
from harness.audit.statistics import wilson_interval
from harness.logfiles.columns import OUTCOMES
from harness.planning.starts import certified_share
from harness.results.tables import published
from harness.results.tables.table import (
    KEYS,
    SETUP,
    Row,
    Table,
    group_row,
    interval_column,
    number_column,
    share_column,
    text_column,
)


def outcomes_table(audit: CampaignAudit) -> Table:
    rows = [_outcome_row(group) for group in audit.groups]
    seen = [name for name in OUTCOMES[1:] if any(row[name] for row in rows)]
    columns = (
        *KEYS,
        share_column("Goal", "goal", "episodes"),
        interval_column("Goal rate, %\n95% CI", "goal_low", "goal_high", ".1f", 100),
        *(number_column(name.capitalize(), name) for name in seen),
        number_column("Time to goal, s\nmedian", "time_median", ".1f"),
        interval_column("quartiles", "time_q1", "time_q3", ".1f"),
        share_column("Published\ngoal", "published_goal", "published_episodes"),
    )
    notes = ["Wilson intervals. Times are of the episodes that reached the goal."]
    if any(map(published.is_comparable, audit.groups)):
        notes.append(published.NOTE)
    return Table("outcomes", "Outcomes", rows, columns, notes)


def _outcome_row(group: EpisodeGroup) -> Row:
    counts, episodes = group.episodes["outcome"].value_counts(), len(group.episodes)
    row: Row = {"episodes": episodes} | {name: int(counts.get(name, 0)) for name in OUTCOMES}
    row["goal_rate"] = row["goal"] / episodes
    row["goal_low"], row["goal_high"] = wilson_interval(row["goal"], episodes)
    times = group.episodes["time_to_goal"].dropna().to_numpy()
    quartiles = np.percentile(times, (25, 50, 75)).tolist() if len(times) else [math.nan] * 3
    row["time_q1"], row["time_median"], row["time_q3"] = quartiles
    row["time_mean"] = float(times.mean()) if len(times) else math.nan
    return group_row(group, row | published.counts_for(group, "goal", "episodes"))


def stops_table(audit: CampaignAudit) -> Table:
    rows = []
    for group in audit.groups:
        stopped = group.episodes[group.episodes["outcome"] != "goal"]
        for (outcome, reason), alike in stopped.groupby(["outcome", "reason"]):
            found = {"outcome": outcome, "reason": reason, "episodes": len(alike)}
            rows.append(group_row(group, found | {"first_seed": int(alike["seed"].iloc[0])}))
    columns = (
        *KEYS,
        text_column("Outcome", "outcome"),
        number_column("Episodes", "episodes"),
        number_column("First\nseed", "first_seed", "d"),
        text_column("Reason", "reason"),
    )
    return Table("stops", "Episodes that did not reach the goal", rows, columns)


def starts_table(audit: CampaignAudit) -> Table:
    """The starts that were asked for, how many of them are certified, and those in the logs."""
    rows = []
    bundles = tuple(dict.fromkeys(facts.bundle for facts in audit.folder.variants.values()))
    for (plant, variant), groups in audit.setups.items():
        settings = groups[0].facts.settings
        if settings.trial.goal:
            continue
        row: Row = {"plant": plant, "variant": variant, "certified_only": settings.starts.certified}
        row["certified_share"] = certified_share(settings.starts, None, bundles)
        for name in ("distance", "bearing"):
            drawn = pd.concat(group.episodes[f"start_{name}"] for group in groups)
            row[f"asked_{name}_low"], row[f"asked_{name}_high"] = getattr(settings.starts, name)
            row[f"drawn_{name}_low"], row[f"drawn_{name}_high"] = drawn.min(), drawn.max()
        rows.append(row | GuaranteeStatus.of(groups).columns())
    columns = [*SETUP, number_column("Certified\nshare, %", "certified_share", ".1f", 100)]
    for name, title in (("distance", "Distance, m"), ("bearing", "Bearing, rad")):
        for kind, header in (("asked", f"{title}\nasked"), ("drawn", "drawn")):
            ends = f"{kind}_{name}_low", f"{kind}_{name}_high"
            columns.append(interval_column(header, *ends, ".2f"))
    notes = [
        "The share of the asked starts at which the policy is certified and a handoff is safe, "
        "estimated from 2,000 draws. Unless starts.certified is false, no other start is run."
    ]
    return Table("starts", "Starts", rows, columns, notes)
