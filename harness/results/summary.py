"""The sentences that open and close a report."""

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import GuaranteeStatus, abridge_names, caveat_sentences, refuting_errors


def write_headline(survey: CampaignAudit) -> str:
    episodes = survey.episodes
    totals = {"episode": len(episodes), "sample": int(episodes["samples"].sum())}
    counts = ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in totals.items())
    return f"{survey.folder.campaign.name}: {counts}"


def write_verdict(survey: CampaignAudit) -> list[str]:
    """Whether the campaign is whole, where the assumptions stand, and how the audit came out."""
    lines = []
    finished = sum(len(group.times) for group in survey.groups)
    settings = [facts.settings for facts in survey.folder.variants.values()]
    if finished < (planned := sum(len(s.arms) * len(s.seed_list) for s in settings)):
        lines.append(f"Incomplete: {finished:,} of the {planned:,} planned episodes have finished.")
    if not survey.groups:
        return lines
    setups = survey.setups.values()
    if held := [groups[0].setup_name for groups in setups if not GuaranteeStatus.of(groups).caveat]:
        lines.append(f"On {abridge_names(held)}: the certificate's assumptions held.")
    lines += caveat_sentences(survey.groups)
    refuted: dict[str, list[str]] = {}
    for groups in setups:
        if causes := ", ".join(refuting_errors(groups)):
            refuted.setdefault(causes, []).append(groups[0].setup_name)
    lines += [
        f"On {abridge_names(names)}: refuted by {causes}." for causes, names in refuted.items()
    ]
    if survey.failures:
        return [*lines, "Audit FAILED:"]
    passed = ["the logs are consistent"]
    if any(group.arm == "gated" for group in survey.groups):
        passed.append("the gated arm has no debt violation")
    if any(True in group.held for group in survey.groups):
        passed.append("no claimed bound is broken where the assumptions held")
    return [*lines, f"Audit passed: {'; '.join(passed)}."]
