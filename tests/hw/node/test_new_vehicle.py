"""What the node does on a vehicle that is wired, described or placed wrongly."""

import contextlib

import numpy as np
import pytest

from controllers.base.config import parse_table
from hw.drive import SpeedReading
from hw.link.protocol import Arm, Stop
from plants.emulator.node import emulated_node
from plants.emulator.options import EmulatorLaunch, Scene
from tests.hw.rigs import Bench, Driver, bench_node

SPEEDS = {"speed_drive": {}}
BLIND = {"speed_drive": {"twist": True, "encoders": False}, "sensing": {"has_gyro": False}}
ALL = ["left", "right"]
FENCE = [(-2.0, -2.0), (2.0, -2.0), (2.0, 2.0), (-2.0, 2.0)]


class Braked(Bench):
    """A bench with a parking brake, which stops it dead."""

    parked = False

    def write(self, torques):
        self.parked = False
        super().write(torques)

    def park(self):
        self.parked, self.speeds = True, [0.0] * 4


@contextlib.contextmanager
def emulated(emulation, arm=True):
    table = {"emulation": emulation, "period": 0.05, "limits": {}}
    with emulated_node(parse_table(EmulatorLaunch, table, "test"), Scene(), None) as node:
        yield Driver(node, arm)


def drive_until_stopped(driver, a_v, a_omega=0.0, seconds=8.0):
    """Speed up for 1.5 s and go on. Gives the reason of the stop, and the true x and top speed."""
    for k in range(round(seconds / 0.05)):
        driver.drive(a_v * (k < 30), 0.05, a_omega=a_omega * (k < 30))
        if driver.node.safety.phase == "stopped":
            break
    truth = [state.extras for state in driver.states[1:]]
    fastest = max(abs(true["true_v"]) for true in truth)
    return driver.node.safety.reason, truth[-1]["true_x"], fastest


def test_the_drive_is_parked_unless_it_is_armed_or_braking_from_motion():
    with bench_node(kind=Braked) as node:
        driver = Driver(node)
        assert node.drive.parked
        driver.drive(0.5, 1.0)
        driver.inbox.append(Stop())
        driver.run(0.1)
        assert (node.safety.phase, node.drive.parked) == ("braking", False)
        driver.run(1.5)
        assert (node.safety.phase, node.drive.parked) == ("stopped", True)


def test_the_stop_button_parks_the_drive_in_the_cycle_that_reads_it():
    with bench_node(kind=Braked) as node:
        driver = Driver(node)
        driver.drive(0.5, 1.003)
        node.drive.button = True
        driver.run(0.001)
        assert node.drive.parked


def test_braking_that_does_not_slow_the_vehicle_ends_in_the_parking_brake():
    with bench_node(kind=Braked) as node:
        driver, bench = Driver(node), node.drive
        driver.drive(0.1, 1.0)
        bench.write = lambda torques: Bench.write(bench, (0.0,) * 4)
        bench.encoders, node.motors.loop.step = list, lambda *_: (0.0,) * 4
        driver.inbox.append(Stop())
        driver.run(1.0)
        assert not bench.parked
        driver.run(0.2)
        assert bench.parked and "then braking failed" in node.safety.reason


def test_reversed_encoders_move_nothing_until_armed_and_then_trip_at_a_crawl():
    with emulated({"faults": {"reversed_encoders": ALL}}) as driver:
        assert abs(driver.node.drive.extras()["true_x"]) < 1e-3
        reason, x, fastest = drive_until_stopped(driver, 0.3)
    assert reason.startswith("overspeed: wheel") and "reversed" in reason
    assert abs(x) < 0.1 and fastest < 0.45


@pytest.mark.parametrize(
    ("emulation", "a_omega", "cause", "within"),
    [
        ({"mount": {"frame": "camera"}}, 0.0, "frame is likely wrong", 0.8),
        ({"faults": {"pose_inverted": True}}, 0.0, "world-to-camera", 0.8),
        ({"faults": {"pose_scale": 0.5}}, 0.0, "scale is likely wrong", 1.8),
        (SPEEDS | {"faults": {"pose_scale": 2.0}}, 0.0, "scale is likely wrong", 1.0),
        (SPEEDS | {"faults": {"gyro_scale": -1.0}}, 0.1, "gyro's sign or unit", 1.0),
        (SPEEDS | {"faults": {"reversed_motors": ["left"]}}, 0.0, "the left side", 0.5),
        (BLIND | {"faults": {"reversed_motors": ALL}}, 0.0, "against the wheels", 1.2),
    ],
    ids=["frame", "inverted", "small", "large", "gyro", "side", "blind"],
)
def test_sensors_that_disagree_brake_and_name_the_cause(emulation, a_omega, cause, within):
    with emulated(emulation) as driver:
        reason, x, _ = drive_until_stopped(driver, 0.3, a_omega)
    assert cause in reason and abs(x) < within


