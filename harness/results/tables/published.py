"""The counts that the paper reports for its own experiments. None of them was measured here."""

from functools import cache

from controllers import arms
from controllers.base.config import parse_table, parse_toml
from controllers.base.shipped import EXPERIMENTS
from controllers.base.textfiles import read_text
from controllers.bundle import load_bundle
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.vehicles import EMULATED
from harness.campaign_file import Campaign
from harness.logfiles.folder import VariantFacts
from harness.results.tables.table import Row, Table, number_column, share_column, text_column

CITATION = (
    "Shahna, Kim and Mattila, Reversible Simplex Supervision with Post-Action Debt Accounting "
    "for Goal-Reaching RL"
)
NOTE = "Published: the paper's own count, with its own parameters and stopping rules."

_SIMULATED: dict[str, Row] = {
    arms.POLICY.name: {"episodes": 20, "goal": 20},
    arms.GRAC.name: {"episodes": 20, "goal": 20},
    arms.IRREVERSIBLE.name: {"episodes": 20, "goal": 0},
    arms.UNGATED.name: {"episodes": 20, "goal": 18, "reentries": 796, "debt_violations": 742},
    arms.GATED.name: {"episodes": 20, "goal": 20, "reentries": 320, "debt_violations": 0},
}
FIELD: Row = {"trials": 24, "recoveries": 8, "reentries": 8}
FIELD_NOTE = (
    "Published: the paper's 6000 kg robot, on asphalt and soft terrain; it gives no count of goals."
)
_FIELD_MASS = 6000.0  # kg


def is_comparable(group: EpisodeGroup) -> bool:
    """Whether a group repeats the paper's simulation: the shipped ablation, on the exact model."""
    return group.arm in _SIMULATED and group.facts.exact and _follows(group.facts, "ablation")


def rehearses_trials(audit: CampaignAudit) -> bool:
    """Whether a campaign is the shipped rehearsal of the paper's trials, with its 6000 kg robot."""
    name = "field-rehearsal"
    return audit.folder.campaign.name == name and {True} == {
        _follows(group.facts, name)
        and group.vehicles == {EMULATED}
        and group.facts.settings.options.get("robot", {}).get("mass") == _FIELD_MASS
        for group in audit.groups
    }


def _follows(facts: VariantFacts, campaign: str) -> bool:
    """Whether a variant has a shipped campaign's bundle, starts and disturbance, and no sweep."""
    shipped, digest = _shipped(campaign)
    ours = facts.settings
    return (
        facts.bundle.digest == digest
        and (ours.starts, ours.disturbance) == (shipped.starts, shipped.disturbance)
        and not (facts.overridden or facts.sweep or ours.trial.goal)
    )


@cache
def _shipped(name: str) -> tuple[Campaign, str]:
    """A shipped campaign and the hash of its bundle, whatever lies in the working folder."""
    path = EXPERIMENTS / "campaigns" / f"{name}.toml"
    campaign = parse_table(Campaign, parse_toml(read_text(path), path), path)
    return campaign, load_bundle(campaign.bundle, EXPERIMENTS / "bundles").digest


def counts_for(group: EpisodeGroup, *names: str) -> Row:
    """The paper's counts for this arm, where they are comparable."""
    counts = _SIMULATED[group.arm] if is_comparable(group) else {}
    return {f"published_{name}": counts[name] for name in names if name in counts}


def published_table(audit: CampaignAudit) -> Table:
    """All of the paper's counts, in a campaign that repeats one of its experiments."""
    rows = [{"experiment": "simulation", "arm": arm} | row for arm, row in _SIMULATED.items()]
    field = {"episodes" if name == "trials" else name: count for name, count in FIELD.items()}
    rows.append({"experiment": "6000 kg robot", "arm": arms.GATED.name} | field)
    columns = (
        text_column("Experiment", "experiment"),
        text_column("Arm", "arm"),
        number_column("Episodes", "episodes"),
        number_column("Goal", "goal"),
        number_column("Recoveries", "recoveries"),
        number_column("Re-entries", "reentries"),
        share_column("Debt\nviolations", "debt_violations", "reentries"),
    )
    notes = [f"Published in: {CITATION}. An empty cell is a count that it does not give."]
    applies = any(map(is_comparable, audit.groups)) or rehearses_trials(audit)
    rows = [row | {"source": "published"} for row in rows if applies]
    return Table("published", "Published counts", rows, columns, notes, measured=False)
