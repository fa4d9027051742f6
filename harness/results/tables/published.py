"""The counts that the paper reports for its own experiments. None of them was measured here."""

from harness.results.survey import Group
from harness.results.tables.table import Row, Table, label, number, share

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


def comparable(group: Group) -> bool:
    """Whether a group is like the paper's simulations: its model, and not a point of a sweep."""
    return group.facts.exact and group.facts.certified and not group.facts.sweep


def beside(group: Group, *names: str) -> Row:
    """The paper's counts for this arm, where they are comparable."""
    counts = _SIMULATED[group.arm] if comparable(group) else {}
    return {f"published_{name}": counts[name] for name in names if name in counts}


def table() -> Table:
    rows = [{"experiment": "simulation", "arm": arm} | row for arm, row in _SIMULATED.items()]
    field = {"episodes" if name == "trials" else name: count for name, count in FIELD.items()}
    rows.append({"experiment": "6000 kg robot", "arm": "gated"} | field)
    columns = (
        label("Experiment", "experiment"),
        label("Arm", "arm"),
        number("Episodes", "episodes"),
        number("Goal", "goal"),
        number("Recoveries", "recoveries"),
        number("Re-entries", "reentries"),
        share("Debt\nviolations", "debt_violations", "reentries"),
    )
    notes = [f"Published in: {CITATION}. An empty cell is a count that it does not give."]
    rows = [row | {"source": "published"} for row in rows]
    return Table("published", "Published counts", rows, columns, notes, lambda _: False)
