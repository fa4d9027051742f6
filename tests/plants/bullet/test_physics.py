"""The simulated vehicle against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

from controllers.base.config import parse_table
from experiments.benchmarks.turning import open_loop_ratios, warthog_ratios
from hw.wheel_control import FAST, Gains, WheelController
from plants.bullet.ground import Ground
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import GRAVITY, VehicleSpec
from plants.bullet.world import pybullet
from plants.contract import PlantFault

ROBOT = VehicleSpec()
FREE = (0.0,) * 4
TERRAINS = ("asphalt", "gravel", "soft_soil", "ice")
ROLLING_MASS = ROBOT.mass + 4 * ROBOT.wheel_inertia / ROBOT.wheel_radius**2


@pytest.fixture
def make():
    made = []

    def make(terrain="asphalt", robot=ROBOT, dt=0.001, **ground):
        if isinstance(terrain, dict):
            terrain, ground["terrains"] = "own", {"own": terrain}
        made.append(Vehicle(robot, parse_table(Ground, {"terrain": terrain, **ground}, "test"), dt))
        return made[-1]

    yield make
    for vehicle in made:
        vehicle.close()


def coulomb(friction, rolling_resistance=0.0):
    """Ground whose force is μN at almost any slip."""
    tables = {"stiffness": 100.0, "shape": 1.0, "curvature": 0.0}
    return {"firm": {"friction": friction, "rolling_resistance": rolling_resistance, **tables}}


def follow(vehicle, *legs):
    """Track each (a_v, a_omega, seconds) in turn."""
    controller = WheelController(vehicle.robot.chassis, vehicle.robot.gains, vehicle.dt)
    for a_v, a_omega, seconds in legs:
        controller.hold(a_v, a_omega)
        vehicle.drive(controller, round(seconds / vehicle.dt))
    return controller


def acceleration(vehicle, torques, settle=500, steps=500):
    """The mean (v̇, ω̇) under held torques, once transients have passed."""
    vehicle.step(torques, settle)
    before = np.array(vehicle.motion[3:])
    vehicle.step(torques, steps)
    return (vehicle.motion[3:] - before) / (steps * vehicle.dt)


def test_bullet_holds_the_masses_and_inertias_that_we_wrote(make):
    vehicle = make()
    body, *wheels = (
        pybullet.getDynamicsInfo(vehicle.body, i, vehicle.client) for i in range(-1, 4)
    )
    assert body[0] + sum(wheel[0] for wheel in wheels) == approx(6000)
    assert body[2] == approx([5400 / 12 * side for side in (3.25, 10, 11.25)])
    for wheel in wheels:
        assert wheel[2] == approx((12.5, 25, 12.5))


def test_the_wheels_carry_the_weight_at_the_ride_height(make):
    vehicle = make()
    vehicle.step(FREE, 1000)
    assert vehicle.loads == approx([ROBOT.mass * GRAVITY / 4] * 4, rel=1e-3)
    assert vehicle.position[2] == approx(ROBOT.ride_height, abs=1e-3)


def test_a_disturbance_is_a_force_and_a_torque_on_the_whole_inertia(make):
    pushed, twisted = make(coulomb(0.001)), make(coulomb(0.001))
    pushed.disturb(2.0, 0.0)
    twisted.disturb(0.0, 2.0)
    assert acceleration(pushed, FREE) == approx([2, 0], abs=0.02)
    assert acceleration(twisted, FREE) == approx([0, 2], abs=0.02)


def test_torque_accelerates_the_mass_and_the_wheels(make):
    expected = 4 * 800 / ROBOT.wheel_radius / ROLLING_MASS
    assert acceleration(make(coulomb(0.8)), (800.0,) * 4)[0] == approx(expected, rel=0.01)


@pytest.mark.parametrize("resistance", [0.0, 0.015, 0.04])
def test_coasting_loses_speed_to_rolling_resistance_alone(make, resistance):
    vehicle = make(coulomb(0.8, resistance))
    follow(vehicle, (1, 0, 1))
    expected = -resistance * ROBOT.mass * GRAVITY / ROLLING_MASS
    assert acceleration(vehicle, FREE, steps=1000)[0] == approx(expected, abs=1e-3)


def test_steady_driving_on_soil_works_against_bekkers_resistance(make):
    vehicle = make("soft_soil")
    soil, width = vehicle.ground.terrains["soft_soil"].soil, ROBOT.wheel_width
    n, k = soil.sinkage_exponent, soil.cohesive_modulus / width + soil.frictional_modulus
    pressed = 3 * ROBOT.mass * GRAVITY / 4 / (width * (3 - n) * k * (2 * ROBOT.wheel_radius) ** 0.5)
    sinkage = pressed ** (2 / (2 * n + 1))
    resistance = width * k * sinkage ** (n + 1) / (n + 1)
    follow(vehicle, (0.5, 0, 1), (0, 0, 2))
    assert np.mean(vehicle.torques) / ROBOT.wheel_radius == approx(resistance, rel=0.02)


def test_accelerating_moves_load_to_the_rear(make):
    vehicle = make(coulomb(0.8))
    a, _ = acceleration(vehicle, (1000.0,) * 4, settle=1500)
    radius = ROBOT.wheel_radius
    lever = ROBOT.mass * radius + ROBOT.body_mass * ROBOT.centre_height
    moment = a * (lever + 4 * ROBOT.wheel_inertia / radius)
    fl, fr, rl, rr = vehicle.loads
    assert (rl + rr - fl - fr) * ROBOT.wheelbase / 2 == approx(moment, rel=0.03)


@pytest.mark.parametrize("wheelbase", [1.2, 1.85, 2.6])
def test_a_spin_follows_coulomb_theory(make, wheelbase):
    vehicle = make(coulomb(0.5), VehicleSpec(wheelbase=wheelbase))
    assert open_loop_ratios(vehicle, 0, 0.2)[1] == approx(1 / (1 + (wheelbase / 2) ** 2), rel=0.01)


@pytest.mark.parametrize("friction", [0.05, 0.1, 0.2])
def test_friction_limits_traction(make, friction):
    vehicle = make(coulomb(friction))
    assert acceleration(vehicle, (2500.0,) * 4, 100, 200)[0] == approx(friction * GRAVITY, rel=0.03)
    assert min(vehicle.slips) > 0.8


def test_motor_torque_is_limited_and_nan_is_none(make):
    vehicle = make()
    vehicle.step((1e9, -1e9, math.nan, 100.0))
    assert vehicle.torques == (6000, -6000, 0, 100)


@pytest.mark.parametrize("terrain", ["asphalt", "soft_soil"])
def test_motion_is_the_same_at_any_world_heading(make, terrain):
    vehicle, ends = make(terrain), []
    for heading in (0, math.pi / 4, 2.0, -3.0):
        vehicle.place(3, -2, heading)
        follow(vehicle, (0.4, 0.3, 1), (0, -0.2, 1))
        x, y, theta, v, omega = vehicle.motion
        back = np.exp(-1j * heading)
        ends.append([complex(x - 3, y + 2) * back, np.exp(1j * theta) * back, v, omega])
    assert abs(ends[0][0]) > 0.5
    assert np.array(ends[1:]) == approx(np.array([ends[0]] * 3), abs=1e-5)


@pytest.mark.parametrize("terrain", ["asphalt", "soft_soil"])
def test_half_the_time_step_changes_little(make, terrain):
    coarse, fine = make(terrain), make(terrain, dt=0.0005)
    assert open_loop_ratios(coarse, 0.6, 0.2) == approx(open_loop_ratios(fine, 0.6, 0.2), rel=0.005)
    assert coarse.motion == approx(fine.motion, abs=0.005)


@pytest.mark.parametrize("terrain", TERRAINS)
@pytest.mark.parametrize("braked", [False, True])
def test_a_stopped_robot_neither_creeps_nor_chatters(make, terrain, braked):
    vehicle = make(terrain, slope={"angle": 0.04, "uphill": 1.0})
    controller = follow(vehicle, (0.2, 0.05, 1), (-0.2, -0.05, 1), (0, 0, 0))
    if braked:
        controller.brake()
    vehicle.drive(controller, 4000)
    before, torques = vehicle.motion, []
    for _ in range(200):
        vehicle.drive(controller, 7)
        torques.append(vehicle.torques)
    assert vehicle.motion == approx((*before[:3], 0, 0), abs=1e-4)
    assert np.ptp(torques, axis=0).max() < 5


def ripple(vehicle, controller):
    """The largest swing [N·m] of a motor's torque over the next 50 steps."""
    torques = []
    for _ in range(50):
        vehicle.drive(controller, 1)
        torques.append(vehicle.torques)
    return np.ptp(torques, axis=0).max()


