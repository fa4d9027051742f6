"""The paper's plant: ẋ = v cos θ, ẏ = v sin θ, θ̇ = ω, v̇ = a_v + δ_v, ω̇ = a_ω + δ_ω."""

import math

from controllers.base.jit import inline
from controllers.geometry import goal_coordinates, wrap

Motion = tuple[float, float, float, float, float]
"""x [m], y [m], theta [rad], v [m/s], omega [rad/s]."""

State = tuple[float, float, float, float]
"""ξ: d [m], e [rad], v [m/s], omega [rad/s]."""

_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))


@inline
def move(motion: Motion, v_dot: float, omega_dot: float, duration: float) -> Motion:
    """The motion after `duration` seconds of constant acceleration.

    Heading and velocities are exact. Position uses three-point Gauss quadrature, whose error
    over 50 ms is below 1e-13 m at this robot's rates.
    """
    x, y, theta, v, omega = motion
    for node, weight in _GAUSS:
        t = node * duration
        heading = theta + (omega + 0.5 * omega_dot * t) * t
        length = weight * duration * (v + v_dot * t)
        x += length * math.cos(heading)
        y += length * math.sin(heading)
    theta = wrap(theta + (omega + 0.5 * omega_dot * duration) * duration)
    return x, y, theta, v + v_dot * duration, omega + omega_dot * duration


@inline
def successor(state: State, v_dot: float, omega_dot: float, duration: float) -> State:
    """F(ξ, a, w) for a constant a + w, through the paper's Cartesian lift."""
    d, e, v, omega = state
    x, y, theta, v, omega = move((0.0, 0.0, 0.0, v, omega), v_dot, omega_dot, duration)
    d, e = goal_coordinates(x, y, theta, d * math.cos(e), d * math.sin(e))
    return d, e, v, omega
