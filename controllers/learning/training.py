"""Training the tabular policy by SARSA on the paper's reward, and freezing it.

A sample rarely leaves its bin, so an action is held until the bin changes or `hold` samples pass,
and the update discounts over that stretch. Only actions that keep the robot where a handoff is
safe are tried, and an episode that runs out of them ends with a penalty. Under the field
model G-RAC drives the last stretch, so there it ends with what G-RAC would earn instead.
"""

import itertools
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.jit import inline, jit
from controllers.base.parallel import Progress, for_chunks
from controllers.grac import Mode, command, next_mode
from controllers.grid import Cell, Grid, cell_centres, locate, ravel, unravel
from controllers.learning.rollouts import CALM, weathered_step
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
    rng, ends = np.random.default_rng(settings.seed), np.full(len(q), -settings.exit_penalty)
    if spec.field:
        stuck, centres = np.flatnonzero(~usable.any(axis=1)), cell_centres(bins).reshape(-1, 4)
        for_chunks(
            _recovery_returns, stuck, spec_constants(spec), reward_weights(spec), centres,
            settings.horizon, settings.discount, ends,
        )  # fmt: skip
    for done in range(_ROUNDS if starts.size else 0):
        left = 1 - done / _ROUNDS
        _sarsa(
            spec_constants(spec), reward_weights(spec), bins, action_set(spec), usable, q, rng,
            rng.choice(starts, (settings.episodes + done) // _ROUNDS), settings.horizon,
            settings.hold, settings.learning_rate * (0.1 + 0.9 * left), settings.discount,
            settings.exploration * left, settings.exit_penalty, ends,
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
    exploration: float, penalty: float, ends: Floats,
) -> None:  # fmt: skip
    for s in starts:
        state, previous, k = draw_state(bins, unravel(bins, s), rng), (0.0, 0.0), 0
        a, weather = _choose(q, allowed, s, exploration, rng), CALM
        while a >= 0 and k < horizon:
            action = actions[a, 0], actions[a, 1]
            v_dot = action[0] + c.disturbance_v * rng.uniform(-1.0, 1.0)
            omega_dot = action[1] + c.disturbance_omega * rng.uniform(-1.0, 1.0)
            target, weight, s_next = 0.0, 1.0, s
            for _ in range(hold):
                after, weather = weathered_step(c, state, v_dot, omega_dot, weather, k, rng)
                target += weight * reward(c, w, state, after, action, previous)
                state, previous, weight, k = after, action, weight * discount, k + 1
                s_next = ravel(bins, locate(bins, state))
                if s_next != s:
                    break
            a_next = -1
            if not in_domain(c, state):
                target -= weight * penalty
            elif not in_goal(c, state):
                a_next = _choose(q, allowed, s_next, exploration, rng)
                target += weight * (q[s_next, a_next] if a_next >= 0 else ends[s_next])
            q[s, a] += rate * (target - q[s, a])
            s, a = s_next, a_next


@jit
def _recovery_returns(
    batch: Ints, c: Constants, w: RewardWeights, states: Floats, horizon: int, discount: float,
    returns: Floats,
) -> None:  # fmt: skip
    """For the states from which undisturbed G-RAC reaches the goal, its discounted reward."""
    for s in batch:
        state, mode = (states[s, 0], states[s, 1], states[s, 2], states[s, 3]), Mode.A.value
        earned, weight = 0.0, 1.0
        for _ in range(horizon):
            mode = next_mode(c, state[1], mode)
            a_v, a_omega, _ = command(c, state, mode, (0.0, 0.0))
            after = successor(state, a_v, a_omega, c.period)
            earned += weight * reward(c, w, state, after, (a_v, a_omega), (a_v, a_omega))
            state, weight = after, weight * discount
            if in_goal(c, state):
                returns[s] = earned
            if in_goal(c, state) or not in_domain(c, state) or state[0] < c.d_min_recovery:
                break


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