@pytest.mark.parametrize("turn", [0.0, 0.1])
@pytest.mark.parametrize(
    "change",
    [
        {"mass": 1000.0},
        {"mass": 9000.0},
        {"track": 4.0},
        {"wheel_inertia": 100.0},
        {"tyre_damping": 5e3},
        {"tyre_stiffness": 3e6},
        {"centre_height": 1.0},
    ],
)
def test_other_vehicles_get_gains_that_do_not_shake_them(make, change, turn):
    vehicle = make(robot=VehicleSpec(**change))
    assert ripple(vehicle, follow(vehicle, (0.3, turn, 1), (0, 0, 2))) < 20
    assert vehicle.motion[3:] == approx((0.3, turn), abs=0.005)


@pytest.mark.parametrize(("factor", "shakes"), [(2, False), (4, True)])
def test_the_default_gains_have_a_margin_of_two(make, factor, shakes):
    vehicle = make()
    controller = follow(vehicle, (0.3, 0, 1), (0, 0, 0))
    body = FAST.model_dump(include={"speed_p", "speed_i", "yaw_p", "yaw_i"})
    controller.tune(Gains(**{name: factor * gain for name, gain in body.items()}))
    vehicle.drive(controller, 2000)
    assert (ripple(vehicle, controller) > 20) == shakes


