"""Sweep curves: goal rate, time, violations and residuals along one swept key."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from controllers.arms import ARMS
from harness.audit.campaign import EpisodeGroup
from harness.audit.caveats import GuaranteeStatus
from harness.audit.statistics import wilson_interval
from harness.results.figures import style
from harness.results.page import Picture

Setups = list[list[EpisodeGroup]]

_MOST_LINES = 12
_TITLES = (
    "(a) Goal rate, %",
    "(b) Time to goal, s",
    "(c) Debt violations\nper episode",
    "(d) Samples inside\nthe bounds, %",
)
CAPTION = (
    "Bars are 95% Wilson intervals in (a) and quartiles about the median in (b). A hollow marker "
    "is a point where the certificate's assumptions are not known to hold, or the run is "
    "uncertified."
)


def sweep_lines(family: Setups) -> list[tuple[str, Setups]]:
    """For each swept key, each line of points along which only that key changes.

    A grid with very many lines keeps those through its first point.
    """
    lines: dict[tuple[str, str], Setups] = {}
    for key in family[0][0].facts.sweep:
        for groups in family:
            others = repr({**groups[0].facts.sweep, key: None})
            lines.setdefault((key, others), []).append(groups)
    found = [(key, points) for (key, _), points in lines.items() if len(points) > 1]
    few = len(found) <= _MOST_LINES
    return [(key, points) for key, points in found if few or points[0] is family[0]]


def draw_sweep(name: str, key: str, points: Setups) -> Picture:
    values = [groups[0].facts.sweep[key] for groups in points]
    numeric = all(type(value) in (int, float) for value in values)
    places = np.array(values, float) if numeric else np.arange(len(values), dtype=float)
    figure = style.new_sheet(2.3 if numeric else 2.7)
    panels = figure.subplots(1, len(_TITLES), sharex=True)
    arms = list(dict.fromkeys(group.arm for groups in points for group in groups))
    handles = []
    for number, arm in enumerate(arms):
        found = [(places[n], g) for n in places.argsort() for g in points[n] if g.arm == arm]
        x = np.array([place for place, _ in found])
        x += 0.012 * np.ptp(places) * (number - (len(arms) - 1) / 2)  # so that arms show apart
        measures = np.array([_measures(group) for _, group in found])
        solid = np.array([not GuaranteeStatus.of([group]).caveat for _, group in found])
        look: dict[str, Any] = {
            "color": style.arm_colour(arm),
            "marker": style.MARKERS[number % len(style.MARKERS)],
        }
        for axes, (y, low, high) in zip(panels, measures.transpose(1, 2, 0), strict=True):
            axes.vlines(x, low, high, look["color"], lw=0.6, alpha=0.6)
            axes.plot(x, y, ls="-" if numeric else "", mfc="w", **look)
            axes.plot(x[solid], y[solid], ls="", **look)
        handles.append(Line2D([], [], label=ARMS[arm].title, **look))
    for axes, title in zip(panels, _TITLES, strict=True):
        top = 100 if title.endswith("%") else max(axes.get_ylim()[1], 1)
        axes.set(title=title, xlabel=style.literal_text(key, 24, 2), ylim=(-0.04 * top, 1.04 * top))
        if not numeric:
            names = [style.literal_text(str(value), 16) for value in values]
            axes.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor")
    groups = [group for members in points for group in members]
    if GuaranteeStatus.of(groups).caveat:
        hollow: dict[str, Any] = {"color": style.INK, "marker": "o", "mfc": "w", "ls": ""}
        handles.append(Line2D([], [], label="hollow: see the caveat below", **hollow))
    style.add_legend(figure, handles)
    fixed = "".join(f", {k}={value}" for k, value in groups[0].facts.sweep.items() if k != key)
    return style.render_figure(
        figure, name, CAPTION, groups, f"Plant: {groups[0].family}, along {key}{fixed}"
    )


def _measures(group: EpisodeGroup) -> list[list[float]]:
    """For each panel: the value, and the ends of its bar."""
    episodes = len(group.episodes)
    goals = int((group.episodes["outcome"] == "goal").sum())
    return [
        [100 * share for share in (goals / episodes, *wilson_interval(goals, episodes))],
        group.episodes["time_to_goal"].quantile([0.5, 0.25, 0.75]).tolist(),
        [group.total("debt_violations") / episodes, np.nan, np.nan],
        [100 * group.inside_share, np.nan, np.nan],
    ]
