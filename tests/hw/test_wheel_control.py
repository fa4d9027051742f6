import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from hw.wheel_control import Chassis, Gains, WheelController

CHASSIS = Chassis(
    mass=1000.0,
    yaw_inertia=800.0,
    wheel_inertia=2.0,
    wheel_radius=0.5,
    track=2.0,
    wheelbase=2.0,
    max_torque=900.0,
    max_speed=1.2,
    max_yaw_rate=0.6,
    braking=1.5,
)
REST = (0.0,) * 4
NAN = math.nan


def cycles(tracker, count, speeds=REST, v=NAN, omega=NAN):
    return [tracker.step(speeds, v, omega) for _ in range(count)][-1]


def moving(a_v, a_omega, **feedback):
    tracker = WheelController(CHASSIS)
    tracker.hold(a_v, a_omega)
    cycles(tracker, 1000, **feedback)
    return tracker


def test_a_new_tracker_is_stopped():
    tracker = WheelController(CHASSIS)
    assert cycles(tracker, 10, v=1.0, omega=1.0) == REST
    assert tracker.stopped


def test_the_reference_is_the_integral_of_the_command_up_to_its_limits():
    tracker = moving(0.5, -0.25)
    assert tracker.reference == approx((0.5, -0.25))
    cycles(tracker, 5000)
    assert tracker.reference == (1.2, -0.6)
    tracker.hold(-1.0, 1.0)
    cycles(tracker, 100)
    assert tracker.reference == approx((1.1, -0.5))


def test_wheels_on_target_get_the_torque_that_newton_asks_for():
    tracker = WheelController(CHASSIS)
    tracker.hold(0.5, 0.25)
    fl, fr, rl, rr = tracker.step((0.0, 0.002, 0.0, 0.002), NAN, NAN)
    assert (fl + fr + rl + rr) / 0.5 == approx((1000 + 4 * 2 / 0.5**2) * 0.5)
    assert (fr + rr - fl - rl) / 0.5 == approx(800 * 0.25)


@given(st.lists(st.tuples(*[st.floats()] * 8), min_size=1, max_size=8), st.booleans())
def test_torques_stay_finite_and_limited_whatever_comes_in(inputs, integrating):
    tracker = WheelController(CHASSIS, Gains() if integrating else Gains(wheel_i=0.0, speed_i=0.0))
    for a_v, a_omega, v, omega, *speeds in inputs:
        tracker.hold(a_v, a_omega)
        assert all(abs(torque) <= 900 for torque in cycles(tracker, 2, speeds, v, omega))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_waits_for_a_body_that_is_stuck_but_can_always_shrink(sign):
    tracker = moving(sign * 0.5, sign * 0.25, v=0.0, omega=0.0)
    assert all(0 < sign * reference < 0.05 for reference in tracker.reference)
    tracker = moving(sign * 0.5, sign * 0.25)
    tracker.hold(-sign * 0.5, -sign * 0.25)
    cycles(tracker, 500, v=sign * 9.0, omega=sign * 9.0)
    assert tracker.reference == approx((sign * 0.25, sign * 0.125))


@pytest.mark.parametrize("feedback", [{}, {"v": 0.0, "omega": 0.0}], ids=["blind", "wheelspin"])
def test_a_stop_keeps_to_its_arc_and_wheelspin_does_not_prolong_it(feedback):
    tracker = moving(0.9, 0.3)  # The right rims need 0.9 + 2 × 0.3 = 1.5 m/s.
    tracker.hold(0.0, 0.0)
    cycles(tracker, 100, **feedback)
    tracker.brake()
    cycles(tracker, 500)
    assert tracker.reference == approx((0.45, 0.15))
    assert not tracker.stopped
    cycles(tracker, 501)
    assert tracker.stopped
    assert tracker.reference == (0, 0)


@pytest.mark.parametrize("bad", [NAN, math.inf])
def test_a_command_that_is_not_finite_brakes(bad):
    tracker = moving(0.5, 0.0)
    tracker.hold(0.5, bad)
    cycles(tracker, 400)
    assert tracker.stopped


def test_a_dead_encoder_frees_its_wheel_and_brakes_the_rest():
    tracker = moving(0.5, 0.0)
    assert cycles(tracker, 400, (NAN, 1.0, 1.0, 1.0)) == (0, -900, -900, -900)
    assert tracker.stopped
