"""A typical sample under the field model, for training and fitting. Nothing here is proof."""

import numpy as np

from controllers.base.jit import inline
from controllers.field_model import Shares, departed
from controllers.model import State, successor
from controllers.spec import Constants

Weather = tuple[Shares, Shares, Shares]
"""The drift, the jitter, and the jitter's change in one sample."""

CALM: Weather = (0.0, 0.0), (0.0, 0.0), (0.0, 0.0)

_SPELL = 1.0  # s for which a drift lasts, while the jitter moves straight to a new value


@inline
def weathered_step(
    c: Constants, state: State, v_dot: float, omega_dot: float, weather: Weather, k: int,
    rng: np.random.Generator,
) -> tuple[State, Weather]:  # fmt: skip
    """The state seen after sample k, and the weather then. The paper's model has no weather."""
    modelled = successor(state, v_dot, omega_dot, c.period)
    if not c.has_field:
        return modelled, weather
    (drift, jitter, change), samples = weather, max(round(_SPELL / c.period), 1)
    if k % samples == 0:
        drift = _share(rng), _share(rng)
        change = (_share(rng) - jitter[0]) / samples, (_share(rng) - jitter[1]) / samples
    following = jitter[0] + change[0], jitter[1] + change[1]
    seen = departed(c.field, c.period, state, modelled, drift, jitter, following)
    return seen, (drift, following, change)


@inline
def _share(rng: np.random.Generator) -> float:
    """A third of the draws lie on a bound."""
    return min(max(rng.uniform(-1.5, 1.5), -1.0), 1.0)
