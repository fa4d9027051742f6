"""Field trials by terrain, as the paper reports them, and their timing."""

from datetime import UTC, datetime

from controllers.arms import GATED
from harness.audit.campaign import CampaignAudit, EpisodeGroup, pool_errors
from harness.audit.caveats import GuaranteeStatus
from harness.audit.episode import TIMES
from harness.audit.vehicles import EMULATED, NOT_RECORDED, SIMULATED
from harness.results.tables import published
from harness.results.tables.table import (
    SETUP,
    Row,
    Table,
    group_row,
    number_column,
    share_column,
    text_column,
)

_NOTED = ("seed", "attempt", "outcome", "reason", "operator", "notes")
_COUNTS = ("recoveries", "reentries", "debt_violations")


def field_trials(audit: CampaignAudit) -> Table:
    """Plants behind a link, and any that has a trial plan."""
    vehicles: dict[tuple[str, str, str], dict[str, list[EpisodeGroup]]] = {}
    for group in audit.groups:
        facts = group.facts
        if facts.trial or facts.physical or "pose_age" in group.sizes:
            key = group.plant, _vehicle(group), group.arm
            terrain = facts.trial.get("terrain") or group.variant or "not stated"
            vehicles.setdefault(key, {}).setdefault(terrain, []).append(group)
    rows = []
    for (plant, vehicle, arm), terrains in vehicles.items():
        pools = list(terrains.items())
        if len(pools) > 1:
            pools.append(("all", [group for _, groups in pools for group in groups]))
        for terrain, groups in pools:
            keys = {"plant": plant, "vehicle": vehicle, "terrain": terrain, "arm": arm}
            rows.append(keys | _trial_counts(groups) | GuaranteeStatus.of(groups).columns())
    notes = ["Every attempt counts as a trial."]
    if published.rehearses_trials(audit):
        keys = {"plant": "published", "vehicle": "real", "terrain": "all", "arm": GATED.name}
        rows.append(keys | published.FIELD)
        notes.append(published.FIELD_NOTE)
    columns = (
        SETUP[0],
        *(text_column(name.capitalize(), name) for name in ("vehicle", "terrain", "arm")),
        number_column("Trials", "trials"),
        number_column("Goals", "goals"),
        number_column("Recoveries", "recoveries"),
        number_column("Completed\nre-entries", "reentries"),
        number_column("Debt\nviolations", "debt_violations"),
    )
    return Table("field_trials", "Trials by terrain", rows, columns, notes)


def _vehicle(group: EpisodeGroup) -> str:
    kinds = {SIMULATED if kind == EMULATED else kind for kind in group.vehicles - {NOT_RECORDED}}
    return " and ".join(sorted(kinds)) or NOT_RECORDED


def _trial_counts(groups: list[EpisodeGroup]) -> Row:
    row = {"trials": sum(len(group.episodes) for group in groups)}
    row["goals"] = sum(int((group.episodes["outcome"] == "goal").sum()) for group in groups)
    return row | {name: sum(group.total(name) for group in groups) for name in _COUNTS}


def trial_log(audit: CampaignAudit) -> Table:
    """Each trial that ran on the wall clock, with the operator's notes."""
    rows = []
    for group in audit.groups:
        plan = {name: group.facts.trial.get(name, "") for name in ("terrain", "site")}
        for trial in group.episodes.dropna(subset="wall_time").to_dict("records"):
            began = datetime.fromtimestamp(trial["wall_time"], UTC).isoformat(timespec="seconds")
            rows.append(group_row(group, {"began": began} | plan | {n: trial[n] for n in _NOTED}))
    columns = (
        text_column("Began", "began"),
        *(text_column(name.capitalize(), name) for name in ("terrain", "site", "arm", *_NOTED)),
    )
    rows.sort(key=lambda row: row["began"])
    return Table("trial_log", "Trial log", rows, columns)


def timing_table(audit: CampaignAudit) -> Table:
    rows, lockstep = [], False
    for (plant, variant), groups in audit.setups.items():
        found = pool_errors(groups)
        row: Row = {}
        for name in filter(found.__contains__, TIMES):
            row |= {f"{name}_p{rank}": found[name].percentile(rank) for rank in (50, 99)}
            row[f"{name}_max"] = found[name].largest
        if any(group.episodes["missed_deadlines"].notna().any() for group in groups):
            row["missed_deadlines"] = sum(group.total("missed_deadlines") for group in groups)
        if row:
            row["commands"] = sum(group.total("samples") - len(group.episodes) for group in groups)
            lockstep |= (simulated := groups[0].facts.repeatable)
            keys = {"plant": plant, "variant": variant}
            keys["clock"] = "simulated" if simulated else "wall"
            rows.append(keys | row | GuaranteeStatus.of(groups).columns())
    columns = [*SETUP, text_column("Clock", "clock")]
    for name, words in TIMES.items():
        columns.append(
            number_column(f"{words.capitalize()}, ms\n99th pct.", f"{name}_p99", "g", 1e3)
        )
        columns.append(number_column("max", f"{name}_max", "g", 1e3))
    columns.append(share_column("Deadlines\nmissed", "missed_deadlines", "commands"))
    notes = ["Times on a simulated clock say nothing of real-time behaviour."] * lockstep
    return Table("timing", "Timing", rows, columns, notes)
