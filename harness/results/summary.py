"""The sentences that open and close a report."""

from harness.results.standing import Standing, caveats, listed, refutations
from harness.results.survey import Survey


def headline(survey: Survey) -> str:
    episodes = survey.episodes
    totals = {"episode": len(episodes), "sample": int(episodes["samples"].sum())}
    counts = ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in totals.items())
    return f"{survey.folder.campaign.name}: {counts}"


def verdict(survey: Survey) -> list[str]:
    """Whether the campaign is whole, where the assumptions stand, and how the audit came out."""
    lines = []
    finished = sum(len(group.times) for group in survey.groups)
    settings = [facts.settings for facts in survey.folder.variants.values()]
    if finished < (planned := sum(len(s.arms) * len(s.seed_list) for s in settings)):
        lines.append(f"Incomplete: {finished:,} of the {planned:,} planned episodes have finished.")
    if not survey.groups:
        return lines
    setups = survey.setups.values()
    if held := [groups[0].setup_name for groups in setups if not Standing.of(groups).caveat]:
        lines.append(f"On {listed(held)}: the certificate's assumptions held.")
    lines += caveats(survey.groups)
    refuted: dict[str, list[str]] = {}
    for groups in setups:
        if causes := ", ".join(refutations(groups)):
            refuted.setdefault(causes, []).append(groups[0].setup_name)
    lines += [f"On {listed(names)}: refuted by {causes}." for causes, names in refuted.items()]
    if survey.failures:
        return [*lines, "Audit FAILED:"]
    passed = ["the logs are consistent"]
    if any(group.arm == "gated" for group in survey.groups):
        passed.append("the gated arm has no debt violation")
    if any(True in group.held for group in survey.groups):
        passed.append("no claimed bound is broken where the assumptions held")
    return [*lines, f"Audit passed: {'; '.join(passed)}."]
