"""G-RAC, the robust-adaptive recovery controller: align with the goal, then drive to it."""

import math
from enum import IntEnum

from controllers.base.jit import inline
from controllers.model import State
from controllers.spec import Constants

Estimate = tuple[float, float]
"""The adaptive bounds (ϑ_d, ϑ_e) on the residual."""


class Mode(IntEnum):
    A = 0
    """Alignment: brake, and turn toward the goal."""
    D = 1
    """Driving."""


@inline
def next_mode(c: Constants, e: float, mode: int) -> int:
    """The hysteresis H_μ(e, μ⁻)."""
    if abs(e) >= c.e_out:
        return Mode.A.value
    return Mode.D.value if abs(e) <= c.e_in else mode


@inline
def command(
    c: Constants, state: State, mode: int, estimate: Estimate
) -> tuple[float, float, Estimate]:
    """The saturated command (a_v, a_ω) = π_R(ξ, ϑ, μ), and the next estimate."""
    d, e, v, omega = state
    sin, cos, d_rho = math.sin(e), math.cos(e), max(d, c.goal_d)
    reach, turn = min(d, c.d_cap), _clip(e, -c.e_cap, c.e_cap)
    e_rate = v / d_rho * sin - omega
    z_e = e_rate + c.k_e * turn
    f_e = 2 * (v / d_rho) ** 2 * sin * cos - v * omega / d_rho * cos + c.k_e * e_rate
    if mode == Mode.A:
        phi = v
        a_v = -c.k_bv * v - estimate[0] * _clip(v / c.eps_d, -1.0, 1.0)
    else:
        phi = z_d = -v * cos + c.k_d * reach
        f_d = v * sin * e_rate - c.k_d * v * cos
        robust = estimate[0] * _clip(z_d / c.eps_d, -1.0, 1.0)
        a_v = (f_d + c.k_zd * z_d + c.k_0d * reach + robust) / cos
    robust = estimate[1] * _clip(z_e / c.eps_e, -1.0, 1.0)
    a_omega = sin / d_rho * a_v + f_e + c.k_ze * z_e + c.k_0e * turn + robust
    adapted_d = estimate[0] + c.period * c.gamma_d * (abs(phi) - c.sigma_d * estimate[0])
    adapted_e = estimate[1] + c.period * c.gamma_e * (abs(z_e) - c.sigma_e * estimate[1])
    return (
        _clip(a_v, c.a_v[0], c.a_v[1]),
        _clip(a_omega, c.a_omega[0], c.a_omega[1]),
        (_clip(adapted_d, 0.0, c.estimate_max_d), _clip(adapted_e, 0.0, c.estimate_max_e)),
    )


@inline
def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
