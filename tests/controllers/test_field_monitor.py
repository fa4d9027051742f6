import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from controllers.field_monitor import BOUNDS, CAUSES, FieldMonitor, FieldRun, bound_values
from controllers.geometry import wrap
from controllers.model import successor
from tests.controllers.field_specs import SOIL, with_field

T = 0.05
COMMAND = 0.1, -0.05
DISTANCE, BEARING = CAUSES[-2:]


@pytest.fixture(scope="module")
def soil(spec):
    return with_field(spec)


def allowed(state, keys=SOIL):
    """T·W and N for (d, e), written out from the model's definition."""
    d, e, v, omega = np.abs(state)
    along = keys["along_rest"] + keys["along_share"] * v
    across = keys["across_rest"] + min(keys["across_lever"] * omega, keys["across_share"] * v)
    sin, cos, turn = abs(np.sin(e)), abs(np.cos(e)), keys["turn_rest"] + keys["turn_share"] * omega
    drift = cos * along + sin * across, (sin * along + cos * across) / d + turn
    jitter = keys["position_jitter"], keys["heading_jitter"] + keys["position_jitter"] / d
    return T * np.array(drift), np.array(jitter)


def played(drifts, jitters, start=(6.0, 3.1, 0.3, -0.2), delta=(0.0, 0.0)):
    """A run with these shares of the bounds, in (d, e). By default its bearing passes π."""
    states = [start]
    for drift, jitter, next_jitter in zip(drifts, jitters, jitters[1:], strict=False):
        w, n = allowed(states[-1])
        d, e, v, omega = successor(states[-1], *np.add(COMMAND, delta), T)
        d += drift[0] * w[0] + (next_jitter[0] - jitter[0]) * n[0]
        e += drift[1] * w[1] + next_jitter[1] * allowed((d, e, v, omega))[1][1] - jitter[1] * n[1]
        states.append((d, wrap(e), v, omega))
    return np.array(states)


def judged(spec, states):
    """The first breach, which the live test and the audit must agree on."""
    commands = np.tile(COMMAND, (len(states), 1))
    commands[-1] = np.nan
    monitor = FieldMonitor(spec)
    live = [monitor.observe(tuple(state), *COMMAND) for state in states.tolist()]
    breach = FieldRun(states, commands, T).first_breach(bound_values(spec))
    first = len(states) if breach is None else breach.sample
    assert live == [None] * first + [breach] * (len(states) - first)
    return breach


def explainable(states):
    """Whether a linear program finds jitters that leave only allowed drifts."""
    count, (w, n) = len(states), np.transpose([allowed(state) for state in states], (1, 2, 0))
    modelled = np.array([successor(tuple(state), *COMMAND, T) for state in states])[:-1]
    r = (states[1:, :2] - modelled[:, :2] + np.pi).T % (2 * np.pi) - np.pi
    change = np.diff(np.eye(count), axis=0)
    return all(
        linprog(
            np.zeros(count),
            np.vstack([change, -change]),
            np.concatenate([r[i] + w[i, :-1], w[i, :-1] - r[i]]),
            bounds=list(zip(-n[i], n[i], strict=True)),
        ).success
        for i in range(2)
    )


def test_the_first_breach_is_where_a_linear_program_first_finds_no_explanation(soil):
    rng, causes = np.random.default_rng(0), set()
    for _ in range(40):
        states = played(rng.uniform(-1, 1.6, (30, 2)), rng.uniform(-1.15, 1.15, (31, 2)))
        breach = judged(soil, states)
        causes.add(breach and breach.cause)
        assert explainable(states[: breach and breach.sample])
        assert breach is None or not explainable(states[: breach.sample + 1])
    assert causes == {None, DISTANCE, BEARING}


corners = st.tuples(*[st.sampled_from([-1.0, 1.0])] * 2)


@settings(max_examples=30)
@given(st.lists(corners, min_size=40, max_size=40), corners, corners)
def test_a_run_at_exactly_its_bounds_holds(soil, jitters, drift, push):
    delta = np.multiply(push, (soil.model.disturbance_v, soil.model.disturbance_omega))
    assert judged(soil, played([drift] * 40, jitters, delta=delta)) is None


@pytest.mark.parametrize(("axis", "cause"), [(0, DISTANCE), (1, BEARING)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_millionth_too_much_on_the_last_row_is_a_breach(soil, axis, cause, sign):
    states = played([(sign, sign)] * 20, [(-sign, -sign)] * 20 + [(sign, sign)])
    assert np.ptp(states[:, 1]) > 6 and judged(soil, states) is None
    states[-1, axis] += sign * 1e-6
    assert judged(soil, states) == (20, 1.0, cause)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_reference_that_leaves_its_command_is_a_breach(soil, axis):
    delta = np.eye(2)[axis] * -1.001 * soil.model.disturbance_v
    states = played([(0, 0)] * 3, [(0, 0)] * 4, delta=delta)
    assert judged(soil, states) == (1, T, CAUSES[2 + axis])


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("sample", [0, 2])
@pytest.mark.parametrize("axis", range(4))
def test_a_state_that_is_not_finite_is_a_breach(soil, bad, sample, axis):
    states = played([(0, 0)] * 3, [(0, 0)] * 4)
    states[sample, axis] = bad
    assert judged(soil, states) == (sample, sample * T, "state not finite")


def test_the_share_used_is_the_factor_that_just_covers_the_run(soil):
    bounds, monitor = bound_values(soil), FieldMonitor(soil)
    states = played([(0.615, 0)] * 20, [(-0.615, 0)] * 20 + [(0.615, 0)], (6.0, 0.0, 0.3, 0.0))
    run = FieldRun(states, np.tile(COMMAND, (21, 1)), T)
    assert run.share_used(bounds, *BOUNDS) == 0.62
    assert run.share_used(bounds / 10, *BOUNDS) == pytest.approx(6.15, abs=0.011)
    assert run.share_used(bounds, "turn_share") == 0
    assert run.share_used(bounds / 10, "turn_share") == math.inf
    for state in states.tolist():
        monitor.observe(tuple(state), *COMMAND)
    assert monitor.status() == "bounds 65%"
    monitor.observe((9.0, *states[-1, 1:] + np.array([0, *COMMAND]) * T), *COMMAND)
    assert monitor.status() == f"UNCERTIFIED since 1.1 s: {DISTANCE}"
