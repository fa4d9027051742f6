import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from controllers.base.errors import InputError
from controllers.geometry import wrap
from plants.analytic import AnalyticOptions, AnalyticPlant
from plants.contract import Episode
from tests.controllers.field_specs import with_field

START = (-4.0, 1.0, 0.3, 0.2, 0.1)
rates = st.floats(-0.5, 0.5)


def drive(spec, samples, seed=0, **noise):
    plant = AnalyticPlant(spec, AnalyticOptions(noise=noise))
    first = plant.reset(Episode(seed, START, lambda *_: (0.01, 0.0), samples))
    return plant, np.array([first, *(plant.step(0.1, -0.02) for _ in range(samples))])


@settings(max_examples=30)
@given(st.floats(-3.14, 3.14), st.floats(-0.2, 1), rates, rates, rates)
def test_a_sample_agrees_with_a_tight_ode_solution(spec, theta, v, omega, a_v, a_omega):
    start, plant = (3.0, -2.0, theta, v, omega), AnalyticPlant(spec, AnalyticOptions())
    plant.reset(Episode(0, start, lambda *_: (0.05, -0.05), 1))
    x, y, heading, _, _, *velocities = plant.step(a_v, a_omega)

    def flow(_, s):
        return s[3] * np.cos(s[2]), s[3] * np.sin(s[2]), s[4], a_v + 0.05, a_omega - 0.05

    span = 0, spec.model.sample_period
    true = solve_ivp(flow, span, start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    assert [x, y, *velocities] == pytest.approx(true[[0, 1, 3, 4]], abs=1e-12)
    assert wrap(heading - true[2]) == pytest.approx(0, abs=1e-12)


def test_noise_has_its_deviation_and_leaves_the_truth_alone(spec):
    exact, clean = drive(spec, 2000)
    noisy, rows = drive(spec, 2000, position=0.02, speed=0.05)
    assert exact.traits.exact and not noisy.traits.exact
    assert np.array_equal(rows[:, 7:], clean[:, [0, 1, 2, 5, 6]])
    errors = rows[:, [0, 1, 5, 6]] - clean[:, [0, 1, 5, 6]]
    assert errors.std(axis=0) == pytest.approx([0.02, 0.02, 0.05, 0], rel=0.1)
    assert not np.array_equal(rows, drive(spec, 2000, seed=1, position=0.02, speed=0.05)[1])


@pytest.mark.parametrize("delay", [0.02, 0.05, 0.13])
def test_a_delayed_measurement_is_the_truth_of_that_long_ago(spec, delay):
    plant, rows = drive(spec, 20, delay=delay)
    assert not plant.traits.exact
    assert rows[-1, 5] == pytest.approx(START[3] + 0.11 * (20 * spec.model.sample_period - delay))


def test_under_a_field_bundle_the_seed_moves_the_pose_and_nothing_moves_the_references(spec):
    _, plain = drive(spec, 100)
    first, again, other = (drive(with_field(spec), 100, seed)[1] for seed in (0, 0, 1))
    _, noisy = drive(with_field(spec), 100, position=0.01, speed=0.05, delay=0.1)
    assert np.array_equal(first, again) and np.array_equal(first[0], plain[0])
    assert np.abs(first - other)[:, 3].max() > 0.04
    for rows in (first, other, noisy):
        assert np.array_equal(rows[:, 5:7], plain[:, 5:7])


def test_drift_and_jitter_cannot_be_asked_of_the_papers_model(spec):
    with pytest.raises(InputError, match=r"needs a bundle .* \[field\] table"):
        AnalyticPlant(spec, AnalyticOptions(field={"drift": 0.5}))
