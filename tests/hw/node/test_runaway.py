import numpy as np
import pytest

from hw.node.runaway import frozen_pose_watch
from tests.hw.rigs import CHASSIS


def travel_until_fault(rims, place, rate=20):
    """How far the faster rims [m/s] go before `place(t)` is found out; None if not in 10 s."""
    watch = frozen_pose_watch(CHASSIS.track)
    for t in np.arange(10 * rate) / rate:
        if watch.fault(place(t)):
            return t * max(map(abs, rims))
        watch.roll(*rims, 1 / rate)
    return None


@pytest.mark.parametrize("rims", [(0.5, 0.5), (-0.5, -0.5), (-0.5, 0.5)])
@pytest.mark.parametrize(("jitter", "travel"), [(0.0, 0.1), (1e-4, 0.1), (0.01, 1.0)])
def test_a_frozen_pose_is_found_out_sooner_the_stiller_it_is(rims, jitter, travel):
    noise = np.random.default_rng(0)
    found = travel_until_fault(rims, lambda t: noise.normal((3.0, 1.0, 0.5), jitter))
    assert found == pytest.approx(travel, abs=0.03)


@pytest.mark.parametrize("rate", [2, 20, 200])
def test_slow_poses_and_wheels_that_mostly_slip_are_no_fault(rate):
    assert travel_until_fault((1.0, 1.0), lambda t: (0.2 * t, 0.0, 0.0), rate) is None
    assert travel_until_fault((-1.0, 1.0), lambda t: (0.0, 0.0, 0.2 * t), rate) is None
