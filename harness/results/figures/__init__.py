"""The report's figures, and the rules that choose what they show. None picks by appearance."""

from collections.abc import Iterator
from itertools import islice

from controllers.arms import arm_order
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.results.figures import ablation, paths, plants, rollout, style, sweeps
from harness.results.page import Picture

_MOST = len(style.SERIES)  # plants in a figure, and figures of a kind


def draw_figures(survey: CampaignAudit) -> list[Picture]:
    if not survey.groups:
        return []
    with style.house_style():
        return list(_pictures(survey))


def _pictures(survey: CampaignAudit) -> Iterator[Picture]:
    families: dict[str, list[list[EpisodeGroup]]] = {}
    for groups in survey.setups.values():
        families.setdefault(groups[0].family, []).append(groups)
    shown = [family[0] for family in families.values()][:_MOST]

    for number, groups in enumerate(shown):
        yield ablation.draw_ablation(_name("ablation", number), groups)
    yield paths.draw_paths("paths", survey, shown)
    for number, plant in enumerate(dict.fromkeys(groups[0].plant for groups in shown)):
        variants = (groups for groups in shown if groups[0].plant == plant)
        busiest = max(variants, key=lambda groups: _leading(groups).episodes["reentries"].max())
        yield from _one_episode(survey, busiest, number)
    shared = set.intersection(*({group.arm for group in groups} for groups in shown))
    if len(shown) > 1 and shared:
        yield plants.draw_plant_comparison("plants", survey, shown, max(shared, key=arm_order))
    curves = (line for family in families.values() for line in sweeps.sweep_lines(family))
    for number, (key, points) in enumerate(islice(curves, _MOST)):
        yield sweeps.draw_sweep(_name("sweep", number), key, points)
    setups = list(survey.setups.values())
    yield plants.draw_model_errors("model", setups if len(setups) <= _MOST else shown)


def _leading(groups: list[EpisodeGroup]) -> EpisodeGroup:
    """The gated arm, or the nearest to it."""
    return max(groups, key=lambda group: arm_order(group.arm))


def _one_episode(
    survey: CampaignAudit, groups: list[EpisodeGroup], number: int
) -> Iterator[Picture]:
    arms, group = {group.arm: group for group in groups}, _leading(groups)
    episodes = group.episodes[group.episodes["edges"] > 0]
    ranked = episodes.sort_values(["reentries", "largest_debt"], ascending=False, kind="stable")
    for log in survey.logs(chosen := ranked.head(1)):
        yield rollout.draw_rollout(_name("rollout", number), log, group)
        pair = [(log, group)]
        if group.arm == "gated" and (ungated := arms.get("ungated")):
            twin = ungated.episodes[ungated.episodes["seed"] == log.key.seed].tail(1)
            pair += [(other, ungated) for other in survey.logs(twin)]
        if chosen["recoveries"].any():
            yield rollout.draw_storage(_name("storage", number), pair)


def _name(kind: str, number: int) -> str:
    return f"{kind}-{number + 1}" if number else kind
