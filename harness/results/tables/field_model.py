"""Under a field bundle: whether the assumptions held, how narrowly, and where they broke."""

from collections.abc import Iterator

import pandas as pd

from controllers.field_monitor import BOUNDS
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.caveats import GuaranteeStatus
from harness.results.tables.table import (
    KEYS,
    SETUP,
    Row,
    Table,
    group_row,
    number_column,
    share_column,
    text_column,
)

_MOST_BREACHES = 20  # For each arm, plant and variant


def assumptions_table(audit: CampaignAudit) -> Table:
    columns = (
        *KEYS,
        share_column("Assumptions\nheld", "episodes_held", "episodes"),
        share_column("Goal, where\nthey held", "goal_where_held", "episodes_held"),
        number_column("Median\ntime, s", "time_median", ".1f"),
        number_column("Policy in\ncontrol, %", "learned_share", ".0f", 100),
        number_column("Bounds used, %\nmedian", "bounds_used_median", ".0f", 100),
        number_column("max", "bounds_used_max", ".0f", 100),
    )
    notes = [
        "The log decides these assumptions exactly. Where they held, the certificate covers the "
        "episode, and its goal is reached by the estimated pose. The bounds used are the least "
        "share of all the bounds together that covers an episode."
    ]
    rows = [_assumptions(group) for group in _field_groups(audit)]
    return Table("field_assumptions", "Field model: assumptions", rows, columns, notes)


def _assumptions(group: EpisodeGroup) -> Row:
    episodes, commands = group.episodes, group.total("samples") - len(group.episodes)
    held, used = episodes[episodes["assumptions_held"]], episodes["bounds_used"]
    row: Row = {"episodes": len(episodes), "episodes_held": len(held)}
    row["goal_where_held"] = int((held["outcome"] == "goal").sum())
    row["time_median"] = float(episodes["time_to_goal"].median())
    row["learned_share"] = 1 - group.total("recovery_samples") / commands if commands else None
    row["bounds_used_median"] = float(used.quantile(0.5, interpolation="higher"))
    return group_row(group, row | {"bounds_used_max": float(used.max())})


def bounds_used_table(audit: CampaignAudit) -> Table:
    rows = []
    for (plant, variant), groups in audit.setups.items():
        if groups[0].facts.bundle.spec.field:
            episodes = pd.concat([group.episodes for group in groups])
            row: Row = {name: float(episodes[f"used_{name}"].max()) for name in BOUNDS}
            standing = GuaranteeStatus.of(groups).columns()
            rows.append({"plant": plant, "variant": variant} | row | standing)
    columns = (*SETUP, *(number_column(n.replace("_", "\n"), n, ".0f", 100) for n in BOUNDS))
    notes = [
        "The most of each bound, in percent, that any episode needed while the other bounds stayed "
        "as they are. At 0 the others were enough; at inf, raising this one alone would not do."
    ]
    return Table("field_bounds", "Field model: use of each bound", rows, columns, notes)


def breaches_table(audit: CampaignAudit) -> Table:
    rows = [row for group in _field_groups(audit) for row in _breaches(group)]
    columns = (
        *KEYS,
        text_column("Seed", "seed"),
        number_column("Sample", "sample"),
        number_column("Time, s", "t", ".2f"),
        number_column("x, m", "x", "z.2f"),
        number_column("y, m", "y", "z.2f"),
        text_column("Cause", "cause"),
    )
    notes = [
        "The first sample that the bounds cannot explain, and its seen position from the goal. "
        f"The first {_MOST_BREACHES} episodes of each arm are listed; episodes.parquet has all."
    ]
    return Table("field_breaches", "Field model: where the assumptions broke", rows, columns, notes)


def _breaches(group: EpisodeGroup) -> Iterator[Row]:
    broken = group.episodes.dropna(subset="breach_sample")[:_MOST_BREACHES]
    period = group.facts.bundle.spec.model.sample_period
    for episode in broken.itertuples():
        sample = int(episode.breach_sample)
        row: Row = {"seed": episode.seed, "attempt": episode.attempt}
        row |= {"sample": sample, "t": sample * period, "x": episode.breach_x}
        cause, *_ = episode.refuted_by.split(", ")
        yield group_row(group, row | {"y": episode.breach_y, "cause": cause})


def _field_groups(audit: CampaignAudit) -> list[EpisodeGroup]:
    return [group for group in audit.groups if group.facts.bundle.spec.field]
