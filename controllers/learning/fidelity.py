"""How far a frozen table's behaviour is from that of the policy it was made from, by sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import jit
from controllers.model import successor
from controllers.sets import in_domain, in_goal
from controllers.spec import Constants, Spec, spec_constants

Actor = Callable[[Floats], Floats]
"""From (n, 4) states to (n, 2) accelerations."""

_STATES = 10_000
_RUNS = 50
_SAME = 1e-5  # m/s² and rad/s²
_RUNNING, _ARRIVED, _LEFT = range(3)


@dataclass(frozen=True)
class Fidelity:
    """The pairs are for the policy and then its table."""

    same_action: float
    """The share of states, uniform over the domain, at which both give the same action."""
    mean_difference: tuple[float, float]
    """Of their forward [m/s²] and turning [rad/s²] accelerations at those states."""
    runs: int
    """Runs of each from the same starts at rest, with no supervisor and no disturbance."""
    goals: tuple[int, int]
    median_time: tuple[float, float]
    """Of the runs that reached the goal [s]; NaN if none did."""

    def __str__(self) -> str:
        policy, table = (
            f"{goals} of {self.runs} runs" + f" (median {time:.1f} s)" * bool(goals)
            for goals, time in zip(self.goals, self.median_time, strict=True)
        )
        forward, turning = self.mean_difference
        return (
            f"The table gives the policy's action at {self.same_action:.1%} of states, and differs "
            f"by {forward:.3f} m/s² and {turning:.3f} rad/s² on average. Alone and undisturbed, "
            f"the policy reaches the goal in {policy}, and the table in {table}."
        )


def measure_fidelity(policy: Actor, table: Actor, spec: Spec) -> Fidelity:
    """Compare their actions at random states, and their runs on the paper's model. It is seeded."""
    low, high = np.array(list(spec.limits.values())).T
    states = np.random.default_rng(0).uniform(low, high, (_STATES, 4))
    differences = abs(policy(states) - table(states))
    forward, turning = differences.mean(axis=0).tolist()
    starts = states[states[:, 0] > spec.goal.d][:_RUNS] * (1, 1, 0, 0)
    own, frozen = (_times_to_goal(actor, starts, spec) for actor in (policy, table))
    own_time, frozen_time = (float(np.median(t)) if t else math.nan for t in (own, frozen))
    return Fidelity(
        same_action=float((differences < _SAME).all(axis=1).mean()),
        mean_difference=(forward, turning),
        runs=len(starts),
        goals=(len(own), len(frozen)),
        median_time=(own_time, frozen_time),
    )


def _times_to_goal(actor: Actor, starts: Floats, spec: Spec) -> list[float]:
    """Of the runs that arrive within `training.horizon` samples, without leaving the domain."""
    c, states, times = spec_constants(spec), starts.copy(), list[float]()
    for sample in range(1, spec.training.horizon + 1):
        ends = _advance(c, states, actor(states))
        times += [sample * c.period] * int(np.count_nonzero(ends == _ARRIVED))
        if not len(states := states[ends == _RUNNING]):
            break
    return times


@jit
def _advance(c: Constants, states: Floats, actions: Floats) -> Ints:
    ends = np.empty(len(states), np.int64)
    for n in range(len(states)):
        d, e, v, omega = states[n]
        state = successor((d, e, v, omega), actions[n, 0], actions[n, 1], c.period)
        states[n, 0], states[n, 1], states[n, 2], states[n, 3] = state
        ends[n] = _ARRIVED if in_goal(c, state) else _RUNNING if in_domain(c, state) else _LEFT
    return ends
