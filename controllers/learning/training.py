"""Training the tabular policy by SARSA on the paper's reward, and freezing it.

A sample rarely leaves its bin, so an action is held until the bin changes or `hold` samples pass,
and the update discounts over that stretch. Only actions that keep the robot where a handoff is
safe are tried, and an episode that runs out of them ends with a penalty.
"""

import itertools
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.jit import inline, jit
from controllers.base.parallel import Progress
from controllers.grid import Cell, Grid, locate, ravel, unravel
from controllers.model import State, successor
from controllers.sets import in_domain, in_goal
from controllers.spec import Constants, Spec, spec_constants

_ROUNDS = 100


class RewardWeights(NamedTuple):
    r_goal: float
    w_progress: float
    w_time: float
    w_action: float
    w_action_change: float
    w_omega: float


def reward_weights(spec: Spec) -> RewardWeights:
    return RewardWeights(*(float(getattr(spec.training, name)) for name in RewardWeights._fields))


def action_set(spec: Spec) -> Floats:
    """𝒜, as rows of (a_v, a_ω); a_ω runs fastest."""
    return np.array(list(itertools.product(spec.policy.a_v, spec.policy.a_omega)), np.float64)


@inline
def reward(
    c: Constants, w: RewardWeights, state: State, after: State, action: tuple[float, float],
    previous: tuple[float, float],
) -> float:  # fmt: skip
    """The paper's r_k."""
    change = (action[0] - previous[0]) ** 2 + (action[1] - previous[1]) ** 2
    return (
        w.r_goal * in_goal(c, after)
        + w.w_progress * (state[0] - after[0])
        - w.w_time
        - w.w_action * (action[0] ** 2 + action[1] ** 2)
        - w.w_action_change * change
        - w.w_omega * after[3] ** 2
    )


def train_q_table(spec: Spec, bins: Grid, allowed: Flags, progress: Progress) -> Floats:
    """The Q-table, with shape (*bins, actions). Exploration and the step size fade linearly."""
    settings, usable = spec.training, allowed.reshape(-1, allowed.shape[-1])
    q, starts = np.zeros(usable.shape), np.flatnonzero(usable.any(axis=1))
    rng = np.random.default_rng(settings.seed)
    for done in range(_ROUNDS if starts.size else 0):
        left = 1 - done / _ROUNDS
        _sarsa(
            spec_constants(spec), reward_weights(spec), bins, action_set(spec), usable, q, rng,
            rng.choice(starts, (settings.episodes + done) // _ROUNDS), settings.horizon,
            settings.hold, settings.learning_rate * (0.1 + 0.9 * left), settings.discount,
            settings.exploration * left, settings.exit_penalty,
        )  # fmt: skip
        progress("training", (done + 1) / _ROUNDS)
    return q.reshape(allowed.shape)


def greedy_actions(q: Floats, actions: Floats, allowed: Flags | None = None) -> Floats:
    """π_L: the best action of each bin, among the allowed if it has any. Ties go to the first."""
    if allowed is not None:
        q = np.where(allowed | ~allowed.any(axis=-1, keepdims=True), q, -np.inf)
    return np.ascontiguousarray(actions[q.argmax(axis=-1)])


@inline
def draw_state(bins: Grid, cell: Cell, rng: np.random.Generator) -> State:
    """A uniform draw from a bin."""
    edges, (i, j, k, m) = bins.edges, cell
    return (
        rng.uniform(edges[0, i], edges[0, i + 1]),
        rng.uniform(edges[1, j], edges[1, j + 1]),
        rng.uniform(edges[2, k], edges[2, k + 1]),
        rng.uniform(edges[3, m], edges[3, m + 1]),
    )


@jit
def _sarsa(
    c: Constants, w: RewardWeights, bins: Grid, actions: Floats, allowed: Flags, q: Floats,
    rng: np.random.Generator, starts: Ints, horizon: int, hold: int, rate: float, discount: float,
    exploration: float, penalty: float,
) -> None:  # fmt: skip
    for s in starts:
        state, previous, k = draw_state(bins, unravel(bins, s), rng), (0.0, 0.0), 0
        a = _choose(q, allowed, s, exploration, rng)
        while a >= 0 and k < horizon:
            action = actions[a, 0], actions[a, 1]
            v_dot = action[0] + c.disturbance_v * rng.uniform(-1.0, 1.0)
            omega_dot = action[1] + c.disturbance_omega * rng.uniform(-1.0, 1.0)
            target, weight, s_next = 0.0, 1.0, s
            for _ in range(hold):
                after = successor(state, v_dot, omega_dot, c.period)
                target += weight * reward(c, w, state, after, action, previous)
                state, previous, weight, k = after, action, weight * discount, k + 1
                s_next = ravel(bins, locate(bins, state))
                if s_next != s:
                    break
            a_next = -1
            if not in_goal(c, state):
                if in_domain(c, state):
                    a_next = _choose(q, allowed, s_next, exploration, rng)
                target += weight * (q[s_next, a_next] if a_next >= 0 else -penalty)
            q[s, a] += rate * (target - q[s, a])
            s, a = s_next, a_next


@inline
def _choose(q: Floats, allowed: Flags, s: int, exploration: float, rng: np.random.Generator) -> int:
    """An ε-greedy allowed action, or -1 if there is none."""
    explores, best, score = rng.random() < exploration, -1, -np.inf
    for a in range(q.shape[1]):
        if allowed[s, a]:
            value = rng.random() if explores else q[s, a]
            if value > score:
                best, score = a, value
    return best
