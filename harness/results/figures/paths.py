"""Paths from above, coloured by who had authority."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from controllers.geometry import Floats
from harness.results.figures import style
from harness.results.ledger import intervals
from harness.results.page import Picture
from harness.results.steps import Log
from harness.results.survey import Group, Survey

_EPISODES = 20
AUTHORITIES = {"learned": style.BLUE, "recovery": style.ORANGE}

CAPTION = (
    f"Paths as the supervisor saw them, about the goal, in each arm's first {_EPISODES} episodes."
)


def paths(name: str, survey: Survey, setups: list[list[Group]]) -> Picture:
    groups = [group for members in setups for group in members]
    arms = list(dict.fromkeys(group.arm for group in groups))
    # Arms run across and plants down, but a single arm's plants run across.
    shape = (len(setups), len(arms)) if len(arms) > 1 else (1, len(setups))
    figure = style.sheet(0.95 + shape[0] * min(6.4 / shape[1], 2.6))
    grid = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    panels = {}
    for row, members in enumerate(setups):
        for group in members:
            axes = grid[row, arms.index(group.arm)] if len(arms) > 1 else grid[0, row]
            panels[group.plant, group.variant, group.arm] = axes
            mark_goal(axes, group)
            if len(arms) == 1:
                axes.set_title(style.literal(group.setup_name, 24, 2))
        heading = style.literal(members[0].setup_name, 22, 2) + "\n"
        if row < shape[0]:
            grid[row, 0].set_ylabel((heading if shape[0] > 1 else "") + "y, m")
    for column, axes in enumerate(grid[0] if len(arms) > 1 else ()):
        axes.set_title(style.ARM_NAMES[arms[column]])
    for axes in grid[-1]:
        axes.set_xlabel("x, m")

    reach = 1.0
    for log in survey.logs(pd.concat(group.episodes.head(_EPISODES) for group in groups)):
        axes, points = panels[log.key[:3]], position(log)
        trace(axes, log, points)
        axes.plot(*points[0], "o", color=style.INK, ms=1.6, mew=0)
        handoffs = np.flatnonzero(log["event"] == "handoff")  # Recovery may turn on the spot.
        axes.plot(*points[handoffs].T, "D", color=style.RED, ms=1.6, mew=0, zorder=3)
        if log["outcome"][-1] != "goal":
            axes.plot(*points[-1], "x", color=style.INK)
        reach = float(np.abs(points[np.isfinite(points)]).max(initial=reach))
    grid[0, 0].set(xlim=(-1.05 * reach, 1.05 * reach), ylim=(-1.05 * reach, 1.05 * reach))
    handles = [Line2D([], [], color=ink, label=label) for label, ink in AUTHORITIES.items()]
    marks = ("o", style.INK, "start"), ("D", style.RED, "handoff"), ("x", style.INK, "no goal")
    handles += [Line2D([], [], ls="", marker=m, color=ink, label=text) for m, ink, text in marks]
    style.key(figure, handles)
    return style.finish(figure, name, CAPTION, groups)


def position(log: Log) -> Floats:
    """(n, 2): the path in the map's axes, with the goal as origin."""
    with np.errstate(invalid="ignore"):
        direction = log["theta"] + log["e"]
        return -np.column_stack([log["d"] * np.cos(direction), log["d"] * np.sin(direction)])


def trace(axes: Axes, log: Log, points: Floats) -> LineCollection:
    """A curve with a point for each row, coloured by authority."""
    pieces, inks = [], []
    for authority, ink in AUTHORITIES.items():
        for start, stop in zip(*intervals(log["authority"] == authority), strict=True):
            pieces.append(points[start : stop + 1])
            inks.append(ink)
    lines = LineCollection(pieces, colors=inks, linewidths=0.8, capstyle="round")
    axes.add_collection(lines, autolim=False)
    return lines


def mark_goal(axes: Axes, group: Group) -> None:
    axes.add_patch(
        Circle((0, 0), group.facts.bundle.spec.goal.d, color=style.GREEN, alpha=0.35, zorder=0)
    )
    axes.set_box_aspect(1)