def test_a_map_that_is_on_its_side_cannot_be_armed():
    with emulated({"mount": {"frame": "camera", "map": "level"}}, arm=False) as driver:
        assert "tilted 90°" in driver.node.safety.blocked(driver.now)


def test_a_tight_turn_on_soft_soil_is_no_disagreement():
    with emulated({"terrain": "soft_soil"}) as driver:
        assert drive_until_stopped(driver, 0.3, 0.25, seconds=7.0)[0] == ""


def test_a_vehicle_that_ignores_its_commands_trips():
    with emulated(BLIND) as driver:
        driver.node.drive.write = lambda v, omega: None
        reason, _, _ = drive_until_stopped(driver, 0.3)
    assert reason.startswith("commanded but not moving")


def test_a_body_that_runs_away_trips():
    with emulated(BLIND) as driver:
        write = driver.node.drive.write
        driver.node.drive.write = lambda v, omega: write(1.2, 0.0)
        driver.node._senses._agreement.fault = lambda *_: None
        reason, _, _ = drive_until_stopped(driver, 0.0)
    assert reason.startswith("overspeed: the body's speed")


@pytest.mark.parametrize(
    "emulation", [{}, {"terrain": "ice"}, BLIND, {"faults": {"pose_scale": 0.7}}], ids=str
)
def test_the_vehicle_stops_inside_the_geofence(emulation):
    with emulated(emulation | {"geofence": FENCE}) as driver:
        reason, x, _ = drive_until_stopped(driver, 0.5)
    assert "about to go outside the geofence" in reason and 1.0 < x < 2.0


def test_arming_again_and_again_does_not_carry_a_wrong_scale_across_the_fence():
    with emulated(SPEEDS | {"geofence": FENCE, "faults": {"pose_scale": 0.7}}) as driver:
        for _ in range(3):
            reason, x, _ = drive_until_stopped(driver, 0.3)
            driver.run(1.1)
            driver.inbox.append(Arm(driver.node.safety.session, driver.now + 0.1))
    began = driver.states[1].motion[0]  # The scale shrinks the sensor's offset too.
    assert "going by its wheels" in reason and 1.5 < began + x < 2.0


def test_side_speeds_that_cease_to_be_numbers_park_the_drive():
    with emulated(SPEEDS) as driver:
        driver.drive(0.3, 0.5)
        driver.node.drive.read = SpeedReading
        driver.drive(0.3, 0.05)
        assert not driver.node.motors.engaged
        driver.run(3.0)
        safety = driver.node.safety
    assert safety.reason == safety.blocked(driver.now) == "a side's speed is no longer finite"


@pytest.mark.parametrize(("jump", "lost"), [(0.3, False), (-1.5, True)])
def test_a_map_that_moves_with_no_new_id_draws_the_fence_in_or_loses_it(jump, lost):
    with bench_node(geofence=FENCE) as node:
        driver = Driver(node, arm=False)
        node.drive.x += jump
        driver.run(1.5)
        blocked = node.safety.blocked(driver.now)
    assert "the geofence has moved" in blocked if lost else blocked == ""


@pytest.mark.parametrize(
    ("faults", "lag"),
    [({"delay": 0.005}, 0.01), ({"encoder_rate": 100.0}, 0.01), ({"delay": 0.005}, None)],
)
def test_a_slow_drive_does_not_chatter_and_one_that_was_not_declared_soon_stops(faults, lag):
    with emulated({"faults": faults, "corrections": {"lag": lag}}) as driver:
        assert drive_until_stopped(driver, 0.3, 0.1, seconds=3.0)[0] == ""
        torques = np.array(driver.trace("torque_fl")[-1000:])
    assert torques.std() < 400


def test_encoders_that_are_too_slow_are_refused_before_anything_moves():
    with emulated({"faults": {"encoder_rate": 20.0}}, arm=False) as driver:
        assert "give 20 readings a second" in driver.node.safety.blocked(driver.now)
