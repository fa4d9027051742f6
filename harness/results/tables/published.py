"""The counts that the paper reports for its own experiments. None of them was measured here."""

from harness.audit.campaign import EpisodeGroup
from harness.results.tables.table import Row, Table, number_column, share_column, text_column

CITATION = (
    "Shahna, Kim and Mattila, Reversible Simplex Supervision with Post-Action Debt Accounting "
    "for Goal-Reaching RL"
)
NOTE = "Published: the paper's own count, with its own parameters and stopping rules."

_SIMULATED: dict[str, Row] = {
    "policy": {"episodes": 20, "goal": 20},
    "grac": {"episodes": 20, "goal": 20},
    "irreversible": {"episodes": 20, "goal": 0},
    "ungated": {"episodes": 20, "goal": 18, "reentries": 796, "debt_violations": 742},
    "gated": {"episodes": 20, "goal": 20, "reentries": 320, "debt_violations": 0},
}
FIELD: Row = {"trials": 24, "recoveries": 8, "reentries": 8}


def is_comparable(group: EpisodeGroup) -> bool:
    """Whether a group is like the paper's simulations: its model, and not a point of a sweep."""
    return group.facts.exact and group.facts.certified and not group.facts.sweep


def counts_for(group: EpisodeGroup, *names: str) -> Row:
    """The paper's counts for this arm, where they are comparable."""
    counts = _SIMULATED[group.arm] if is_comparable(group) else {}
    return {f"published_{name}": counts[name] for name in names if name in counts}


def published_table() -> Table:
    rows = [{"experiment": "simulation", "arm": arm} | row for arm, row in _SIMULATED.items()]
    field = {"episodes" if name == "trials" else name: count for name, count in FIELD.items()}
    rows.append({"experiment": "6000 kg robot", "arm": "gated"} | field)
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
    rows = [row | {"source": "published"} for row in rows]
    return Table("published", "Published counts", rows, columns, notes, lambda _: False)
