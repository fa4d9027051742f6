"""The paper's plant and reward as a Gymnasium environment, for training a policy elsewhere.

Importing this module registers `debtgate/Goal-v0`.
"""

from typing import Any

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.certificate.search.partition import policy_bins
from controllers.grid import axes_of, locate
from controllers.learning.training import action_set, reward, reward_weights
from controllers.model import State, successor
from controllers.sets import in_domain, in_goal
from controllers.spec import load_spec, spec_constants
from harness.certificates import SpecLike

try:
    import gymnasium
except ImportError:
    raise ImportError("this needs Gymnasium: install debtgate with its 'gym' extra") from None


class GoalEnv(gymnasium.Env[Floats, np.int64]):
    """One step is one sample, with no supervisor, under a disturbance uniform within the bound.

    The observation is (d, e, v, omega), and `info["bin"]` its bin among `edges`. An action is a
    row number of `actions`. An episode starts anywhere outside the goal, or at `options["state"]`.
    It terminates in the goal or, with `training.exit_penalty`, outside the domain; it is truncated
    after `training.horizon` samples.
    """

    def __init__(self, specification: SpecLike = "reference", render_mode: None = None) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: this environment draws nothing; got {render_mode!r}")
        spec = load_spec(specification)
        self._c, self._weights, self._training = (
            spec_constants(spec),
            reward_weights(spec),
            spec.training,
        )
        self._bins = policy_bins(spec)
        self.edges, self.actions = axes_of(self._bins), action_set(spec)
        self._low, self._high = np.array(list(spec.limits.values())).T
        self.observation_space = gymnasium.spaces.Box(self._low, self._high, dtype=np.float64)
        self.action_space = gymnasium.spaces.Discrete(len(self.actions))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        given = dict(options or {})
        start = given.pop("state", None)
        if given or not (start is None or np.array(start, float) in self.observation_space):
            raise InputError(f"options: expected only a 'state' inside the domain; got {options}")
        while start is None:
            drawn = self.np_random.uniform(self._low, self._high)
            start = None if in_goal(self._c, _state(drawn)) else drawn
        self._state, self._previous, self._k = _state(start), (0.0, 0.0), 0
        return self._observe()

    def step(self, action: np.int64) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if action not in self.action_space:
            raise InputError(f"action: expected 0 to {len(self.actions) - 1}; got {action!r}")
        c, before, (a_v, a_omega) = self._c, self._state, self.actions[action].tolist()
        push, twist = self.np_random.uniform(-1, 1, 2).tolist()
        v_dot, omega_dot = a_v + c.disturbance_v * push, a_omega + c.disturbance_omega * twist
        self._state = after = successor(before, v_dot, omega_dot, c.period)
        earned = reward(c, self._weights, before, after, (a_v, a_omega), self._previous)
        self._previous, self._k = (a_v, a_omega), self._k + 1
        left = not in_domain(c, after)
        observation, info = self._observe()
        earned -= self._training.exit_penalty * left
        return observation, earned, left or info["goal"], self._k >= self._training.horizon, info

    def _observe(self) -> tuple[Floats, dict[str, Any]]:
        info = {"bin": locate(self._bins, self._state), "goal": in_goal(self._c, self._state)}
        return np.clip(self._state, self._low, self._high), info


def _state(values: Any) -> State:
    d, e, v, omega = map(float, values)
    return d, e, v, omega


gymnasium.register("debtgate/Goal-v0", entry_point="harness.environment:GoalEnv")
