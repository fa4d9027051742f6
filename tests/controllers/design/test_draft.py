"""The scaling laws give a well-posed specification, and the estimate tells good from hopeless."""

import math
from itertools import groupby

from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.design.demands import Demands, relaxations
from controllers.design.draft import Tuning, draft_spec
from controllers.design.estimate import estimate_coverage

HAULER = Demands(
    range=30, speed=2, yaw_rate=0.8, accel=1, turn_accel=1, goal=1.5, period=0.1, disturbance=0.05
)

robots = st.builds(
    Demands, range=st.floats(3, 100), speed=st.floats(0.2, 5), yaw_rate=st.floats(0.2, 5),
    accel=st.floats(0.1, 10), turn_accel=st.floats(0.1, 10), goal=st.floats(0.1, 1.5),
    period=st.floats(0.01, 0.2), disturbance=st.floats(0, 0.2),
)  # fmt: skip
tunings = st.builds(Tuning, st.booleans(), *[st.floats(0.6, 1.6)] * 6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(robots, tunings)
def test_a_draft_keeps_the_demands_and_steers_for_speeds_within_them(demands, tuning):
    spec = draft_spec(demands, tuning)
    model, domain, grac = spec.model, spec.domain, spec.grac
    kept = domain.d_max, domain.v[1], domain.omega[1], model.a_v[1], model.a_omega[1], spec.goal.d
    assert (*kept, model.sample_period, model.disturbance_v) == tuple(dict(demands).values())[:8]
    assert grac.k_d * (grac.d_cap or domain.d_max) / math.cos(grac.e_out) < demands.speed
    assert grac.k_e * (grac.e_cap or math.pi) < demands.yaw_rate
    assert max(grac.k_zd, grac.k_ze, grac.k_bv) * demands.period < 1
    assert tuning.capped or grac.d_cap is grac.e_cap is None


def test_the_estimate_is_zero_where_the_disturbance_outruns_the_brakes():
    stormy = HAULER.model_copy(update={"disturbance": 1.2})
    assert estimate_coverage(draft_spec(HAULER, Tuning())) > 0.8
    assert estimate_coverage(draft_spec(stormy, Tuning())) == 0


def test_relaxations_change_one_demand_before_several_and_drastically_last():
    counts = [len(set(easier) - set(HAULER)) for easier in relaxations(HAULER)]
    assert [count for count, _ in groupby(counts)] == [1, 3, 1]
    assert set(counts) == {1, 3}
