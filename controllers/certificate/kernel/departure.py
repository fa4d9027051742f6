"""Upper bounds on the field model's drift and jitter over a box of seen states.

They follow `field_model` line for line. Under the paper's model they are all zero.
"""

import math

from controllers.base.jit import inline
from controllers.certificate.kernel.affine import ROUNDING, Form, Interval, bounds, magnitude
from controllers.certificate.kernel.boxes import SLACK, Forms
from controllers.spec import Constants


@inline
def largest_jitter(c: Constants, nearest: float) -> tuple[float, float]:
    """The jitter in distance and in bearing, N_d and N_e, at any seen distance from here out."""
    field = c.field
    n_e = field.heading_jitter + _over_distance(field.position_jitter, nearest)
    return _rounded_up(c, field.position_jitter), _rounded_up(c, n_e)


@inline
def largest_drift(c: Constants, state: Forms, sin: Form, cos: Form) -> tuple[float, float]:
    """One sample's drift in distance and in bearing, T·W_d and T·W_e."""
    field, speed, spin = c.field, magnitude(state[2]), magnitude(state[3])
    along = field.along_rest + field.along_share * speed
    across = field.across_rest + min(field.across_lever * spin, field.across_share * speed)
    sine, cosine = magnitude(sin), magnitude(cos)
    swing = _over_distance(sine * along + cosine * across, bounds(state[0])[0])
    w_e = swing + field.turn_rest + field.turn_share * spin
    w_d = cosine * along + sine * across
    return _rounded_up(c, c.period * w_d), _rounded_up(c, c.period * w_e)


@inline
def largest_disturbance(c: Constants) -> tuple[float, float]:
    """δ̄_v and δ̄_ω."""
    return c.disturbance_v + _rounded_up(c, 0.0), c.disturbance_omega + _rounded_up(c, 0.0)


@inline
def grown(interval: Interval, margin: float) -> Interval:
    """The interval, wider at each end. The slack in the bounds above covers this rounding."""
    return interval[0] - margin, interval[1] + margin


@inline
def _over_distance(length: float, nearest: float) -> float:
    return 0.0 if length == 0.0 else length / nearest if nearest > 0.0 else math.inf


@inline
def _rounded_up(c: Constants, bound: float) -> float:
    """One slack is for the kernel's rounding, and one is what `field_monitor` lets pass."""
    return bound * (1 + ROUNDING) + 2 * SLACK if c.has_field else 0.0
