"""The paper's plant and G-RAC in 200-bit arithmetic, written from the paper and not the source."""

from flint import acb, acb_series, arb, ctx

ctx.prec, ctx.cap = 200, 24
PI = arb.pi()
A, D = 0, 1


def saturate(x, low, high):
    return arb(x).max(arb(low)).min(arb(high))


def hysteresis(spec, e, mode):
    return A if abs(e) >= spec.grac.e_out else D if abs(e) <= spec.grac.e_in else mode


def errors(spec, state):
    """d_rho, z_d and z_e."""
    d, e, v, omega = map(arb, state)
    d_rho = d.max(arb(spec.goal.d))
    reach, turn = capped(spec, d, e)
    z_e = v / d_rho * e.sin() - omega + spec.grac.k_e * turn
    return d_rho, -v * e.cos() + spec.grac.k_d * reach, z_e


def capped(spec, d, e):
    d_cap, e_cap = spec.grac.d_cap or 1e9, spec.grac.e_cap or 1e9
    return d.min(arb(d_cap)), saturate(e, -e_cap, e_cap)


def grac(spec, state, mode, estimate):
    """The command, and the next estimate."""
    g, (d, e, v, omega), (theta_d, theta_e) = spec.grac, map(arb, state), map(arb, estimate)
    (d_rho, z_d, z_e), sin, cos = errors(spec, state), e.sin(), e.cos()
    d, e = capped(spec, d, e)
    f_d = v * sin * (v / d_rho * sin - omega) - g.k_d * v * cos
    f_e = (
        2 * v * v / (d_rho * d_rho) * sin * cos
        - v * omega / d_rho * cos
        + g.k_e * (v / d_rho * sin - omega)
    )
    if mode == A:
        a_v = -g.k_bv * v - theta_d * saturate(v / g.eps_d, -1, 1)
    else:
        a_v = (f_d + g.k_zd * z_d + g.k_0d * d + theta_d * saturate(z_d / g.eps_d, -1, 1)) / cos
    a_omega = sin / d_rho * a_v + f_e + g.k_ze * z_e + g.k_0e * e
    a_omega += theta_e * saturate(z_e / g.eps_e, -1, 1)
    period, phi = spec.model.sample_period, v if mode == A else z_d
    adapted = (
        saturate(
            theta_d + period * g.gamma_d * (abs(phi) - g.sigma_d * theta_d), 0, g.estimate_max_d
        ),
        saturate(
            theta_e + period * g.gamma_e * (abs(z_e) - g.sigma_e * theta_e), 0, g.estimate_max_e
        ),
    )
    return (saturate(a_v, *spec.model.a_v), saturate(a_omega, *spec.model.a_omega)), adapted


def flow(state, command, pieces):
    """The state after each piece (duration, delta_v, delta_omega), by the Cartesian lift.

    Position is the integral of a power series whose tail is below 1e-40 over one sample.
    """
    d, e, v, omega = map(arb, state)
    to_goal, heading, states = d * acb(0, e).exp(), arb(0), []
    for duration, delta_v, delta_omega in pieces:
        t, v_dot, omega_dot = (
            arb(duration),
            arb(command[0]) + delta_v,
            arb(command[1]) + delta_omega,
        )
        turning = acb_series([acb(0, heading), acb(0, omega), acb(0, omega_dot / 2)]).exp()
        travelled = acb(0)
        for coefficient in reversed((acb_series([v, v_dot]) * turning).integral().coeffs()):
            travelled = travelled * t + coefficient
        to_goal -= travelled
        heading += omega * t + omega_dot * t * t / 2
        v, omega = v + v_dot * t, omega + omega_dot * t
        bearing = (to_goal * acb(0, -heading).exp()).mid().arg()
        states.append(tuple(x.mid() for x in (abs(to_goal), bearing, v, omega)))
    return states


def jitter(spec, d, shares):
    """The field model's jitter in d and e, at these shares of its bounds."""
    position, heading = arb(spec.field.position_jitter), spec.field.heading_jitter
    return shares[0] * position, shares[1] * (heading + position / d)


def seen_next(spec, seen, modelled, drift, shares, next_shares):
    """The field model's next seen state, for shares of the bounds on its drift and jitter."""
    f, (d, e, v, omega), period = spec.field, map(arb, seen), spec.model.sample_period
    along = f.along_rest + f.along_share * abs(v)
    across = f.across_rest + (f.across_lever * abs(omega)).min(f.across_share * abs(v))
    w_d = abs(e.cos()) * along + abs(e.sin()) * across
    w_e = (
        (abs(e.sin()) * along + abs(e.cos()) * across) / d + f.turn_rest + f.turn_share * abs(omega)
    )
    n_d, n_e = jitter(spec, d, shares)
    d = modelled[0] + drift[0] * period * w_d - n_d + jitter(spec, d, next_shares)[0]
    e = modelled[1] + drift[1] * period * w_e - n_e + jitter(spec, d, next_shares)[1]
    return d.mid(), acb(0, e).exp().mid().arg().mid(), modelled[2], modelled[3]


def switching(spec, rng):
    """A disturbance that switches up to twice within the sample, mostly between its extremes."""
    model, cuts = spec.model, [0.0, *sorted(rng.uniform(0, 1, rng.integers(3)).tolist()), 1.0]
    levels = rng.uniform(-4, 4, (len(cuts) - 1, 2)).clip(-1, 1).tolist()
    return [
        (
            (arb(end) - start) * model.sample_period,
            arb(push) * model.disturbance_v,
            arb(twist) * model.disturbance_omega,
        )
        for start, end, (push, twist) in zip(cuts, cuts[1:], levels, strict=False)
    ]


def inside(x, interval):
    return interval[0] <= x <= interval[1]
