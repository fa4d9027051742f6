import math
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controllers.base.config import dump_table, parse_table
from controllers.base.errors import InputError
from hw.wheel_control import CATCH_UP, LATE
from plants.bullet.ground import SHIPPED, Ground
from plants.bullet.plant import BulletOptions, BulletPlant
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import pybullet
from plants.contract import OBSERVED, Episode, PlantFault
from tests.controllers.field_specs import with_field

START = (-4.0, 1.0, 0.5, 0.0, 0.0)
NOISE = {"position": 0.02, "heading": 0.01, "speed": 0.03, "yaw_rate": 0.005}
MOTION = ["x", "y", "theta", "v", "omega"]
TRUTH = [f"true_{name}" for name in MOTION]
WEAVE = [(0.4, 0.2)] * 20 + [(0.0, -0.3)] * 20 + [(-0.3, 0.1)] * 20


def options(**keys):
    return parse_table(BulletOptions, keys, "run.toml")


def drive(plant, commands, start=START, seed=0, push=(0.0, 0.0)):
    rows = [plant.reset(Episode(seed, start, lambda *_: push, len(commands)))]
    rows += [plant.step(*command) for command in commands]
    log = pd.DataFrame(rows, columns=[*OBSERVED, *plant.columns])
    return log.assign(terrain=[plant.labels["terrain"][int(code)] for code in log.terrain])


@pytest.fixture
def run(spec):
    def run(commands, start=START, seed=0, push=(0.0, 0.0), **keys):
        with BulletPlant(spec, options(**keys)) as plant:
            return drive(plant, commands, start, seed, push)

    return run


def test_on_asphalt_the_loop_keeps_the_residual_inside_the_certified_bound(run):
    log = run(WEAVE, push=(0.05, -0.05))
    assert log[["v_ref", "omega_ref"]].to_numpy()[1:] == approx(0.05 * np.cumsum(WEAVE, axis=0))
    residuals = np.diff(log[["v", "omega"]], axis=0) / 0.05 - WEAVE
    assert 1e-4 < np.abs(residuals).max() < 0.05
    assert log.v_lateral.abs().max() > 0.005


def test_a_command_beyond_the_grip_of_ice_is_not_followed(run):
    end = run([(3.0, 0.0)] * 6, terrain="ice").iloc[-1]
    assert 0.2 < end.v < 0.1 * 9.81 * 0.3


def test_a_robot_that_finds_grip_again_does_not_lurch(run):
    patches = [{"terrain": "ice", "x": [-9, -2.8], "y": [-9, 9]}]
    log = run([(3.0, 0.0)] * 8 + [(0.0, 0.0)] * 20, (-4.0, 0.0, 0.0, 0.0, 0.0), patches=patches)
    assert log.terrain.unique().tolist() == ["ice", "asphalt+ice"]
    assert log.v.iloc[-1] == approx(log.v[8], abs=0.05)


def test_under_a_field_bundle_it_shows_exact_references_and_still_does_not_lurch(spec):
    patches = [{"terrain": "ice", "x": [-9, -2.8], "y": [-9, 9]}]
    commands = [(3.0, 0.0)] * 8 + [(0.0, 0.0)] * 100
    with BulletPlant(with_field(spec), options(patches=patches, noise=NOISE)) as plant:
        log = drive(plant, commands, (-4.0, 0.0, 0.0, 0.0, 0.0))
    assert log[["v", "omega"]].to_numpy()[1:] == approx(0.05 * np.cumsum(commands, axis=0))
    assert log.true_v[8] < 0.5 and log.true_v.iloc[-1] == approx(1.2, abs=0.01)
    gripping = log[log.terrain != "ice"]
    assert gripping.true_v.iloc[0] < 0.8
    assert gripping.true_v.diff(4).max() / 0.2 < 2 * CATCH_UP


def test_the_motors_work_against_the_disturbance(run):
    calm, pushed = (
        run([(0.5, 0.0)] * 40, push=(push, 0.0)).filter(like="torque").iloc[-1].sum()
        for push in (0.0, 0.05)
    )
    assert calm - pushed == approx(6000 * 0.05 * 0.43, rel=0.02)


def test_an_episode_is_the_same_bit_for_bit_whatever_ran_before_or_beside_it(spec):
    keys = options(terrain="soft_soil", feedback="late", noise=NOISE | {"delay": 0.07})
    with BulletPlant(spec, keys) as used, BulletPlant(spec, keys) as fresh:
        drive(used, WEAVE, (1.0, 2.0, 3.0, 0.0, 0.0), seed=8)
        with pytest.raises(PlantFault):
            drive(used, WEAVE, push=(1e6, 0.0))
        assert drive(used, WEAVE, seed=3).equals(drive(fresh, WEAVE, seed=3))


