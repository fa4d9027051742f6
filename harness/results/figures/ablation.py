"""The paper's ablation figure: outcomes, time to goal and the debt audit, for each arm."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harness.audit.campaign import EpisodeGroup
from harness.results.figures import style
from harness.results.page import Picture
from harness.results.tables.published import NOTE, counts_for, is_comparable

_OUTCOMES = {
    "goal": style.GREEN,
    "inadmissible": style.ORANGE,
    "timeout": style.GREY,
    "fault": style.PINK,
    "interrupted": style.SKY,
}
_DOTS = 200
_BAR = 0.62

CAPTION = (
    "(a) How the episodes ended; (b) time to goal in those that reached it, with the median; "
    "(c) re-entries, and how many came before the debt was repaid."
)


def draw_ablation(name: str, groups: list[EpisodeGroup]) -> Picture:
    figure = style.new_sheet(1.15 + 0.27 * len(groups))
    outcomes, times, debts = figure.subplots(1, 3, sharey=True, width_ratios=(1, 1.15, 1.15))
    outcomes.set_yticks(range(len(groups)), [group.rule.title for group in groups])
    outcomes.set_ylim(len(groups) - 0.5, -0.5)
    for row, group in enumerate(groups):
        _draw_outcomes(outcomes, row, group)
        _draw_times(times, row, group)
        _draw_debts(debts, row, group)
    most = max(len(group.episodes) for group in groups)
    outcomes.set(title="(a) Outcome", xlabel="episodes", xlim=(0, most))
    longest = max(times.get_xlim()[1], 1)
    times.set(title="(b) Time to goal, with the median", xlabel="seconds", xlim=(0, 1.22 * longest))
    most = max(group.total("reentries") for group in groups)
    debts.set(title="(c) Debt audit", xlabel="re-entries", xlim=(0, 2 * max(most, 1)))
    for axes in (outcomes, times, debts):
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    seen = {outcome for group in groups for outcome in group.episodes["outcome"].unique()}
    inks = {outcome: colour for outcome, colour in _OUTCOMES.items() if outcome in seen}
    inks |= {"debt repaid": style.BLUE, "debt violation": style.RED}
    style.add_legend(figure, [style.legend_patch(colour, label) for label, colour in inks.items()])
    caption = f"{CAPTION} {NOTE}" if any(map(is_comparable, groups)) else CAPTION
    return style.render_figure(figure, name, caption, groups)


def _draw_outcomes(axes: Axes, row: int, group: EpisodeGroup) -> None:
    counts = group.episodes["outcome"].value_counts().reindex(list(_OUTCOMES), fill_value=0)
    axes.barh(row, counts, _BAR, counts.cumsum() - counts, color=list(_OUTCOMES.values()))
    text = f"{counts['goal']:,}/{len(group.episodes):,}"
    if published := counts_for(group, "goal", "episodes"):
        text += "  (published {}/{})".format(*published.values())
    place = 0.03, row
    axes.annotate(text, place, xycoords=axes.get_yaxis_transform(), va="center", color="w", size=7)


def _draw_times(axes: Axes, row: int, group: EpisodeGroup) -> None:
    """A dot for each episode that reached the goal, or for evenly spaced ranks of many."""
    times = np.sort(group.episodes["time_to_goal"].dropna().to_numpy())
    if not len(times):
        return
    dots = times[np.linspace(0, len(times) - 1, min(len(times), _DOTS)).round().astype(int)]
    jitter = 0.4 * (np.arange(len(dots)) * 0.618 % 1 - 0.5)
    axes.plot(dots, row + jitter, "o", color=style.INK, ms=2.6, mew=0, alpha=0.45)
    median = float(np.median(times))
    axes.plot([median, median], [row - _BAR / 2, row + _BAR / 2], color=style.INK, lw=1.4)
    axes.annotate(
        f"{median:.1f} s", (0.98, row), xycoords=axes.get_yaxis_transform(), ha="right",
        va="center", size=6.5,
    )  # fmt: skip


def _draw_debts(axes: Axes, row: int, group: EpisodeGroup) -> None:
    reentries, violations = group.total("reentries"), group.total("debt_violations")
    axes.barh(
        row, [violations, reentries - violations], _BAR, [0, violations],
        color=[style.RED, style.BLUE],
    )  # fmt: skip
    text, colour = "never re-enters", style.GREY
    if group.rule.reenters:
        text = f"{violations:,}/{reentries:,} violate" if reentries else "no re-entry"
        colour = style.INK
    if published := counts_for(group, "debt_violations", "reentries"):
        text += "\n(published {}/{})".format(*published.values())
    axes.annotate(
        text, (reentries, row), (3, 0), textcoords="offset points", va="center", size=6.5,
        color=colour,
    )  # fmt: skip
