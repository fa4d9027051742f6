"""The sentences that open and close a report."""

import math

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import (
    GuaranteeStatus,
    abridge_names,
    caveat_sentences,
    field_sentences,
    refuting_errors,
)
from harness.results.tables.outcomes import starts_table


def write_headline(audit: CampaignAudit) -> str:
    episodes = audit.episodes
    totals = {"episode": len(episodes), "sample": int(episodes["samples"].sum())}
    counts = ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in totals.items())
    return f"{audit.folder.campaign.name}: {counts}"


def write_verdict(audit: CampaignAudit) -> list[str]:
    """Whether the campaign is whole, where the assumptions stand, and how the audit came out."""
    lines = []
    finished = sum(len(group.times) for group in audit.groups)
    if finished < (planned := audit.folder.planned_episodes):
        lines.append(f"Incomplete: {finished:,} of the {planned:,} planned episodes have finished.")
    if not audit.groups:
        return lines
    lines += _describe_starts(audit)
    setups = audit.setups.values()
    unmatched = [groups[0].setup_name for groups in setups if not groups[0].facts.matched]
    if unmatched and len(audit.groups) > 1:
        names = abridge_names(unmatched)
        lines.append(f"Not matched: on {names}, episodes with one seed meet different conditions.")
    if held := [groups[0].setup_name for groups in setups if not GuaranteeStatus.of(groups).caveat]:
        lines.append(f"On {abridge_names(held)}: the certificate's assumptions held.")
    lines += caveat_sentences(audit.groups)
    refuted: dict[str, list[str]] = {}
    for groups in setups:
        if causes := ", ".join(refuting_errors(groups)):
            refuted.setdefault(causes, []).append(groups[0].setup_name)
    lines += [
        f"On {abridge_names(names)}: refuted by {causes}." for causes, names in refuted.items()
    ]
    lines += field_sentences(setups)
    if audit.failures:
        return [*lines, "Audit FAILED:"]
    passed = ["the logs are consistent"]
    if any(group.rule.repays for group in audit.groups):
        passed.append("the gated arm has no debt violation")
    if any(True in group.held for group in audit.groups):
        passed.append("no claimed bound is broken where the assumptions held")
    unchecked = (facts for facts in audit.folder.variants.values() if not facts.checked)
    if facts := next(unchecked, None):
        command = f"debtgate check {audit.folder.path / facts.settings.bundle}"
        return [*lines, f"The bundle is unchecked, so its claims may be false; run: {command}"]
    return [*lines, f"Audit passed: {'; '.join(passed)}."]


def _describe_starts(audit: CampaignAudit) -> list[str]:
    """A sentence for each range of starts from which only a part was drawn."""
    drawn: dict[tuple[float, float, float], list[float]] = {}
    for row in starts_table(audit).rows:
        ends = [row["drawn_distance_low"], row["drawn_distance_high"]]
        if row["certified_only"] and row["certified_share"] < 1 and not math.isnan(ends[0]):
            asked = row["asked_distance_low"], row["asked_distance_high"], row["certified_share"]
            drawn.setdefault(asked, []).extend(ends)
    return [
        f"Starts: {math.floor(100 * share)}% of those asked for at {low:g} to {high:g} m are in "
        f"the certified set; those drawn lie at {min(ends):.1f} to {max(ends):.1f} m."
        for (low, high, share), ends in drawn.items()
    ]
