"""The field model: how far the next seen pose may lie from the one that the paper's step F gives.

For each of d and e, with T the period and every bound taken at the seen state of its sample,

    seen[k+1] = F(seen[k], a[k], δ) + w[k] + n[k+1] - n[k],    |w[k]| ≤ T·W,  |n[k]| ≤ N.

The drift w may last for ever. The jitter n may be anything from sample to sample, but does not add
up. docs/guarantee.md has the theorem.
"""

import math
from typing import NamedTuple

from controllers.base.jit import inline
from controllers.geometry import wrap
from controllers.model import State

Shares = tuple[float, float]
"""Of the bounds on the distance and on the bearing. The model allows -1 to 1."""


class FieldConstants(NamedTuple):
    """A specification's `[field]` table, for compiled code. All zero is the paper's model."""

    position_jitter: float = 0.0
    heading_jitter: float = 0.0
    along_rest: float = 0.0
    along_share: float = 0.0
    across_rest: float = 0.0
    across_lever: float = 0.0
    across_share: float = 0.0
    turn_rest: float = 0.0
    turn_share: float = 0.0


@inline
def drift_bounds(field: FieldConstants, state: State) -> tuple[float, float]:
    """The fastest drift of the distance [m/s] and of the bearing [rad/s] at a state: W_d, W_e."""
    d, e, v, omega = state
    along = field.along_rest + field.along_share * abs(v)
    across = field.across_rest + min(field.across_lever * abs(omega), field.across_share * abs(v))
    sin, cos = abs(math.sin(e)), abs(math.cos(e))
    turn = field.turn_rest + field.turn_share * abs(omega)
    return cos * along + sin * across, _over_distance(sin * along + cos * across, d) + turn


@inline
def jitter_bounds(field: FieldConstants, d: float) -> tuple[float, float]:
    """The largest jitter of the distance [m] and of the bearing [rad] at a distance: N_d, N_e."""
    return field.position_jitter, field.heading_jitter + _over_distance(field.position_jitter, d)


@inline
def departed(
    field: FieldConstants, period: float, before: State, modelled: State, drift: Shares,
    jitter: Shares, next_jitter: Shares,
) -> State:  # fmt: skip
    """The next seen state, where the paper's step from `before` gives `modelled`."""
    d, e, v, omega = modelled
    (w_d, w_e), (n_d, n_e) = drift_bounds(field, before), jitter_bounds(field, before[0])
    d += drift[0] * period * w_d + (next_jitter[0] - jitter[0]) * n_d
    if d <= 0.0 or before[0] <= 0.0:
        return max(d, 0.0), e, v, omega
    e += drift[1] * period * w_e + next_jitter[1] * jitter_bounds(field, d)[1] - jitter[1] * n_e
    return d, wrap(e), v, omega


@inline
def _over_distance(length: float, d: float) -> float:
    """The angle that a length subtends, which on the goal itself has no bound."""
    return 0.0 if length == 0.0 else math.inf if d <= 0.0 else length / d
