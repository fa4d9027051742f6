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


def cycles(controller, count, speeds=REST, v=NAN, omega=NAN):
    return [controller.step(speeds, v, omega) for _ in range(count)][-1]


def moving(a_v, a_omega, **feedback):
    controller = WheelController(CHASSIS)
    controller.hold(a_v, a_omega)
    cycles(controller, 1000, **feedback)
    return controller


def test_a_new_controller_is_stopped():
    controller = WheelController(CHASSIS)
    assert cycles(controller, 10, v=1.0, omega=1.0) == REST
    assert controller.stopped


def test_the_reference_is_the_integral_of_the_command_up_to_its_limits():
    controller = moving(0.5, -0.25)
    assert controller.reference == approx((0.5, -0.25))
    cycles(controller, 5000)
    assert controller.reference == (1.2, -0.6)
    controller.hold(-1.0, 1.0)
    cycles(controller, 100)
    assert controller.reference == approx((1.1, -0.5))


def test_wheels_on_target_get_the_torque_that_newton_asks_for():
    controller = WheelController(CHASSIS)
    controller.hold(0.5, 0.25)
    fl, fr, rl, rr = controller.step((0.0, 0.002, 0.0, 0.002), NAN, NAN)
    assert (fl + fr + rl + rr) / 0.5 == approx((1000 + 4 * 2 / 0.5**2) * 0.5)
    assert (fr + rr - fl - rl) / 0.5 == approx(800 * 0.25)


@given(st.lists(st.tuples(*[st.floats()] * 8), min_size=1, max_size=8), st.booleans())
def test_torques_stay_finite_and_limited_whatever_comes_in(inputs, integrating):
    controller = WheelController(
        CHASSIS, Gains() if integrating else Gains(wheel_i=0.0, speed_i=0.0)
    )
    for a_v, a_omega, v, omega, *speeds in inputs:
        controller.hold(a_v, a_omega)
        assert all(abs(torque) <= 900 for torque in cycles(controller, 2, speeds, v, omega))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_waits_for_a_body_that_is_stuck_but_can_always_shrink(sign):
    controller = moving(sign * 0.5, sign * 0.25, v=0.0, omega=0.0)
    assert all(0 < sign * reference < 0.05 for reference in controller.reference)
    controller = moving(sign * 0.5, sign * 0.25)
    controller.hold(-sign * 0.5, -sign * 0.25)
    cycles(controller, 500, v=sign * 9.0, omega=sign * 9.0)
    assert controller.reference == approx((sign * 0.25, sign * 0.125))


@pytest.mark.parametrize("feedback", [{}, {"v": 0.0, "omega": 0.0}], ids=["blind", "wheelspin"])
def test_a_stop_keeps_to_its_arc_and_wheelspin_does_not_prolong_it(feedback):
    controller = moving(0.9, 0.3)  # The right rims need 0.9 + 2 × 0.3 = 1.5 m/s.
    controller.hold(0.0, 0.0)
    cycles(controller, 100, **feedback)
    controller.brake()
    cycles(controller, 500)
    assert controller.reference == approx((0.45, 0.15))
    assert not controller.stopped
    cycles(controller, 501)
    assert controller.stopped
    assert controller.reference == (0, 0)


@pytest.mark.parametrize("bad", [NAN, math.inf])
def test_a_command_that_is_not_finite_brakes(bad):
    controller = moving(0.5, 0.0)
    controller.hold(0.5, bad)
    cycles(controller, 400)
    assert controller.stopped


def test_a_dead_encoder_frees_its_wheel_and_brakes_the_rest():
    controller = moving(0.5, 0.0)
    assert cycles(controller, 400, (NAN, 1.0, 1.0, 1.0)) == (0, -900, -900, -900)
    assert controller.stopped


def keeping(a_v, a_omega):
    controller = WheelController(CHASSIS)
    controller.keep_references(True)
    controller.hold(a_v, a_omega)
    return controller


@pytest.mark.parametrize("sign", [1, -1])
def test_kept_references_do_not_wait_for_a_stuck_body_but_the_wheels_do(sign):
    controller, waiting = keeping(sign * 0.5, sign * 0.25), WheelController(CHASSIS)
    waiting.hold(sign * 0.5, sign * 0.25)
    for loop in (controller, waiting):
        cycles(loop, 1000, v=0.0, omega=0.0)
    assert controller.reference == approx((sign * 0.5, sign * 0.25))
    assert controller.rim_targets == approx(waiting.rim_targets)
    controller.brake()
    cycles(controller, 100)
    assert controller.stopped and controller.reference == (0, 0)


def test_a_late_command_counts_from_when_it_was_due():
    controller = keeping(0.5, -0.25)
    cycles(controller, 57)
    controller.hold(-0.1, 0.3, late=0.007)
    cycles(controller, 43)
    assert controller.reference == approx((0.05 * (0.5 - 0.1), 0.05 * (0.3 - 0.25)), abs=1e-12)


@pytest.mark.parametrize(("a_v", "a_omega", "v"), [(-1.0, 0.0, 0.0), (0.0, -0.5, 0.5)])
def test_with_kept_references_the_speed_trim_shrinks_with_the_faster_rims(a_v, a_omega, v):
    controller = keeping(0.5, 0.25)  # The right rims need 0.5 + 2 × 0.25 = 1 m/s.
    cycles(controller, 1000)
    controller.hold(0.0, 0.0)
    cycles(controller, 10, v=0.49)  # The body slips, and the trim winds up.
    cycles(controller, 1)
    assert sum(controller.rim_targets) / 2 == approx(0.5 + 0.18)
    controller.hold(a_v, a_omega)
    cycles(controller, 500)
    assert sum(controller.rim_targets) / 2 == approx(v + 0.18 / 2, abs=1e-3)