def test_steps_through_the_c_api_give_the_bits_of_steps_through_python(run, monkeypatch):
    keys = {"terrain": "soft_soil", "slope": {"angle": 0.1}, "push": (0.05, -0.05)}
    compiled = run(WEAVE[10:30], **keys)
    monkeypatch.setattr("plants.bullet.vehicle.client_slot", lambda _: None)
    assert compiled.equals(run(WEAVE[10:30], **keys))


@pytest.mark.skipif(sys.platform != "linux", reason="only ELF symbols locate the C handles")
def test_compiled_steps_are_in_use_and_refuse_a_world_that_is_gone():
    with Vehicle(VehicleSpec(), Ground()) as vehicle:
        pybullet.resetSimulation(physicsClientId=vehicle.client)
        with pytest.raises(RuntimeError, match="lost the robot"):
            vehicle.step((0.0,) * 4)
        pybullet.disconnect(vehicle.client)
        with pytest.raises(RuntimeError, match="not connected"):
            vehicle.step((0.0,) * 4)
    with pytest.raises(RuntimeError, match="closed"):
        vehicle.step((0.0,) * 4)


@pytest.mark.parametrize(
    ("start", "keys"),
    [
        (START, {}),
        ((2.0, -3.0, -3.0, 0.6, 0.2), {}),
        ((2.0, -3.0, 3.1, -0.1, -0.2), {"terrain": "soft_soil"}),
        (START, {"terrain": "soft_soil", "slope": {"angle": 0.15, "uphill": 2.0}}),
    ],
)
def test_the_robot_is_driven_into_its_start(run, start, keys):
    first = run([], start, **keys)[MOTION].iloc[0].tolist()
    assert first[:3] == approx(start[:3], abs=1e-4)
    assert first[3:] == approx(start[3:], abs=5e-3)


def test_a_start_that_cannot_be_held_is_a_fault(run):
    with pytest.raises(PlantFault, match="hold its start"):
        run([], terrain="ice", slope={"angle": 0.3})


def test_the_log_names_the_ground_as_the_robot_crosses_it(run):
    patches = [
        {"terrain": "Soft Soil", "x": [-2.9, 9], "y": [-9, 9]},
        {"terrain": "ice", "x": [0.0, 9], "y": [-9, 9]},
    ]
    log = run([(0.5, 0.0)] * 40 + [(0.0, 0.0)] * 85, (-4.0, 0.0, 0.0, 0.0, 0.0), patches=patches)
    crossed = ["asphalt", "asphalt+soft_soil", "soft_soil", "ice+soft_soil", "ice"]
    assert log.terrain.unique().tolist() == crossed
    assert log.x[log.terrain == "soft_soil"].min() == approx(-2.9 + 1.85 / 2, abs=0.06)


def test_the_log_names_the_patch_on_which_the_robot_starts(run):
    patches = [{"terrain": "gravel", "x": [-9, 0], "y": [-9, 9]}]
    assert run([], patches=patches).terrain.tolist() == ["gravel"]


def test_noise_has_its_stated_size_and_leaves_the_truth_alone(run):
    commands = [(0.01, 0.0)] * 200
    noisy, clean = run(commands, noise=NOISE), run(commands)
    assert noisy[TRUTH].equals(clean[TRUTH])
    assert (clean[MOTION].to_numpy() == clean[TRUTH].to_numpy()).all()
    errors = noisy[MOTION].to_numpy() - noisy[TRUTH].to_numpy()
    assert errors.std(axis=0) == approx([0.02, 0.02, 0.01, 0.03, 0.005], rel=0.2)


@pytest.mark.parametrize("delay", [0.02, 0.05, 0.13])
def test_a_delayed_speed_lags_by_acceleration_times_delay(run, delay):
    end = run([(0.5, 0.0)] * 30, noise={"delay": delay}).iloc[-1]
    assert end.true_v - end.v == approx(0.5 * delay, abs=1e-4)


@pytest.mark.parametrize("terrain", ["asphalt", "soft_soil"])
def test_the_loop_settles_on_late_and_noisy_feedback(run, terrain):
    commands = [(0.5, 0.1)] * 20 + [(0.0, 0.0)] * 120
    log = run(commands, terrain=terrain, feedback="late", noise=NOISE | {"delay": 0.15})[-40:]
    assert log.true_v.tolist() == approx([0.5] * 40, abs=0.04)
    assert log.true_omega.tolist() == approx([0.1] * 40, abs=0.02)


