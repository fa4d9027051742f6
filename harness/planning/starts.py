"""Matched starts: fixed by the seed, and admitted by every arm under every bundle."""

import itertools
import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from controllers.bundle import Bundle
from controllers.geometry import goal_coordinates, wrap
from controllers.model import Motion
from controllers.query import query
from harness.campaign_file import Goal, StartRanges
from plants.random_streams import seeded_generator

MIN_SHARE = 0.01
USUAL_SHARE = 0.75
"""Below this certified share, a run warns that its starts are not what was asked for."""
_DRAWS = 8


@lru_cache(1)  # The arms of a seed run one after another.
def draw_start(
    starts: StartRanges, goal: Goal | None, seed: int, bundles: tuple[Bundle, ...]
) -> Motion:
    """A seed's start, in the goal's frame. Refuse a `certified_share` below `MIN_SHARE` first."""
    if fixed := _from_goal(goal):
        return fixed
    for block in itertools.count():
        drawn = _draw(starts, seeded_generator(seed, "start", block), _DRAWS)
        if kept := _certified(drawn, bundles) if starts.certified else drawn:
            break
    return kept[0]


@lru_cache(1)  # Most variants of a campaign share their starts.
def certified_share(starts: StartRanges, goal: Goal | None, bundles: tuple[Bundle, ...]) -> float:
    """The share of the starts on offer that every arm admits, from a fixed sample of 2,000.

    There the policy is certified (c̄), and a handoff to G-RAC is proven safe (h_R).
    """
    fixed = _from_goal(goal)
    drawn = [fixed] if fixed else _draw(starts, seeded_generator(0, "start share"), 2000)
    return len(_certified(drawn, bundles)) / len(drawn)


def _from_goal(goal: Goal | None) -> Motion | None:
    return (-goal.x, -goal.y, 0.0, 0.0, 0.0) if goal and goal.frame == "robot" else None


def _draw(starts: StartRanges, rng: np.random.Generator, count: int) -> list[Motion]:
    low, high = np.transpose(
        [starts.distance, starts.bearing, starts.direction, starts.v, starts.omega]
    )
    return [
        (-d * math.cos(direction), -d * math.sin(direction), wrap(direction - e), v, omega)
        for d, e, direction, v, omega in rng.uniform(low, high, (count, 5)).tolist()
    ]


def _certified(motions: list[Motion], bundles: Collection[Bundle]) -> list[Motion]:
    states = [(*goal_coordinates(x, y, theta, 0.0, 0.0), v, w) for x, y, theta, v, w in motions]
    answers = [query(bundle, states) for bundle in bundles]
    admitted = np.all([answer["candidate"] & answer["handoff_safe"] for answer in answers], axis=0)
    return list(itertools.compress(motions, admitted))
