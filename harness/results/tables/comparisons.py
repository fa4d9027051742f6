"""Paired differences, with the episode as the unit: arm against arm, and plant against plant."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from controllers.arms import ARMS, arm_order
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.statistics import mcnemar_p_value, mean_interval, paired_proportions
from harness.results.tables.model import INSIDE
from harness.results.tables.table import (
    KEYS,
    SETUP,
    Column,
    Row,
    Table,
    flag_column,
    group_row,
    interval_column,
    number_column,
    share_column,
    text_column,
)

_ALL_PAIRS = 4  # With more plants and variants than this, each meets only its baseline.

_DIFFERENCES = (
    number_column("Pairs", "pairs"),
    number_column("Goal rate, %\ndifference", "goal_difference", "+z.0f", 100),
    interval_column("95% CI", "goal_low", "goal_high", "+z.0f", 100),
    number_column("Time, s\ndifference", "time_difference", "+z.1f"),
    interval_column("95% CI", "time_low", "time_high", "+z.1f"),
)
_METHOD = (
    "The first minus the second, paired by seed. Newcombe's interval for the goal rate; the mean "
    "time, with Student's interval, over the seeds on which both reached the goal."
)
_UNMATCHED = "Not matched: the two did not share starts and disturbances, only seed numbers."


def paired_arms(audit: CampaignAudit) -> Table:
    rows = []
    for groups in audit.setups.values():
        ordered = sorted(groups, key=lambda group: -arm_order(group.arm))
        for first, second in combinations(ordered, 2):
            rows += _paired_rows(first, second, {"against": second.arm}, first.facts.matched)
    return Table(
        "paired_arms",
        "Arm against arm",
        rows,
        (
            *SETUP,
            text_column("Arm", "arm"),
            text_column("Against", "against"),
            *_DIFFERENCES,
            _matched_column(rows),
        ),
        _notes(rows),
    )


def side_by_side(audit: CampaignAudit) -> Table:
    """Each arm that ran on several kinds of plant, on the seeds that all of them finished."""
    rows = []
    for arm in reversed(ARMS):
        groups = [group for group in audit.groups if group.arm == arm and len(group.times)]
        if len({group.plant for group in groups}) > 1:
            seeds = set.intersection(*(set(group.times.index) for group in groups))
            rows += [_shared_seeds_row(group, groups[0], seeds) for group in groups if seeds]
    columns = (
        *KEYS,
        share_column("Goal", "goal", "seeds"),
        number_column("Median\ntime, s", "time_median", ".1f"),
        number_column("Re-entries", "reentries"),
        number_column("Debt\nviolations", "debt_violations"),
        INSIDE,
        _matched_column(rows),
    )
    notes = ["On the seeds that every plant finished, each in its last attempt.", *_notes(rows)[1:]]
    return Table(
        "side_by_side",
        "Plants side by side",
        rows,
        columns,
        notes,
    )


def _shared_seeds_row(group: EpisodeGroup, first: EpisodeGroup, seeds: set[int]) -> Row:
    episodes = group.finished[group.finished["seed"].isin(seeds)]
    times, edges = episodes["time_to_goal"].dropna(), int(episodes["edges"].sum())
    row: Row = {"matched": seeds_match(group, first), "seeds": len(seeds), "goal": len(times)}
    row["time_median"] = float(times.median())
    row |= {n: int(episodes[n].sum()) for n in ("handoffs", "reentries", "debt_violations")}
    row["inside_share"] = int(episodes["edges_inside"].sum()) / edges if edges else np.nan
    return group_row(group, row)


def paired_plants(audit: CampaignAudit) -> Table:
    rows = []
    for first, second in plant_pairs(audit):
        against = {"against_plant": second.plant, "against_variant": second.variant}
        rows += _paired_rows(first, second, against, seeds_match(first, second))
    other = Column(
        "Against",
        lambda row: f"{row['against_plant']} {row['against_variant']}".strip(),
        numeric=False,
        label=True,
    )
    columns = (*SETUP, other, text_column("Arm", "arm"), *_DIFFERENCES, _matched_column(rows))
    return Table(
        "paired_plants",
        "Plant against plant" if len({p for p, _ in audit.setups}) > 1 else "Variant by variant",
        rows,
        columns,
        _notes(rows),
    )


def plant_pairs(audit: CampaignAudit) -> Iterator[tuple[EpisodeGroup, EpisodeGroup]]:
    """Each group with the same arm on earlier plants or variants.

    A large campaign has one baseline for each: the first at the same sweep point, else the first.
    """
    setups = list(audit.setups.values())
    for position, groups in enumerate(setups):
        earlier = setups[:position]
        if len(setups) > _ALL_PAIRS:
            alike = [other for other in earlier if other[0].facts.sweep == groups[0].facts.sweep]
            earlier = (alike or earlier)[:1]
        for others in earlier:
            yield from ((a, b) for a in groups for b in others if a.arm == b.arm)


def seeds_match(first: EpisodeGroup, second: EpisodeGroup) -> bool:
    """Whether a seed means the same start and disturbance in both. Its size may be swept."""
    a, b = first.facts, second.facts
    size = {"scale", "bound"}
    return (
        a.matched
        and b.matched
        and a.settings.starts == b.settings.starts
        and a.settings.trial.goal == b.settings.trial.goal
        and a.settings.disturbance.model_dump(exclude=size)
        == b.settings.disturbance.model_dump(exclude=size)
    )


def paired_times(first: EpisodeGroup, second: EpisodeGroup) -> pd.DataFrame:
    """Time to goal on the seeds that both finished, from each one's last attempt; NaN for none."""
    return pd.concat([first.times, second.times], axis=1, join="inner", keys=["first", "second"])


def _paired_rows(
    first: EpisodeGroup, second: EpisodeGroup, against: Row, is_matched: bool
) -> list[Row]:
    times = paired_times(first, second).to_numpy()
    if not len(times):
        return []
    a, b = ~np.isnan(times.T)
    both, only_first, only_second, neither = (
        int(flags.sum()) for flags in (a & b, a & ~b, ~a & b, ~a & ~b)
    )
    row = against | {"matched": is_matched, "pairs": len(times), "both_goal": both}
    row |= {"only_first_goal": only_first, "only_second_goal": only_second}
    row["goal_difference"] = (only_first - only_second) / len(times)
    row["goal_low"], row["goal_high"] = paired_proportions(both, only_first, only_second, neither)
    row["mcnemar_p"] = mcnemar_p_value(only_first, only_second)
    differences = (times[:, 0] - times[:, 1])[a & b]
    row["time_difference"], row["time_low"], row["time_high"] = mean_interval(differences)
    return [group_row(first, row, second)]


def _matched_column(rows: list[Row]) -> Column:
    return flag_column("Matched", "matched", rows, no="not matched")


def _notes(rows: list[Row]) -> list[str]:
    return [_METHOD] if all(row["matched"] for row in rows) else [_METHOD, _UNMATCHED]
