"""Enclosures of one sample: G-RAC's command, and the plant's motion under any disturbance."""

import math

from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import (
    Form,
    Interval,
    ball,
    between,
    bounds,
    clamp,
    magnitude,
    reciprocal,
    sin_cos,
    widen,
)
from controllers.certificate.kernel.boxes import SLACK, Box, Forms, box_forms
from controllers.grac import Mode
from controllers.spec import Constants


@jit
def recovery_step(c: Constants, mode: int, box: Box) -> tuple[Forms, Interval]:
    """The state one sample after any state in the box under G-RAC, and the range of ḋ meanwhile.

    It holds for every estimate in Θ and every measurable disturbance. e is not wrapped.
    """
    state = box_forms(box)
    sin, cos = sin_cos(state[1])
    a_v, a_omega = command(c, mode, state, sin, cos)
    moved, d_rate = displacement(c, state, sin, cos, a_v, a_omega)
    return _moved(state, moved), d_rate


@jit
def learned_step(c: Constants, box: Box, action: tuple[float, float]) -> tuple[Box, Box]:
    """The ranges of ξ⁺ and of ξ⁺ - ξ under a constant action. e is not wrapped."""
    state = box_forms(box)
    sin, cos = sin_cos(state[1])
    moved, _ = displacement(c, state, sin, cos, ball(action[0], 0.0), ball(action[1], 0.0))
    return hull(_moved(state, moved)), hull(moved)


@inline
def command(c: Constants, mode: int, state: Forms, sin: Form, cos: Form) -> tuple[Form, Form]:
    """`grac.command`, line for line, with the estimate anywhere in Θ."""
    d, e, v, omega = state
    inverse = reciprocal(clamp(d, c.goal_d, math.inf))
    lever = sin * inverse
    swing, v_cos = v * lever, v * cos
    e_rate = swing - omega
    z_e = e_rate + c.k_e * e
    f_e = v_cos * inverse * (swing + e_rate) + c.k_e * e_rate
    if mode == Mode.A:
        a_v = -c.k_bv * v - _robust(c.estimate_max_d, v, c.eps_d)
    else:
        z_d = c.k_d * d - v_cos
        f_d = v * sin * e_rate - c.k_d * v_cos
        robust = _robust(c.estimate_max_d, z_d, c.eps_d)
        a_v = (f_d + c.k_zd * z_d + c.k_0d * d + robust) * reciprocal(cos)
    a_omega = lever * a_v + f_e + c.k_ze * z_e + c.k_0e * e
    a_omega = a_omega + _robust(c.estimate_max_e, z_e, c.eps_e)
    return (
        clamp(widen(a_v, SLACK), c.a_v[0], c.a_v[1]),
        clamp(widen(a_omega, SLACK), c.a_omega[0], c.a_omega[1]),
    )


@inline
def displacement(
    c: Constants, state: Forms, sin: Form, cos: Form, a_v: Form, a_omega: Form
) -> tuple[Forms, Interval]:
    """ξ(T) - ξ(0) and the range of ḋ, from x(T) = x(0) + T·ẋ(0) + ∫(T - t)·ẍ(t) dt and

        ḋ = -v cos e               d̈ = v sin e·ė - v̇ cos e
        ė = v sin e / d - ω        ë = v̇ sin e / d - ω̇ + (v cos e / d)·(v sin e / d + ė).

    For each start, the forms named `_t` hold at every instant of the sample, so the weighted
    mean of ẍ lies in them too.
    """
    d, _, v, omega = state
    t = c.period
    v_dot, omega_dot = widen(a_v, c.disturbance_v), widen(a_omega, c.disturbance_omega)
    v_t, omega_t = widen(v, t * magnitude(v_dot)), widen(omega, t * magnitude(omega_dot))
    speed = magnitude(v_t)
    d_t = widen(d, t * speed)
    nearest = bounds(d_t)[0]
    if not nearest > 1e-4:
        # The robot may pass over the goal, where the bearing can jump to any value.
        anywhere = ball(0.0, math.pi + SLACK)
        return (t * ball(0.0, speed), anywhere, t * v_dot, t * omega_dot), (-speed, speed)
    turned = t * (speed / nearest + magnitude(omega_t))
    sin_t, cos_t, inverse_t = widen(sin, turned), widen(cos, turned), reciprocal(d_t)
    across_t, along_t = v_t * sin_t, v_t * cos_t
    swing_t = across_t * inverse_t
    e_rate_t = swing_t - omega_t
    d_bend = across_t * e_rate_t - v_dot * cos_t
    e_bend = (v_dot * sin_t + along_t * (swing_t + e_rate_t)) * inverse_t - omega_dot
    d_moved = 0.5 * t * t * d_bend - t * (v * cos)
    e_moved = 0.5 * t * t * e_bend + t * (v * sin * reciprocal(d) - omega)
    return (d_moved, e_moved, t * v_dot, t * omega_dot), bounds(-along_t)


@inline
def hull(forms: Forms) -> Box:
    return bounds(forms[0]), bounds(forms[1]), bounds(forms[2]), bounds(forms[3])


@inline
def _robust(largest: float, error: Form, width: float) -> Form:
    return between(0.0, largest) * clamp(1.0 / width * error, -1.0, 1.0)


@inline
def _moved(state: Forms, by: Forms) -> Forms:
    return state[0] + by[0], state[1] + by[1], state[2] + by[2], state[3] + by[3]
