"""The node on a clock that the test turns by hand."""

import math
from itertools import accumulate

import pytest

from hw.link.protocol import Stop
from hw.node.node import DriveError
from hw.wheel_control import PERIOD
from tests.hw.rigs import Driver, bench_node


@pytest.fixture
def driver():
    with bench_node() as node:
        yield Driver(node)


@pytest.mark.parametrize("stride", [1, 2, 5])
def test_a_held_command_becomes_a_limited_reference_in_real_time_even_in_a_slow_loop(
    driver, stride
):
    driver.drive(0.5, 1.05, stride)
    state = driver.states[-1]
    assert state.extras["v_ref"] == pytest.approx(0.5, abs=0.003)
    driver.drive(0.5, 3.0, stride)
    assert max(driver.trace("v_ref")) == 1.2


def test_the_trace_has_every_cycle_from_arming_to_rest(driver):
    driver.drive(0.5, 1.0)
    driver.run(2.0)
    times, armed = driver.trace("node_time"), driver.trace("armed")
    assert times == pytest.approx([1.5 + k * PERIOD for k in range(len(times))])
    assert sum(armed) == 950 + 150
    assert (driver.states[-1].phase, driver.trace("v_ref")[-1]) == ("stopped", 0.0)
    assert max(map(abs, driver.node.drive.speeds)) < 0.01


def test_the_stop_button_brakes_in_the_cycle_that_reads_it(driver):
    driver.drive(0.5, 1.0)
    driver.node.drive.button = True
    driver.run(PERIOD)
    assert (driver.states[-1].phase, driver.states[-1].a_v) == ("braking", 0.0)
    assert "stop button" in driver.states[-1].reason


def test_a_stops_reason_cannot_steer_a_terminal(driver):
    driver.inbox.append(Stop("a\x1b[2J\nb" + "c" * 900))
    driver.run(PERIOD)
    assert driver.states[-1].reason == "a [2J b" + "c" * 393


@pytest.mark.parametrize("speeds", [[0.0, 0.0, math.nan, 0.0], [0.0] * 3, None])
def test_wheels_that_cannot_be_read_end_the_node(driver, speeds):
    driver.node.drive.speeds = speeds
    with pytest.raises(DriveError, match="the drive failed"):
        driver.run(PERIOD)


@pytest.mark.parametrize("braking", [0.0, 0.1])
@pytest.mark.parametrize("stall", [0.06, 5.0])
def test_a_vehicle_that_braked_by_itself_during_a_stall_is_not_set_moving_again(
    driver, stall, braking
):
    driver.drive(0.5, 2.0)
    if braking:
        driver.inbox.append(Stop())
        driver.run(braking)
    bench = driver.node.drive
    driver.cycle += round(stall / PERIOD)
    bench.speeds, stood = [0.0] * 4, bench.x
    driver.drive(0.5, 2.0)
    assert abs(bench.x - stood) < 1e-6
    assert driver.states[-1].phase == "stopped"
    assert ("operator" if braking else "the node stalled") in driver.states[-1].reason


def test_releasing_the_stop_button_lets_go_of_no_stored_torque(driver):
    driver.drive(0.5, 2.0)
    bench = driver.node.drive
    bench.button, bench.encoders = True, lambda speeds: [0.0] * 4
    driver.run(2.0)
    bench.button = False
    driver.run(PERIOD)
    assert bench.torques == (0.0,) * 4


@pytest.mark.parametrize("reads", [lambda w: 0.0, lambda w: -w, lambda w: 1.0])
@pytest.mark.parametrize("stopping", [False, True])
def test_a_dead_reversed_or_stuck_encoder_ends_the_node(driver, reads, stopping):
    driver.drive(0.5, 1.5)
    driver.node.drive.encoders = lambda speeds: [*speeds[:3], reads(speeds[3])]
    if stopping:
        driver.inbox.append(Stop())
    with pytest.raises(DriveError, match=r"wheel rr .*encoder"):
        driver.drive(0.0, 1.0)


@pytest.mark.parametrize("stride", [1, 3, 7])
def test_references_are_the_integral_of_the_commands_however_late_they_come(driver, stride):
    commands, sampled = [0.5, -0.5, 0.3, 0.0, 0.5, -0.2] * 2, []
    driver.run(PERIOD)
    for a_v in commands:
        driver.run(0.021, stride)
        driver.command(a_v)
        count = len(driver.states)
        while len(driver.states) == count:
            driver.run(stride * PERIOD, stride)
        sampled.append(driver.states[-1].extras["v_ref"])
    assert sampled == pytest.approx([0.05 * total for total in accumulate(commands)], abs=1e-9)


def test_a_drive_with_no_brakes_gets_no_torque_until_it_rolls_and_is_then_held():
    with bench_node() as node:
        driver, bench = Driver(node, arm=False), node.drive
        bench.speeds = [0.05] * 4
        driver.run(0.5)
        assert bench.torques == (0.0,) * 4
        bench.speeds = [0.3] * 4
        driver.run(3.0)
        assert (node.safety.phase, node.motors.engaged) == ("stopped", True)
        assert max(map(abs, bench.speeds)) < 1e-3


def test_a_drive_with_no_brakes_is_held_once_it_has_crept_two_centimetres():
    with bench_node() as node:
        driver = Driver(node, arm=False)
        node.drive.speeds = [0.06] * 4
        driver.run(4.0)
        assert node.drive.x == pytest.approx(0.02, abs=0.005)


def test_a_drive_with_no_brakes_that_coasts_under_the_stop_button_is_closed(driver):
    driver.drive(0.5, 2.0)
    bench = driver.node.drive
    bench.button, pressed_at = True, bench.x
    with pytest.raises(DriveError, match="rolls on with the stop button pressed"):
        driver.run(1.0)
    assert bench.x - pressed_at < 0.15


@pytest.mark.parametrize("geofence", [None, [(-9, -9), (9, -9), (0, 9)]])
def test_after_a_map_reset_a_geofence_keeps_the_node_from_being_armed(geofence):
    with bench_node(geofence=geofence) as node:
        driver = Driver(node)
        driver.drive(0.5, 0.5)
        node.feed.map_id += 1
        driver.run(3.0)
    assert (driver.states[-1].phase, "reset" in driver.states[-1].reason) == ("stopped", True)
    blocked = node.safety.blocked(driver.now)
    assert "the geofence has moved" in blocked if geofence else not blocked