def test_a_free_robot_rolls_down_a_slope(make):
    vehicle = make(coulomb(0.8), slope={"angle": 0.1, "uphill": math.pi})
    expected = GRAVITY * math.sin(0.1) * ROBOT.mass / ROLLING_MASS
    assert acceleration(vehicle, FREE)[0] == approx(expected, rel=0.01)


@pytest.mark.parametrize(("terrain", "angle"), [("asphalt", 0.007), ("soft_soil", 0.05)])
def test_rolling_resistance_holds_a_free_robot_on_a_slight_slope(make, terrain, angle):
    vehicle = make(terrain, slope={"angle": angle})
    vehicle.step(FREE, 3000)
    assert abs(vehicle.motion[0]) < 0.01
    assert abs(vehicle.motion[3]) < 1e-4


def test_a_slope_steeper_than_the_friction_angle_cannot_be_held(make):
    vehicle = make(coulomb(0.1), slope={"angle": 0.2, "uphill": math.pi / 2})
    follow(vehicle, (0, 0, 1))
    expected = -GRAVITY * (math.sin(0.2) - 0.1 * math.cos(0.2))
    assert vehicle.v_lateral == approx(expected, rel=0.03)


def test_soil_slips_far_more_than_asphalt(make):
    asphalt, soil = (
        1 - open_loop_ratios(make(name), 0.8, 0)[0] for name in ("asphalt", "soft_soil")
    )
    assert abs(asphalt) < 0.005
    assert soil > 0.05


def test_ice_under_the_left_wheels_spins_them_and_pulls_left(make):
    vehicle = make(patches=[{"terrain": "ice", "x": [-9, 9], "y": [0, 9]}])
    vehicle.step((1500.0,) * 4, 400)
    assert vehicle.under == (1, 0, 1, 0)
    assert min(vehicle.slips[::2]) > 0.8 > 0.1 > max(vehicle.slips[1::2])
    assert vehicle.motion[2] > 0


@pytest.mark.parametrize("terrain", ["asphalt", "soft_soil"])
def test_braking_from_a_turn_stops_the_robot_in_time(make, terrain):
    vehicle = make(terrain)
    controller = follow(vehicle, (0.5, 0.25, 2))
    controller.brake()
    vehicle.drive(controller, 1500, (math.nan, math.nan))
    assert controller.stopped
    vehicle.drive(controller, 500)
    assert vehicle.motion[3:] == approx((0, 0), abs=0.01)


def test_overturning_is_a_fault(make):
    slope = {"angle": 0.5, "uphill": math.pi / 2}
    vehicle = make(robot=VehicleSpec(centre_height=3.0), slope=slope)
    with pytest.raises(PlantFault, match="overturned"):
        for _ in range(100):
            vehicle.step(FREE, 50)
            vehicle.check()


@pytest.mark.parametrize("push", [1e6, math.nan])
def test_divergence_is_a_fault_and_the_next_episode_is_clean(make, push):
    vehicle = make()
    vehicle.disturb(push, 0.0)
    vehicle.step(FREE, 50)
    with pytest.raises(PlantFault, match="diverged"):
        vehicle.check()
    vehicle.place(1, 2, 0)
    vehicle.step(FREE, 50)
    assert vehicle.motion == approx((1, 2, 0, 0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("theirs", "ours", "published"),
    [("asphalt", "asphalt", 0.44), ("gravel", "gravel", 0.47), ("sand", "soft_soil", 0.39)],
)
def test_turning_is_of_the_order_of_a_real_skid_steers(make, public_data, theirs, ours, published):
    real = warthog_ratios(public_data / "skidsteer" / f"warthog_{theirs}_windows.csv")
    assert real["commands"][1] == approx(published, abs=0.01)
    assert open_loop_ratios(make(ours), 0, 0.2)[1] == approx(real["commands"][1], abs=0.15)
