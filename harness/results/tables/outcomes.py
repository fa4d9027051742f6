"""How episodes ended, and how long they took."""

import math

import numpy as np

from harness.results.statistics import wilson
from harness.results.steps import OUTCOMES
from harness.results.survey import Group, Survey
from harness.results.tables import published
from harness.results.tables.table import KEYS, Row, Table, about, interval, label, number, share


def outcomes(survey: Survey) -> Table:
    rows = [_outcomes(group) for group in survey.groups]
    seen = [name for name in OUTCOMES[1:] if any(row[name] for row in rows)]
    columns = (
        *KEYS,
        share("Goal", "goal", "episodes"),
        interval("Goal rate, %\n95% CI", "goal_low", "goal_high", ".1f", 100),
        *(number(name.capitalize(), name) for name in seen),
        number("Time to goal, s\nmedian", "time_median", ".1f"),
        interval("quartiles", "time_q1", "time_q3", ".1f"),
        share("Published\ngoal", "published_goal", "published_episodes"),
    )
    notes = ["Wilson intervals. Times are of the episodes that reached the goal."]
    if any(map(published.comparable, survey.groups)):
        notes.append(published.NOTE)
    return Table("outcomes", "Outcomes", rows, columns, notes)


def _outcomes(group: Group) -> Row:
    counts, episodes = group.episodes["outcome"].value_counts(), len(group.episodes)
    row: Row = {"episodes": episodes} | {name: int(counts.get(name, 0)) for name in OUTCOMES}
    row["goal_rate"] = row["goal"] / episodes
    row["goal_low"], row["goal_high"] = wilson(row["goal"], episodes)
    times = group.episodes["time_to_goal"].dropna().to_numpy()
    quartiles = np.percentile(times, (25, 50, 75)).tolist() if len(times) else [math.nan] * 3
    row["time_q1"], row["time_median"], row["time_q3"] = quartiles
    row["time_mean"] = float(times.mean()) if len(times) else math.nan
    return about(group, row | published.beside(group, "goal", "episodes"))


def stops(survey: Survey) -> Table:
    rows = []
    for group in survey.groups:
        stopped = group.episodes[group.episodes["outcome"] != "goal"]
        for (outcome, reason), alike in stopped.groupby(["outcome", "reason"]):
            found = {"outcome": outcome, "reason": reason, "episodes": len(alike)}
            rows.append(about(group, found | {"first_seed": int(alike["seed"].iloc[0])}))
    columns = (
        *KEYS,
        label("Outcome", "outcome"),
        number("Episodes", "episodes"),
        number("First\nseed", "first_seed", "d"),
        label("Reason", "reason"),
    )
    return Table("stops", "Episodes that did not reach the goal", rows, columns)
