"""Plant against plant on the same seeds, and their residuals against the certified bounds."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from controllers.arms import ARMS
from harness.audit.campaign import CampaignAudit, EpisodeGroup, pool_errors
from harness.audit.residuals import ERRORS, allowed_errors
from harness.audit.statistics import SizeHistogram
from harness.results.figures import style
from harness.results.figures.paths import mark_goal, path_positions
from harness.results.page import Picture
from harness.results.tables.comparisons import paired_times, seeds_match
from harness.results.tables.model import floored_percent

PLANTS = (
    "(a) Median time to goal and its quartiles; (b) each seed's time against the first plant's, "
    "where both reached the goal; (c) the paths of the first seed that they share."
)
MODEL = (
    "The share of samples, over all arms, whose error is larger than each value. Anything to the "
    "right of a dashed line refutes the certificate's assumptions. The legend gives the share "
    "with both residuals inside their bounds."
)
_ERRORS = {
    "delta_v": r"$|\delta_v|$, m/s²",
    "delta_omega": r"$|\delta_\omega|$, rad/s²",
    "lateral_slip": "sideways speed, m/s",
    "wheel_spin": "rim less ground speed, m/s",
}
_BOUND: dict[str, Any] = {"color": style.INK, "lw": 0.7, "dashes": (4, 2)}


def draw_plant_comparison(
    name: str, audit: CampaignAudit, setups: list[list[EpisodeGroup]], arm: str
) -> Picture:
    """Every one of the `setups` has the arm."""
    figure = style.new_sheet(2.6)
    medians, seeds, above = figure.subplots(1, 3, width_ratios=(1.25, 1, 1))
    arms = list(dict.fromkeys(group.arm for members in setups for group in members))
    chosen = [group for members in setups for group in members if group.arm == arm]
    handles, longest, first = [], 1.0, chosen[0]
    for number, (members, group) in enumerate(zip(setups, chosen, strict=True)):
        ink, marker = style.SERIES[number], style.MARKERS[number]
        for member in members:
            low, median, high = member.episodes["time_to_goal"].quantile([0.25, 0.5, 0.75])
            row = arms.index(member.arm) + 0.6 * ((number + 0.5) / len(setups) - 0.5)
            medians.plot([low, high], [row, row], color=ink)
            medians.plot(median, row, marker, color=ink)
        label = style.literal_text(group.setup_name)
        if number:
            times = paired_times(first, group).dropna().to_numpy()
            seeds.plot(*times.T, marker, color=ink, mfc="none")
            longest = times.max(initial=longest)
            label += "" if seeds_match(first, group) else " (not matched)"
        handles.append(Line2D([], [], color=ink, marker=marker, label=label))
    medians.set_yticks(range(len(arms)), [ARMS[each].title for each in arms])
    medians.set(title="(a) Time to goal", xlabel="seconds", xlim=(0, 1.06 * medians.get_xlim()[1]))
    medians.set_ylim(len(arms) - 0.5, -0.5)
    seeds.axline((0, 0), slope=1, color=style.GREY, lw=0.5)
    seeds.set(title=f"(b) {ARMS[arm].title}, seed by seed", ylabel="seconds on the other")
    seeds.set(xlabel=f"seconds on {style.short_name(first, 20)}")
    seeds.set(xlim=(0, 1.08 * longest), ylim=(0, 1.08 * longest))
    _one_seed(above, audit, chosen)
    style.add_legend(figure, handles)
    return style.render_figure(
        figure, name, PLANTS, [group for members in setups for group in members]
    )


def _one_seed(axes: Axes, audit: CampaignAudit, groups: list[EpisodeGroup]) -> None:
    shared = set.intersection(*(set(group.episodes["seed"]) for group in groups))
    if not shared:
        axes.set(title="(c) No seed is shared", xticks=[], yticks=[])
        return
    seed, inks = min(shared), dict(zip((g.setup for g in groups), style.SERIES, strict=False))
    episodes = pd.concat(g.episodes[g.episodes["seed"] == seed].tail(1) for g in groups)
    mark_goal(axes, groups[0])
    axes.set_box_aspect(None)
    for log in audit.logs(episodes):
        axes.plot(*path_positions(log).T, color=inks[log.key.setup])
    axes.set(title=f"(c) {groups[0].rule.title}, seed {seed}")
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal", adjustable="datalim")


def draw_model_errors(name: str, setups: list[list[EpisodeGroup]]) -> Picture:
    found = [pool_errors(groups) for groups in setups]
    errors = [e for e in _ERRORS if e.startswith("delta") or any(e in sizes for sizes in found)]
    figure = style.new_sheet(2.3)
    panels = dict(zip(errors, figure.subplots(1, len(errors), sharey=True), strict=True))
    handles, reach, fewest = [], dict.fromkeys(panels, 1e-3), 0.1
    for groups, measured, ink in zip(setups, found, style.SERIES, strict=False):
        limits = allowed_errors(groups[0].facts.bundle.spec)
        if not (edges := sum(group.total("edges") for group in groups)):
            continue
        for error in filter(measured.__contains__, panels):
            sizes, limit = measured[error], limits.get(error, 0.0)
            larger = 1 - sizes.counts.cumsum()[:-1] / sizes.count
            sizes_up_to = np.minimum(np.append(0, SizeHistogram.EDGES), sizes.largest)
            panels[error].step(sizes_up_to, np.append(larger[0], larger), where="post", color=ink)
            if error in limits:
                panels[error].axvline(limit, **_BOUND)
            reach[error] = max(reach[error], min(sizes.largest, SizeHistogram.EDGES[-1]), limit)
        inside = floored_percent(sum(group.total("edges_inside") for group in groups) / edges)
        label = f"{style.literal_text(groups[0].setup_name, 44)} ({inside}% inside)"
        handles.append(Line2D([], [], color=ink, label=label))
        fewest = min(fewest, 1 / edges)
    panels["delta_v"].set(ylabel="share of samples above", ylim=(fewest / 2, 1.5), yscale="log")
    for letter, (error, axes) in zip("abcd", panels.items(), strict=False):
        axes.set(title=f"({letter}) {ERRORS[error].label.capitalize()}", xlabel=_ERRORS[error])
        axes.set_xlim(-0.04 * reach[error], 1.15 * reach[error])
        axes.minorticks_off()
        axes.locator_params("x", nbins=16 // len(panels))
    style.add_legend(figure, [*handles, Line2D([], [], label="most that is assumed", **_BOUND)])
    return style.render_figure(
        figure, name, MODEL, [group for groups in setups for group in groups]
    )