def test_resolved_options_stand_without_their_files_and_keep_their_gains(tmp_path):
    path = tmp_path / "mud.toml"
    path.write_text(SHIPPED["soft_soil"].read_text().upper().replace("0.025", "0.04"), "utf-16")
    given = options(terrain="mud.toml", feedback="late", gains={"speed_p": 0.3})
    resolved = BulletPlant.resolve(given, tmp_path)
    path.unlink()
    again = BulletPlant.resolve(options(**tomllib.loads(dump_table(resolved))), tmp_path)
    assert again == resolved
    assert again.labels == ["mud"]
    assert again.terrains["mud.toml"].soil.shear_modulus == 0.04
    assert (again.tuning.speed_p, again.tuning.yaw_i) == (0.3, LATE.yaw_i)


LIGHT = """
mass = 470
wheel_mass = 20
wheel_inertia = 2
length = 1.5
width = 0.8
height = 0.5
centre_height = 0.15
track = 1.08
wheelbase = 0.9
wheel_radius = 0.3
contact_stiffness = 1e5
contact_damping = 3e3
tyre_stiffness = 6e4
tyre_damping = 1500
max_torque = 400
"""


def test_a_robot_file_is_read_under_the_keys_beside_it_and_drives(run, tmp_path):
    (tmp_path / "light.toml").write_text(LIGHT, "utf-8-sig")
    given = options(robot={"file": "light.toml", "mass": 400}, gains={"max_trim": 1})
    resolved = BulletPlant.resolve(given, tmp_path)
    (tmp_path / "light.toml").unlink()
    robot = resolved.robot
    assert (robot.mass, robot.wheel_mass, robot.braking) == (400, 20, 1.5)
    assert resolved.gains.speed_p == robot.gains.speed_p
    end = run(WEAVE, **tomllib.loads(dump_table(resolved))).iloc[-1]
    assert (end.v, end.omega) == approx((0.1, 0.0), abs=0.005)


@pytest.mark.parametrize(
    ("text", "beside", "message"),
    [
        ("", {}, "own.toml: has no keys"),
        ("mas = 1", {}, "own.toml: unknown key 'mas'"),
        ("file = 'own.toml'", {}, "own.toml: 'file'.*cannot name another"),
        (LIGHT, {"mass": 50}, "own.toml with the keys beside it.*four times wheel_mass"),
    ],
)
def test_a_bad_robot_file_is_named(tmp_path, text, beside, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        BulletPlant.resolve(options(robot={"file": "own.toml", **beside}), tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terrain": "asfalt"}, "'terrain'.*did you mean 'asphalt'"),
        (
            {"patches": [{"terrain": "ic", "x": [0, 1], "y": [0, 1]}]},
            r"patches\[0\].terrain.*'ice'",
        ),
        (
            {"patches": [{"terrain": "ice", "x": [2, 1], "y": [0, 1]}]},
            r"patches\[0\].x.*lower limit",
        ),
        ({"terrain": "absent.toml"}, "absent.toml: cannot be read"),
        ({"terrains": {"mud": {}}}, "terrains.mud.*either"),
        ({"robot": {"mas": 1}}, "robot.mas.*did you mean 'mass'"),
        ({"robot": {"mass": 500}}, "four times wheel_mass"),
        ({"robot": {"wheel_inertia": 1}}, "unstable"),
        ({"slope": {"angle": 10}}, "slope.angle"),
        ({"noise": {"delay": math.nan}}, "noise.delay"),
    ],
)
def test_bad_options_name_their_key(spec, keys, message):
    with pytest.raises(InputError, match=message):
        BulletPlant(spec, options(**keys))


@pytest.mark.skipif(sys.platform != "linux", reason="only X11 can be without a screen")
def test_the_live_view_without_a_screen_is_refused(run, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(InputError, match="needs a screen"):
        run([], view=True)


WATCH = """
from controllers.spec import load_spec
from plants.bullet.plant import BulletOptions, BulletPlant
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import pybullet
from plants.contract import Episode

for view in (True, False):
    with BulletPlant(load_spec("reference"), BulletOptions(view=view)) as plant:
        plant.reset(Episode(0, (3.0, 0.0, 1.0, 0.0, 0.0), lambda *_: (0.0, 0.0), 5))
        print([plant.step(0.5, 0.2) for _ in range(5)])
"""


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run for a virtual screen")
def test_watching_changes_nothing_and_prints_nothing():
    command = ["xvfb-run", "-a", "-s", "-screen 0 640x480x24 -nolisten tcp", sys.executable]
    done = subprocess.run([*command, "-c", WATCH], capture_output=True, check=True, timeout=300)
    watched, unwatched = done.stdout.splitlines()
    assert watched == unwatched


def test_a_file_name_may_begin_with_a_tilde(tmp_path):
    (tmp_path / "~light.toml").write_text(LIGHT)
    (tmp_path / "~mud.toml").write_text(SHIPPED["soft_soil"].read_text())
    given = options(robot={"file": "~light.toml"}, terrain="~mud.toml")
    resolved = BulletPlant.resolve(given, tmp_path)
    assert (resolved.robot.wheel_mass, resolved.labels) == (20, ["~mud"])
