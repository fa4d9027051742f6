"""The debt audit, and every bound of the theorems against what was logged."""

from harness.audit.bounds import BOUNDS, is_claimed
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.results.tables import published
from harness.results.tables.table import (
    KEYS,
    Row,
    Table,
    flag_column,
    group_row,
    number_column,
    share_column,
    text_column,
)


def debt_audit(audit: CampaignAudit) -> Table:
    columns = (
        *KEYS,
        number_column("Handoffs", "handoffs"),
        number_column("Re-entries", "reentries"),
        number_column("Debt\nviolations", "debt_violations"),
        number_column("Largest\ndebt", "largest_debt", ".4f"),
        number_column("Debt\nbound", "debt_bound", ".4f"),
        number_column("Repayment", "repayment", ".4f"),
        number_column("Broken\nbounds", "broken_bounds"),
        share_column("Published\nviolations", "published_debt_violations", "published_reentries"),
    )
    notes = [
        "A debt violation is a re-entry before storage has fallen by the repayment from its value "
        "at the handoff. A debt is the rise in storage over a rejected edge."
    ]
    if any(map(published.is_comparable, audit.groups)):
        notes.append(published.NOTE)
    rows = [_debt_row(group) for group in audit.groups]
    return Table("debt_audit", "Debt audit", rows, columns, notes)


def _debt_row(group: EpisodeGroup) -> Row:
    claims, episodes = group.facts.bundle.claims, group.episodes
    counts = ("handoffs", "recoveries", "reentries", "debt_violations", "broken_bounds")
    row: Row = {"episodes": len(episodes)} | {name: group.total(name) for name in counts}
    row |= {"largest_debt": float(episodes["largest_debt"].max()), "debt_bound": claims.debt_bound}
    row |= {"repayment": group.facts.repayment, "min_residence": group.facts.min_residence}
    row["most_recoveries"] = int(episodes["recoveries"].max())
    row["inconsistent_logs"] = int((episodes["disagreement"] != "").sum())
    return group_row(group, row | published.counts_for(group, "reentries", "debt_violations"))


def bounds_table(audit: CampaignAudit) -> Table:
    rows = [
        group_row(
            group,
            {
                "bound": name,
                "description": BOUNDS[name],
                "claimed": is_claimed(name, group.arm, group.facts.overridden),
                "checked": tally.checked,
                "broken": tally.broken,
                "observed": tally.observed,
                "limit": tally.limit,
            },
        )
        for group in audit.groups
        for name in BOUNDS
        if (tally := group.bounds.get(name))
    ]
    columns = (
        *KEYS,
        text_column("Bound on", "description"),
        number_column("Checked", "checked"),
        number_column("Broken", "broken"),
        number_column("Worst case\nobserved", "observed", "g"),
        number_column("limit", "limit", "g"),
        flag_column("Claimed", "claimed", rows),
    )
    notes = [
        "The worst case is the one nearest its own limit, or furthest past it. Bounds that rest "
        "on the debt gate are claimed only for the gated arm with the bundle's own settings."
    ]
    return Table("bounds", "Bounds of the theorems", rows, columns, notes)
