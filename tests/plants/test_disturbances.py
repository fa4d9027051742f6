import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.model import successor
from controllers.query import query
from plants.disturbances import Disturbances

STATE = (5.0, 0.2, 0.3, 0.1)
MATCHED = ("none", "uniform", "held", "gusts", "constant")


def series(bundle, kind, seed=0, samples=4000, **keys):
    """In units of the certified bound."""
    push, model = Disturbances(kind=kind, **keys).of(seed, bundle), bundle.spec.model
    values = np.array([push(k, STATE, 0.0, 0.0) for k in range(samples)])
    return values / (model.disturbance_v, model.disturbance_omega)


@given(st.sampled_from(MATCHED), st.integers(0, 2**32 - 1), st.lists(st.integers(0, 9999)))
def test_a_value_depends_on_seed_and_time_alone(bundle, kind, seed, times):
    one, other = (Disturbances(kind=kind).of(seed, bundle) for _ in range(2))
    in_order = {k: one(k, STATE, 0.0, 0.0) for k in sorted(times)}
    assert {k: other(k, (1.0, -2.0, 0.0, 0.0), 0.5, -0.5) for k in times} == in_order


@pytest.mark.parametrize("kind", [*MATCHED[1:], "greedy"])
@pytest.mark.parametrize("scale", [1.0, 2.5])
def test_values_reach_the_scaled_bound_and_never_pass_it(bundle, kind, scale):
    largest = np.abs(series(bundle, kind, scale=scale)).max(axis=0)
    assert np.all((0.97 * scale < largest) & (largest <= scale))
    assert Disturbances(kind=kind, scale=scale).within_bound(bundle.spec) == (scale == 1)


def test_each_kind_has_its_shape(bundle):
    hold = round(0.5 / bundle.spec.model.sample_period)
    assert not series(bundle, "none", scale=9.0).any()
    assert np.diff(series(bundle, "uniform"), axis=0).all()
    changes = np.flatnonzero(np.diff(series(bundle, "held", hold=0.5)[:, 0])) + 1
    assert changes.tolist() == list(range(hold, 4000, hold))
    gusts = series(bundle, "gusts", hold=0.5)
    assert set(gusts.flat) == {-1, 0, 1}
    assert np.mean(gusts == 0) == pytest.approx(0.5, abs=0.1)
    corners = [np.unique(series(bundle, "constant", seed, 50), axis=0) for seed in range(40)]
    assert {tuple(corner.flat) for corner in corners} == set(itertools.product((-1, 1), repeat=2))


def test_a_bound_replaces_the_bundles(spec):
    assert Disturbances(kind="held", bound=0.2, scale=0.5).amplitude(spec) == (0.1, 0.1)
    assert not Disturbances(kind="held", bound=[0.0, 9.0]).within_bound(spec)


@given(st.floats(1, 9), st.floats(-3, 3), st.floats(0, 0.9), st.floats(-0.4, 0.4))
def test_the_adversary_takes_the_corner_that_leaves_most_storage(bundle, d, e, v, omega):
    greedy, state = Disturbances(kind="greedy"), (d, e, v, omega)
    chosen = greedy.of(0, bundle)(0, state, 0.1, -0.1)
    corners = itertools.product(*((-size, size) for size in greedy.amplitude(bundle.spec)))
    period = bundle.spec.model.sample_period
    after = [successor(state, 0.1 + a, -0.1 + b, period) for a, b in [chosen, *corners]]
    storage = query(bundle, after)["storage"]
    assert storage[0] == storage.max()
    assert not greedy.matched
