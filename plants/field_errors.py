"""The field model played from a seed: drift and jitter on the seen pose, up to their bounds."""

import math
from typing import Annotated

from pydantic import Field

from controllers.base.config import Table
from controllers.base.jit import bind, jit
from controllers.field_model import FieldConstants, drift_bounds, jitter_bounds
from controllers.geometry import wrap
from controllers.model import State
from controllers.spec import Spec
from plants.contract import Observation, goal_state
from plants.random_streams import RandomStream

_Scale = Annotated[float, Field(ge=0, le=100)]
_Seconds = Annotated[float, Field(gt=0, le=3600)]
_Shares = tuple[float, float]
"""Of the bounds on the distance and on the bearing, from -1 to 1 before scaling."""

_OVERDRAW = 1.5  # A third of the values drawn lie on a bound.


class FieldPlay(Table):
    """How the analytic plant plays a field bundle's bounds; docs/plants.md explains each key."""

    drift: _Scale = 1.0
    jitter: _Scale = 1.0
    drift_time: _Seconds = 2.0
    jitter_time: _Seconds = 1.0


class FieldErrors:
    """One episode's drift and jitter. Its start is the seen pose, jitter included."""

    def __init__(self, spec: Spec, play: FieldPlay, seed: int) -> None:
        period = spec.model.sample_period
        self._fixed = FieldConstants(**dict(spec.field or {})), period
        self._drift = _Wander(seed, "drift", play.drift, play.drift_time / period)
        self._jitter = _Wander(seed, "jitter", play.jitter, play.jitter_time / period)
        self._displace = bind(_displace, *self._fixed, *[(0.0,) * 4] * 2, 0.0, *[(0.0, 0.0)] * 3)

    def displace(self, k: int, before: State, modelled: Observation) -> Observation:
        """What is seen at sample k + 1, where the paper's step from `before` gives `modelled`."""
        _, _, theta, *_ = modelled
        shares = self._drift[k], self._jitter[k], self._jitter[k + 1]
        return self._displace(*self._fixed, before, goal_state(modelled), theta, *shares)


class _Wander:
    """Shares that are drawn anew every so many samples, and move straight from one to the next."""

    def __init__(self, seed: int, purpose: str, scale: float, samples: float) -> None:
        # Each end has a stream of its own, since a stream keeps only the block that it is in.
        self._from, self._to = (RandomStream(seed, purpose, 2, "uniform") for _ in range(2))
        self._scale, self._samples = scale, max(1, round(samples))

    def __getitem__(self, k: int) -> _Shares:
        leg, step = divmod(k, self._samples)
        (d_from, e_from), (d_to, e_to) = self._from[leg], self._to[leg + 1]
        return self._between(d_from, d_to, step), self._between(e_from, e_to, step)

    def _between(self, first: float, second: float, step: int) -> float:
        share = _OVERDRAW * (first + (second - first) * step / self._samples)
        return self._scale * (-1.0 if share < -1 else 1.0 if share > 1 else share)


@jit
def _displace(
    field: FieldConstants, period: float, before: State, modelled: State, theta: float,
    drift: _Shares, jitter: _Shares, next_jitter: _Shares,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    d, e, v, omega = modelled
    w_d, w_e = drift_bounds(field, before)
    n_d, n_e = jitter_bounds(field, before[0])
    d += drift[0] * period * w_d + (next_jitter[0] - jitter[0]) * n_d
    e += drift[1] * period * w_e + next_jitter[1] * jitter_bounds(field, abs(d))[1]
    e -= jitter[1] * n_e
    # The bearing's error is partly the heading's. The rest moves the position around the goal.
    theta -= drift[1] * period * (field.turn_rest + field.turn_share * abs(before[3]))
    theta -= (next_jitter[1] - jitter[1]) * field.heading_jitter
    x, y = -d * math.cos(theta + e), -d * math.sin(theta + e)
    return x, y, wrap(theta), abs(d), wrap(e if d >= 0 else e + math.pi), v, omega
