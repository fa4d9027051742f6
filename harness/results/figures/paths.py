"""Paths from above, coloured by who had authority."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from controllers.arms import ARMS
from controllers.base.arrays import Floats
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.switching import true_intervals
from harness.logfiles.step_reader import EpisodeLog
from harness.results.figures import style
from harness.results.page import Picture

_EPISODES = 20
AUTHORITIES = {"learned": style.BLUE, "recovery": style.ORANGE}
GOAL = f"{style.GREEN}59"  # A third opaque.

CAPTION = (
    f"Paths as the supervisor saw them, about the goal, in each arm's first {_EPISODES} episodes."
)


def draw_paths(name: str, audit: CampaignAudit, setups: list[list[EpisodeGroup]]) -> Picture:
    groups = [group for members in setups for group in members]
    arms = list(dict.fromkeys(group.arm for group in groups))
    titles = [style.short_name(members[0], 18, 2) for members in setups]
    headings = [titles, [ARMS[arm].title for arm in arms]]
    if turned := len(setups) > len(arms):  # Whichever are more run across.
        headings.reverse()
    down, across = headings
    side = min(6.2 / len(across), 2.4)  # inches
    figure = style.new_sheet(0.95 + len(down) * side)
    grid = figure.subplots(len(down), len(across), sharex=True, sharey=True, squeeze=False)
    panels = {}
    for number, members in enumerate(setups):
        for group in members:
            axes = (grid.T if turned else grid)[number, arms.index(group.arm)]
            panels[group.plant, group.variant, group.arm] = axes
            mark_goal(axes, group)
    for axes, heading in zip(grid[:, 0], down, strict=True):
        axes.set_ylabel(f"{heading}\ny, m" if turned or len(down) > 1 else "y, m")
    for axes, heading in zip(grid[0], across, strict=True):
        axes.set_title(heading)
    for axes in grid[-1]:
        axes.set_xlabel("x, m")

    reach = 1.0
    for log in audit.logs(pd.concat(group.episodes.head(_EPISODES) for group in groups)):
        axes, points = panels[log.key.group], path_positions(log)
        plot_by_authority(axes, log, points)
        axes.plot(*points[0], "o", color=style.INK, ms=1.4 * side, mew=0)
        handoffs = np.flatnonzero(log["event"] == "handoff")  # Recovery may turn on the spot.
        axes.plot(*points[handoffs].T, "D", color=style.RED, ms=1.4 * side, mew=0, zorder=3)
        if log["outcome"][-1] != "goal":
            axes.plot(*points[-1], "x", color=style.INK)
        reach = float(np.abs(points[np.isfinite(points)]).max(initial=reach))
    grid[0, 0].set(xlim=(-1.05 * reach, 1.05 * reach), ylim=(-1.05 * reach, 1.05 * reach))
    handles = [Line2D([], [], color=ink, label=label) for label, ink in AUTHORITIES.items()]
    marks = ("o", style.INK, "start"), ("D", style.RED, "handoff"), ("x", style.INK, "ended short")
    handles += [Line2D([], [], ls="", marker=m, color=ink, label=text) for m, ink, text in marks]
    style.add_legend(figure, [*handles, style.legend_patch(GOAL, "goal")])
    return style.render_figure(figure, name, CAPTION, groups)


def path_positions(log: EpisodeLog) -> Floats:
    """(n, 2): the path in the map's axes, with the goal as origin."""
    with np.errstate(invalid="ignore"):
        direction = log["theta"] + log["e"]
        return -np.column_stack([log["d"] * np.cos(direction), log["d"] * np.sin(direction)])


def plot_by_authority(axes: Axes, log: EpisodeLog, points: Floats) -> LineCollection:
    """A curve with a point for each row, coloured by authority."""
    pieces, inks = [], []
    for authority, ink in AUTHORITIES.items():
        for start, stop in zip(*true_intervals(log["authority"] == authority), strict=True):
            pieces.append(points[start : stop + 1])
            inks.append(ink)
    lines = LineCollection(pieces, colors=inks, linewidths=0.8, capstyle="round")
    axes.add_collection(lines, autolim=False)
    return lines


def mark_goal(axes: Axes, group: EpisodeGroup) -> None:
    axes.add_patch(Circle((0, 0), group.facts.bundle.spec.goal.d, color=GOAL, zorder=0))
    axes.set_box_aspect(1)
