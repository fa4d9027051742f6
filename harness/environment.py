"""The paper's plant and reward as a Gymnasium environment, for training a policy elsewhere.

Importing this module registers `debtgate/Goal-v0`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.jit import jit
from controllers.certificate.search.partition import policy_bins
from controllers.grid import axes_of, locate
from controllers.learning.rollouts import CALM, Weather, weathered_step
from controllers.learning.training import RewardWeights, action_set, reward, reward_weights
from controllers.model import State
from controllers.sets import in_domain, in_goal
from controllers.spec import Constants, load_spec, spec_constants
from harness.certificates import SpecLike

try:
    import gymnasium
except ImportError:
    raise ImportError("this needs Gymnasium: install debtgate with its 'gym' extra") from None

_PICTURE = 400  # px


class GoalEnv(gymnasium.Env[Floats, np.int64]):
    """Drive to the goal with no supervisor, under a disturbance that is uniform within its bound.

    The observation is the goal's distance and bearing, the speed and the yaw rate (d, e, v, omega)
    in SI units, and `info["bin"]` is its bin among `edges`. An action is a row number of `actions`.
    An episode starts anywhere outside the goal, or at `options["state"]`. It terminates in the goal
    or, with `training.exit_penalty`, outside the domain; it is truncated after `training.horizon`
    samples. Under a specification with a `[field]` table, the pose also drifts and jitters.

    Args:
        specification: A path, a shipped name or a `Spec`.
        render_mode: None, or `rgb_array` for a view from above.
        hold: The samples in one step. Their rewards are added.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 20}  # noqa: RUF012

    def __init__(
        self, specification: SpecLike = "reference", render_mode: str | None = None, hold: int = 1
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode: should be None or 'rgb_array'; got {render_mode!r}")
        if not isinstance(hold, int | np.integer) or hold < 1:
            raise InputError(f"hold: should be a whole number of samples, from 1; got {hold!r}")
        self._spec = spec = load_spec(specification)
        self.render_mode, self._hold = render_mode, int(hold)
        self.metadata = self.metadata | {"render_fps": 1 / (hold * spec.model.sample_period)}
        self._c, self._weights = spec_constants(spec), reward_weights(spec)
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
            drawn = np.asarray(self.np_random.uniform(self._low, self._high))
            start = None if in_goal(self._c, _state(drawn)) else drawn
        self._state, self._previous, self._weather, self._k = _state(start), (0.0, 0.0), CALM, 0
        return self._observe(in_goal(self._c, self._state))

    def step(self, action: np.int64) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if action not in self.action_space:
            raise InputError(f"action: expected 0 to {len(self.actions) - 1}; got {action!r}")
        training, (a_v, a_omega) = self._spec.training, self.actions[action].tolist()
        end = min(self._k + self._hold, max(training.horizon, self._k + 1))
        self._state, self._weather, self._k, earned, arrived, left = _hold_action(
            self._c, self._weights, self._state, (a_v, a_omega), self._previous, self._weather,
            self._k, end, self.np_random,
        )  # fmt: skip
        self._previous, earned = (a_v, a_omega), earned - training.exit_penalty * left
        observation, info = self._observe(arrived)
        return observation, earned, left or arrived, self._k >= training.horizon, info

    def render(self) -> Any:
        """The domain's rim, the goal, and the robot as an arrow to the left of the goal."""
        if self.render_mode is None:
            return None
        picture = Image.new("RGB", (_PICTURE, _PICTURE), "white")
        draw, middle = ImageDraw.Draw(picture), _PICTURE / 2
        scale, (d, e, _, _) = 0.95 * middle / self._spec.domain.d_max, self._state
        draw.circle((middle, middle), scale * self._spec.domain.d_max, outline="grey")
        draw.circle((middle, middle), scale * self._spec.goal.d, fill="lightgreen")
        corners = (
            middle - scale * d + 1j * middle + np.exp(1j * e) * np.array([9, -6 + 5j, -6 - 5j])
        )
        draw.polygon([(corner.real, corner.imag) for corner in corners], fill="navy")
        return np.array(picture)

    def _observe(self, arrived: bool) -> tuple[Floats, dict[str, Any]]:
        info = {"bin": locate(self._bins, self._state), "goal": arrived}
        return np.clip(self._state, self._low, self._high), info


@jit
def _hold_action(
    c: Constants, weights: RewardWeights, state: State, action: tuple[float, float],
    previous: tuple[float, float], weather: Weather, k: int, end: int, rng: np.random.Generator,
) -> tuple[State, Weather, int, float, bool, bool]:  # fmt: skip
    """Run from sample k to `end`, the goal or the rim. Returns the state, the weather and the
    sample then, the reward earned, and whether the robot arrived or left."""
    earned = 0.0
    while True:
        v_dot = action[0] + c.disturbance_v * rng.uniform(-1.0, 1.0)
        omega_dot = action[1] + c.disturbance_omega * rng.uniform(-1.0, 1.0)
        after, weather = weathered_step(c, state, v_dot, omega_dot, weather, k, rng)
        earned += reward(c, weights, state, after, action, previous)
        state, previous, k = after, action, k + 1
        arrived, left = in_goal(c, state), not in_domain(c, state)
        if arrived or left or k == end:
            return state, weather, k, earned, arrived, left


def _state(values: Iterable[float]) -> State:
    d, e, v, omega = map(float, values)
    return d, e, v, omega


gymnasium.register("debtgate/Goal-v0", entry_point="harness.environment:GoalEnv")
