"""The plant, G-RAC, the quantizer, the storage function and the reward, as the paper has them."""

import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers import grac
from controllers.geometry import goal_coordinates, wrap
from controllers.grid import axes_of, grid_points, locate
from controllers.learning.training import action_set, greedy_actions, reward, reward_weights
from controllers.model import successor
from controllers.sets import cost, in_domain, in_goal
from controllers.spec import spec_constants
from controllers.storage import Storage, storage_at
from tests.controllers import exact

bearings = st.floats(-math.pi, math.pi, exclude_max=True)
states = st.tuples(st.floats(0, 10), bearings, st.floats(-0.2, 1), st.floats(-0.5, 0.5))
rates = st.floats(-0.55, 0.55)


@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_angle_and_lands_in_the_half_open_circle(angle):
    assert -math.pi <= wrap(angle) < math.pi
    assert math.remainder(wrap(angle) - angle, math.tau) == pytest.approx(0, abs=1e-11)


def test_a_goal_on_the_left_has_a_positive_bearing_and_the_goal_itself_none():
    assert goal_coordinates(1.0, 1.0, 0.0, 1.0, 3.0) == (2.0, math.pi / 2)
    assert goal_coordinates(1.0, 1.0, 2.0, 1.0, 1.0) == (0.0, 0.0)


@given(states.filter(lambda state: state[0] > 0.1), rates, rates)
def test_a_sample_of_the_model_is_exact_to_rounding(state, v_dot, omega_dot):
    truth = exact.flow(state, (v_dot, omega_dot), [(0.05, 0, 0)])[-1]
    error = np.subtract(successor(state, v_dot, omega_dot, 0.05), [float(x) for x in truth])
    assert abs(np.remainder(error + math.pi, math.tau) - math.pi).max() < 1e-12


@given(states, st.sampled_from([0, 1]), st.floats(0, 0.05), st.floats(0, 0.31), st.booleans())
def test_grac_is_the_papers_law_to_rounding(spec, state, before, theta_d, theta_e, unsaturated):
    d, e, v, omega = state
    if unsaturated:
        state = d, e / 8, 0.07 * d + v / 20, omega / 10
    mode = exact.hysteresis(spec, state[1], before)
    assert grac.next_mode(spec_constants(spec), state[1], before) == mode
    *command, adapted = grac.command(spec_constants(spec), state, mode, (theta_d, theta_e))
    truth = [float(x) for pair in exact.grac(spec, state, mode, (theta_d, theta_e)) for x in pair]
    assert [*command, *adapted] == pytest.approx(truth, abs=1e-13)


def test_the_hysteresis_switches_on_its_thresholds(spec):
    c = spec_constants(spec)
    assert [grac.next_mode(c, e, 0) for e in (c.e_in, -c.e_in, c.e_in + 1e-12)] == [1, 1, 0]
    assert [grac.next_mode(c, e, 1) for e in (c.e_out, -c.e_out, c.e_out - 1e-12)] == [0, 0, 1]


@given(states | st.tuples(st.floats(0, 0.6), bearings, st.floats(-0.05, 0.2), st.floats(-0.2, 0.2)))
def test_cost_and_storage_vanish_on_the_goal_and_storage_pays_the_cost(bundle, state):
    c, storage = bundle.tables.constants, storage_at(bundle.tables.storage, state)
    assert storage + 1e-12 >= c.beta * cost(c, state) >= 0
    if in_goal(c, state):
        assert storage == cost(c, state) == 0


def test_the_cost_sums_the_squared_distances_to_the_goal(spec):
    assert cost(spec_constants(spec), (2.5, 1.0, -0.1, -0.4)) == pytest.approx(4 + 0.01 + 0.09)
    assert cost(spec_constants(spec), (0.1, 1.0, 0.65, 0.0)) == pytest.approx(0.25)


@pytest.mark.parametrize("axis", range(4))
def test_a_nan_is_in_no_set(spec, axis):
    state = tuple(math.nan if n == axis else 0.05 for n in range(4))
    assert not in_domain(spec_constants(spec), state)
    assert not in_goal(spec_constants(spec), state)


@given(states)
def test_bins_are_half_open_but_for_the_last(bundle, state):
    grid = bundle.tables.storage.grid
    for axis, i, x in zip(axes_of(grid), locate(grid, state), state, strict=True):
        assert axis[i] <= x < axis[i + 1] or x == axis[i + 1] == axis[-1]


@given(states)
def test_storage_is_the_barycentric_mean_in_the_simplex_that_holds_the_state(bundle, state):
    grid, values = bundle.tables.storage
    found = []
    for order in permutations(range(4)):
        nodes = np.cumsum([locate(grid, state), *np.eye(4, dtype=int)[list(order)]], axis=0)
        corners = np.take_along_axis(grid.edges, nodes.T, axis=1)
        weights = np.linalg.solve(np.vstack([corners, np.ones(5)]), [*state, 1])
        if weights.min() > -1e-11:
            found.append(weights @ values[tuple(nodes.T)])
    assert found
    assert found == pytest.approx([storage_at(bundle.tables.storage, state)] * len(found), abs=1e-8)


@given(states)
def test_storage_reproduces_an_affine_function_and_is_periodic(bundle, state):
    storage, gradient = bundle.tables.storage, np.array([1.0, -2.0, 3.0, 5.0])
    affine = Storage(storage.grid, grid_points(axes_of(storage.grid)) @ gradient)
    assert storage_at(affine, state) == pytest.approx(gradient @ state, abs=1e-12)
    left, right = (storage_at(storage, (state[0], e, *state[2:])) for e in (math.pi, -math.pi))
    assert left == pytest.approx(right, abs=1e-12)


def test_the_reward_is_the_papers(spec):
    arguments = (0.52, 0.0, 0.1, 0.0), (0.49, 0.0, 0.1, 0.05), (0.3, -0.3), (0.0, 0.3)
    expected = 30 + 2 * 0.03 - 0.05 - 0.01 * 0.18 - 0.01 * (0.09 + 0.36) - 0.01 * 0.0025
    assert reward(spec_constants(spec), reward_weights(spec), *arguments) == pytest.approx(expected)


def test_freezing_takes_the_first_best_of_the_allowed_actions(spec):
    actions, q = action_set(spec), np.tile([0.0, 2, 2, 1, 0, 0, 0, 0, 0], (3, 1))
    allowed = np.array([[1] * 9, [1, 0, 0, 1, 1, 1, 1, 1, 1], [0] * 9], bool)
    assert greedy_actions(q, actions, allowed).tolist() == actions[[1, 3, 1]].tolist()
