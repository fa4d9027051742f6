"""The paper's sets and cost. A state with a NaN is in none of the sets."""

import math

import numpy as np

from controllers.base.arrays import Flags, Floats
from controllers.base.jit import inline, jit
from controllers.grid import Grid, cells_within
from controllers.model import State
from controllers.spec import Constants, Spec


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


@jit
def cost_of_states(c: Constants, states: Floats) -> Floats:
    """The cost C_c over the last axis of a contiguous array of states (..., 4)."""
    rows = states.reshape(-1, 4)
    values = np.array([cost(c, (row[0], row[1], row[2], row[3])) for row in rows])
    return values.reshape(states.shape[:-1])


def goal_box(spec: Spec) -> list[tuple[float, float]]:
    """X_ρ, as a range for each coordinate."""
    goal = spec.goal
    return [(0.0, goal.d), (-math.pi, math.pi), (0.0, goal.v), (-goal.omega, goal.omega)]


def required_edges(spec: Spec) -> list[list[float]]:
    """For each axis, the ends of Ξ_abs and the edges of the goal, Ξ_R^mdl and the hysteresis."""
    grac = spec.grac
    guards = [(spec.domain.d_min_recovery,), (-grac.e_out, -grac.e_in, grac.e_in, grac.e_out)]
    parts = zip(spec.limits.values(), goal_box(spec), [*guards, (), ()], strict=True)
    return [sorted({*limits, *goal, *guard}) for limits, goal, guard in parts]


def goal_cells(spec: Spec, grid: Grid) -> Flags:
    """Whether each cell lies in X_ρ."""
    return cells_within(grid, goal_box(spec))


def mode_cells(spec: Spec, grid: Grid) -> Flags:
    """For each mode and cell, whether the cell is in Ξ_R^mdl and the hysteresis allows the mode."""

    def bearing(limit: float) -> Flags:
        reach = spec.domain.d_min_recovery, spec.domain.d_max
        return cells_within(grid, [reach, (-limit, limit), spec.domain.v, spec.domain.omega])

    return np.stack([bearing(math.pi) & ~bearing(spec.grac.e_in), bearing(spec.grac.e_out)])
