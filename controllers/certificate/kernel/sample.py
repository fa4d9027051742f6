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
from controllers.certificate.kernel.departure import (
    largest_disturbance,
    largest_drift,
    largest_jitter,
)
from controllers.grac import Mode
from controllers.spec import Constants

_ANY_TURN = Form(0.0, 0.0, 0.0, 0.0, 0.0, math.pi + SLACK)


@jit
def recovery_step(c: Constants, mode: int, box: Box) -> tuple[Forms, Interval]:
    """The paper's step from any state in the box under G-RAC, and the range of ḋ meanwhile.

    It holds for every estimate in Θ and every measurable disturbance. e is not wrapped.
    """
    state = box_forms(box)
    change, d_rate = recovery_change(c, mode, state)
    return moved_by(state, change), d_rate


@jit
def recovery_change(c: Constants, mode: int, state: Forms) -> tuple[Forms, Interval]:
    """Like `recovery_step`, but the displacement, and from any forms."""
    sin, cos = sin_cos(state[1])
    a_v, a_omega = wanted_command(c, mode, state, sin, cos)
    return displacement(c, state, sin, cos, clamp(a_v, *c.a_v), clamp(a_omega, *c.a_omega))


@jit
def learned_step(c: Constants, box: Box, action: tuple[float, float]) -> tuple[Box, Box]:
    """The ranges of the next seen state ξ⁺, and of ξ⁺ - ξ, under an action. e is not wrapped."""
    state = box_forms(box)
    sin, cos = sin_cos(state[1])
    (d, e, v, omega), _ = displacement(
        c, state, sin, cos, ball(action[0], 0.0), ball(action[1], 0.0)
    )
    if c.has_field:
        (n_d, n_e), (w_d, w_e) = largest_jitter(c, box[0][0]), largest_drift(c, state, sin, cos)
        d = widen(d, w_d + 2 * n_d)
        e = widen(e, w_e + n_e + largest_jitter(c, bounds(state[0] + d)[0])[1])
        if not magnitude(e) < math.pi:
            e = _ANY_TURN
    return hull(moved_by(state, (d, e, v, omega))), hull((d, e, v, omega))


@inline
def wanted_command(
    c: Constants, mode: int, state: Forms, sin: Form, cos: Form
) -> tuple[Form, Form]:
    """`grac.command` before it saturates, line for line, with the estimate anywhere in Θ."""
    d, e, v, omega = state
    inverse = _inverse_distance(c, d)
    lever = sin * inverse
    swing, v_cos = v * lever, v * cos
    e_rate = swing - omega
    z_d, z_e = filtered_errors(c, state, sin, cos)
    f_e = v_cos * inverse * (swing + e_rate) + c.k_e * e_rate
    if mode == Mode.A:
        a_v = -c.k_bv * v - _robust(c.estimate_max_d, v, c.eps_d)
    else:
        f_d = v * sin * e_rate - c.k_d * v_cos
        robust = _robust(c.estimate_max_d, z_d, c.eps_d)
        a_v = (f_d + c.k_zd * z_d + c.k_0d * _capped_d(c, d) + robust) * reciprocal(cos)
    a_omega = lever * a_v + f_e + c.k_ze * z_e + c.k_0e * _capped_e(c, e)
    a_omega = a_omega + _robust(c.estimate_max_e, z_e, c.eps_e)
    return widen(a_v, SLACK), widen(a_omega, SLACK)


@inline
def filtered_errors(c: Constants, state: Forms, sin: Form, cos: Form) -> tuple[Form, Form]:
    """How far the speeds are from those that G-RAC steers for: z_d and z_e."""
    d, e, v, omega = state
    e_rate = v * (sin * _inverse_distance(c, d)) - omega
    return c.k_d * _capped_d(c, d) - v * cos, e_rate + c.k_e * _capped_e(c, e)


@inline
def state_with_errors(c: Constants, d: Form, e: Form, z_d: Form, z_e: Form) -> Forms:
    """The inverse of `filtered_errors`: the state that has these coordinates, for cos e > 0."""
    sin, cos = sin_cos(e)
    v = (c.k_d * _capped_d(c, d) - z_d) * reciprocal(cos)
    return d, e, v, v * (sin * _inverse_distance(c, d)) + c.k_e * _capped_e(c, e) - z_e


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
    delta_v, delta_omega = largest_disturbance(c)
    v_dot, omega_dot = widen(a_v, delta_v), widen(a_omega, delta_omega)
    v_t, omega_t = widen(v, t * magnitude(v_dot)), widen(omega, t * magnitude(omega_dot))
    speed = magnitude(v_t)
    d_t = widen(d, t * speed)
    nearest = bounds(d_t)[0]
    if not nearest > 1e-4:
        # The robot may pass over the goal, where the bearing can jump to any value.
        return (t * ball(0.0, speed), _ANY_TURN, t * v_dot, t * omega_dot), (-speed, speed)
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
def moved_by(state: Forms, by: Forms) -> Forms:
    return state[0] + by[0], state[1] + by[1], state[2] + by[2], state[3] + by[3]


@inline
def hull(forms: Forms) -> Box:
    return bounds(forms[0]), bounds(forms[1]), bounds(forms[2]), bounds(forms[3])


@inline
def _inverse_distance(c: Constants, d: Form) -> Form:
    return reciprocal(clamp(d, c.goal_d, math.inf))


@inline
def _capped_d(c: Constants, d: Form) -> Form:
    return clamp(d, -math.inf, c.d_cap)


@inline
def _capped_e(c: Constants, e: Form) -> Form:
    return clamp(e, -c.e_cap, c.e_cap)


@inline
def _robust(largest: float, error: Form, width: float) -> Form:
    return between(0.0, largest) * clamp(1.0 / width * error, -1.0, 1.0)
