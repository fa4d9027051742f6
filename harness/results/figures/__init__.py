"""The report's figures, and the rules that choose what they show. None picks by appearance."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from controllers.arms import arm_order
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.results.figures import ablation, paths, plants, rollout, style, sweeps
from harness.results.figures.sweeps import Setups
from harness.results.page import Picture

_PER_SHEET = len(style.SERIES)  # plants and variants in one figure

_Drawing = tuple[str, str, Callable[[str], Picture]]
"""A section of the page, a kind of figure, and what draws it under a given name."""


def draw_figures(audit: CampaignAudit, share: int = 0, shares: int = 1) -> list[Picture]:
    """Draw a campaign's figures: all of them, or of every `shares` in turn, number `share`."""
    pictures, counts = [], Counter[str]()
    with style.house_style():
        for number, (section, kind, draw) in enumerate(_drawings(audit)):
            counts[kind] += 1
            if number % shares == share:
                name = f"{kind}-{counts[kind]}" if counts[kind] > 1 else kind
                pictures.append(draw(name)._replace(section=section))
    return pictures


def _drawings(audit: CampaignAudit) -> Iterator[_Drawing]:
    setups = list(audit.setups.values())
    for groups in setups:
        yield "Outcomes", "ablation", partial(ablation.draw_ablation, groups=groups)
    for sheet in _sheets(setups, _PER_SHEET):
        yield "Outcomes", "paths", partial(paths.draw_paths, audit=audit, setups=sheet)
    for others in _sheets(setups[1:], _PER_SHEET - 1):
        sheet = [setups[0], *others]
        if shared := set.intersection(*({group.arm for group in groups} for groups in sheet)):
            arm = max(shared, key=arm_order)
            compare = partial(plants.draw_plant_comparison, audit=audit, setups=sheet, arm=arm)
            yield "Comparisons", "plants", compare
    for family in _gathered(setups, lambda group: group.family):
        for key, points in sweeps.sweep_lines(family):
            yield "Comparisons", "sweep", partial(sweeps.draw_sweep, key=key, points=points)
    for variants in _gathered(setups, lambda group: group.plant):
        busiest = max(variants, key=lambda groups: _leading(groups).episodes["reentries"].max())
        yield from _one_episode(audit, busiest)
    for sheet in _sheets(setups, _PER_SHEET):
        yield "Model", "model", partial(plants.draw_model_errors, setups=sheet)


def _sheets(setups: Setups, size: int) -> list[Setups]:
    return [setups[first : first + size] for first in range(0, len(setups), size)]


def _gathered(setups: Setups, label: Callable[[EpisodeGroup], str]) -> list[Setups]:
    """The setups that share each label."""
    alike: dict[str, Setups] = {}
    for groups in setups:
        alike.setdefault(label(groups[0]), []).append(groups)
    return list(alike.values())


def _leading(groups: list[EpisodeGroup]) -> EpisodeGroup:
    """The gated arm, or the nearest to it."""
    return max(groups, key=lambda group: (group.rule.repays, arm_order(group.arm)))


def _one_episode(audit: CampaignAudit, groups: list[EpisodeGroup]) -> Iterator[_Drawing]:
    group = _leading(groups)
    episodes = group.episodes[group.episodes["edges"] > 0]
    ranked = episodes.sort_values(["reentries", "largest_debt"], ascending=False, kind="stable")
    for log in audit.logs(chosen := ranked.head(1)):
        yield "Debt", "rollout", partial(rollout.draw_rollout, log=log, group=group)
        pair = [(log, group)]
        ungated = next((g for g in groups if g.rule.reenters and not g.rule.repays), None)
        if group.rule.repays and ungated:
            twin = ungated.episodes[ungated.episodes["seed"] == log.key.seed].tail(1)
            pair += [(other, ungated) for other in audit.logs(twin)]
        if chosen["recoveries"].any():
            yield "Debt", "storage", partial(rollout.draw_storage, episodes=pair)
