"""The paper's sets and cost. A state with a NaN is in none of the sets."""

import math

from controllers.jit import inline
from controllers.model import State
from controllers.spec import Constants


@inline
def in_domain(c: Constants, state: State) -> bool:
    """Whether ξ ∈ Ξ_abs."""
    d, e, v, omega = state
    return (
        0.0 <= d <= c.d_max
        and abs(e) <= math.pi
        and c.v[0] <= v <= c.v[1]
        and c.omega[0] <= omega <= c.omega[1]
    )


@inline
def in_goal(c: Constants, state: State) -> bool:
    """Whether ξ ∈ X_ρ."""
    d, e, v, omega = state
    return (
        0.0 <= d <= c.goal_d
        and abs(e) <= math.pi
        and 0.0 <= v <= c.goal_v
        and abs(omega) <= c.goal_omega
    )


@inline
def cost(c: Constants, state: State) -> float:
    """C_c(ξ) = ψ_ρ(ξ), which is convex and vanishes exactly on the goal."""
    d, _, v, omega = state
    return (
        c.w_d * max(d - c.goal_d, 0.0) ** 2
        + c.w_v0 * max(-v, 0.0) ** 2
        + c.w_vrho * max(v - c.goal_v, 0.0) ** 2
        + c.w_omega * max(abs(omega) - c.goal_omega, 0.0) ** 2
    )
