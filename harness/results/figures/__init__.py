"""The report's figures, and the rules that choose what they show. None picks by appearance."""

from collections.abc import Iterator
from itertools import islice

from controllers.supervisor import ARMS
from harness.results.figures import ablation, paths, plants, rollout, style, sweeps
from harness.results.page import Picture
from harness.results.survey import Group, Survey

_MOST = len(style.SERIES)  # plants in a figure, and figures of a kind


def draw(survey: Survey) -> list[Picture]:
    if not survey.groups:
        return []
    with style.house_style():
        return list(_pictures(survey))


def _pictures(survey: Survey) -> Iterator[Picture]:
    families: dict[str, list[list[Group]]] = {}
    for groups in survey.setups.values():
        families.setdefault(groups[0].family, []).append(groups)
    shown = [family[0] for family in families.values()][:_MOST]

    for number, groups in enumerate(shown):
        yield ablation.ablation(_name("ablation", number), groups)
    yield paths.paths("paths", survey, shown)
    for number, plant in enumerate(dict.fromkeys(groups[0].plant for groups in shown)):
        variants = (groups for groups in shown if groups[0].plant == plant)
        busiest = max(variants, key=lambda groups: _leading(groups).episodes["reentries"].max())
        yield from _one_episode(survey, busiest, number)
    shared = set.intersection(*({group.arm for group in groups} for groups in shown))
    if len(shown) > 1 and shared:
        yield plants.plants("plants", survey, shown, max(shared, key=ARMS.index))
    curves = (line for family in families.values() for line in sweeps.lines(family))
    for number, (key, points) in enumerate(islice(curves, _MOST)):
        yield sweeps.sweep(_name("sweep", number), key, points)
    setups = list(survey.setups.values())
    yield plants.model("model", setups if len(setups) <= _MOST else shown)


def _leading(groups: list[Group]) -> Group:
    """The gated arm, or the nearest to it."""
    return max(groups, key=lambda group: ARMS.index(group.arm))


def _one_episode(survey: Survey, groups: list[Group], number: int) -> Iterator[Picture]:
    arms, group = {group.arm: group for group in groups}, _leading(groups)
    episodes = group.episodes[group.episodes["edges"] > 0]
    ranked = episodes.sort_values(["reentries", "largest_debt"], ascending=False, kind="stable")
    for log in survey.logs(chosen := ranked.head(1)):
        yield rollout.rollout(_name("rollout", number), log, group)
        pair = [(log, group)]
        if group.arm == "gated" and (ungated := arms.get("ungated")):
            twin = ungated.episodes[ungated.episodes["seed"] == log.key.seed].tail(1)
            pair += [(other, ungated) for other in survey.logs(twin)]
        if chosen["recoveries"].any():
            yield rollout.storage(_name("storage", number), pair)


def _name(kind: str, number: int) -> str:
    return f"{kind}-{number + 1}" if number else kind
