"""One episode in detail: the paper's rollout figure, and storage against the repayment line."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from harness.audit.campaign import EpisodeGroup
from harness.audit.switching import SwitchingRecord, derive_switching
from harness.logfiles.step_reader import EpisodeLog
from harness.results.figures import style
from harness.results.page import Picture

_AROUND = 4  # samples shown on each side of the triggering edge

ROLLOUT = (
    "The episode with the most re-entries, and then the largest debt. (a) The monitor's margins on "
    "learned edges; a negative one is a rejection. (b, c) The commands, within their limits."
)
EDGE = (
    "(d) The rejected edge with the largest rise in storage. That rise is one observation, not "
    "the debt bound."
)
STORAGE = (
    "Storage over the episode, and around its first re-entry, if any. Recovery begins at "
    "the entry storage; the gate returns authority only at or below the repayment line."
)


def draw_rollout(name: str, log: EpisodeLog, group: EpisodeGroup) -> Picture:
    switching, spec = derive_switching(log, group.facts.bundle), group.facts.bundle.spec
    figure = style.new_sheet(3.5)
    layout, widths = ("ad;bd;cd", (2.7, 1)) if len(switching.handoffs) else ("a;b;c", (1,))
    panels = figure.subplot_mosaic(layout, width_ratios=widths, height_ratios=(1.5, 1, 1))
    margins, t = panels["a"], log["t"]
    rejected = np.flatnonzero(switching.rejected)
    lowest = np.fmin(switching.decrease_margin, switching.cost_margin)
    handles = [
        *margins.plot(
            t, switching.decrease_margin, color=style.SKY, lw=1.6, label="decrease margin"
        ),
        *margins.plot(t, switching.cost_margin, color=style.INK, lw=0.5, label="cost margin"),
        *margins.plot(t[rejected], lowest[rejected], "v", color=style.RED, label="rejected edge"),
    ]
    margins.axhline(0, color=style.INK, lw=0.5)
    margins.set(title="(a) Monitor margins", ylabel="margin")
    commands = (
        ("b", "a_v", "(b) Linear command", "$a_v$, m/s²"),
        ("c", "a_omega", "(c) Angular command", r"$a_\omega$, rad/s²"),
    )
    for letter, column, title, unit in commands:
        axes = panels[letter]
        axes.plot(t, log[column], drawstyle="steps-post", color=style.INK, lw=0.5)
        axes.hlines(getattr(spec.model, column), t[0], t[-1], style.GREY, "dotted", lw=0.6)
        axes.set(title=title, ylabel=unit)
    for letter in "abc":
        style.shade_recovery(panels[letter], log)
        panels[letter].set_xlim(t[0], t[-1])
        panels[letter].tick_params(labelbottom=letter == "c")
    panels["c"].set_xlabel("time, s")
    figure.align_ylabels([panels[letter] for letter in "abc"])
    if "d" in panels:
        _draw_edge(panels["d"], log, switching)
    style.add_legend(figure, [*handles, style.legend_patch(style.SHADE, "recovery")])
    caption = f"{ROLLOUT} {EDGE if 'd' in panels else 'There was no handoff.'}"
    return style.render_figure(figure, name, caption, [group], f"Episode: {log.key}")


def _draw_edge(axes: Axes, log: EpisodeLog, switching: SwitchingRecord) -> None:
    storage, rejected = switching.storage, switching.handoffs
    rises = storage[rejected] - storage[rejected - 1]
    k = int(rejected[rises.argmax()])
    rows = np.arange(max(k - 1 - _AROUND, 0), min(k + _AROUND + 1, len(log)))
    axes.plot(rows, storage[rows], "o-", color=style.INK, ms=2.5, lw=0.8)
    axes.plot([k - 1, k], storage[k - 1 : k + 1], "o-", color=style.RED, lw=1.6)
    style.shade_recovery(axes, log, "k")
    cause = "failed the monitor" if switching.at["candidate"][k] else "left $D_L$"
    title = f"(d) Edge {k - 1} → {k}\n{cause}"
    rise = f"sample (ΔV = {rises.max():+.2g})"
    axes.set(xlabel=rise, ylabel="storage $V$", xlim=(rows[0] - 0.5, rows[-1] + 0.5))
    axes.set_title(title)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def draw_storage(name: str, episodes: list[tuple[EpisodeLog, EpisodeGroup]]) -> Picture:
    """The first episode in full, then a close-up of each. They share a seed."""
    figure = style.new_sheet(2.4)
    whole, *close = figure.subplots(1, 1 + len(episodes), width_ratios=[2, *[1] * len(episodes)])
    records = [derive_switching(log, group.facts.bundle) for log, group in episodes]
    log, group = episodes[0]
    handles = _plot_storage(whole, log, records[0], group)
    whole.set(title=f"(a) {group.rule.title}, whole episode", ylabel="storage $V$")
    whole.set(xlim=(0, log["t"][-1]), ylim=(0, None))

    chosen = int(records[0].reentered.argmax())
    start, stop = (int(rows[chosen]) for rows in records[0].recoveries)
    margin = max((stop - start) // 4, _AROUND)
    rows = slice(max(start - margin, 0), stop + margin + 1)
    levels = np.concatenate([switching.storage[rows] for switching in records])
    low = min(np.nanmin(levels), records[0].entry_storage[chosen] - group.facts.repayment)
    room = 0.08 * (np.nanmax(levels) - low) or 0.1
    window = {"xlim": log["t"][rows][[0, -1]], "ylim": (low - room, np.nanmax(levels) + room)}
    for letter, axes, (other, owner), switching in zip(
        "bc", close, episodes, records, strict=False
    ):
        _plot_storage(axes, other, switching, owner)
        axes.set(title=f"({letter}) {owner.rule.title}, close up", **window)
    style.add_legend(figure, [*handles, style.legend_patch(style.SHADE, "recovery")])
    return style.render_figure(
        figure, name, STORAGE, [owner for _, owner in episodes], f"Episode: {log.key}"
    )


def _plot_storage(
    axes: Axes, log: EpisodeLog, switching: SwitchingRecord, group: EpisodeGroup
) -> list[Line2D]:
    t, (starts, stops), entries = log["t"], switching.recoveries, switching.entry_storage
    style.shade_recovery(axes, log)
    axes.plot(t, switching.storage, color=style.INK)
    axes.set_xlabel("time, s")
    gaps = np.full(len(starts), np.nan)
    spans = np.column_stack([t[starts], t[stops], gaps]).ravel()
    owed = entries - group.facts.repayment
    storage = switching.storage
    repaid = storage[stops] <= owed
    good, bad = stops[switching.reentered & repaid], stops[switching.reentered & ~repaid]
    return [
        *axes.plot(spans, entries.repeat(3), color=style.ORANGE, label="entry storage $B_j$"),
        *axes.plot(
            spans, owed.repeat(3), color=style.BLUE, dashes=(2.5, 1),
            label=r"repayment line $B_j - \delta_R$",
        ),
        *axes.plot(t[good], storage[good], "o", color=style.BLUE, label="re-entry, repaid"),
        *axes.plot(t[bad], storage[bad], "x", color=style.RED, label="debt violation"),
    ]  # fmt: skip
