"""Against real ROS 2 nodes. `make test-ros2` installs them and runs this."""

import io
import json
import math
import os
import subprocess
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest

from hw.link.client import Client
from hw.link.protocol import Poll, State
from hw.ros2.drive import Ros2Drive
from tests.harness.rigs import ROOT, debtgate_run, lines, saved, wait_until
from tests.hw.rigs import debtgate_robot

pytestmark = pytest.mark.usefixtures("namespace")

HUSKY = ROOT / "experiments/vehicles/husky-ros2.toml"
GOAL = 6.0, 0.0  # 4.1 m from the robot's start, and a little to its right


@pytest.fixture(params=["jazzy", "kilted"])
def robot(request, tmp_path):
    """Starts tests/hw/ros2/rclpy_robot.py, and gives a function for the commands that it took."""
    if not (folder := os.environ.get("DEBTGATE_TEST_ROS2")):
        pytest.skip("`make test-ros2` runs the tests against rclpy")
    python, log = Path(folder, request.param, "bin/python").absolute(), tmp_path / "robot.log"

    @contextmanager
    def start(*words):
        environment = os.environ | {
            "PYTHONPATH": "",
            "ROS_LOG_DIR": str(tmp_path),
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # Shared memory would leave the namespace.
        }
        command = python, Path(__file__).with_name("rclpy_robot.py"), *words
        with (
            log.open("w") as out,
            subprocess.Popen(command, env=environment, stdout=out) as process,
        ):

            def taken():
                assert process.poll() is None
                return [json.loads(line) for line in lines(log) if line.endswith("}")]

            try:
                yield taken
            finally:
                process.kill()

    return start


@pytest.mark.parametrize(
    ("command", "pose", "more"),
    [
        ("Twist", "Odometry", ()),
        ("TwistStamped", "PoseStamped", ("--best-effort",)),
        ("TwistStamped", "PoseWithCovarianceStamped", ()),
    ],
)
def test_commands_and_poses_cross_and_the_last_word_is_stop(
    robot, monkeypatch, command, pose, more
):
    monkeypatch.setenv("ROS_DOMAIN_ID", "17")
    words = "--namespace", "/a200", "--cmd-vel-type", command, "--odom-type", pose, *more
    with robot(*words) as taken:
        with closing(Ros2Drive(namespace="a200", cmd_vel_type=command, odom_type=pose)) as drive:
            wait_until(lambda: not drive.trouble())
            first = drive.poses()[-1]

            def driven():
                poses = drive.poses()
                drive.write(0.25, -0.125)
                return poses and poses[-1].position[0] > 2.05

            wait_until(driven)
            commands = taken()
        wait_until(lambda: taken()[-1]["command"] == [0, 0])
    assert (first.position, first.quat_xyzw) == ((2, -1, 0), (0, 0, math.sin(0.25), math.cos(0.25)))
    assert {tuple(seen["command"]) for seen in commands} == {(0.25, -0.125)}
    assert 0 <= min(seen["age"] for seen in commands) < 0.25
    ours, theirs = commands[-1]["hashes"]
    assert ours == theirs and ours.startswith("RIHS01_")


@pytest.mark.parametrize(
    ("options", "trouble"),
    [
        ({"cmd_vel_type": "TwistStamped"}, "/cmd_vel is Twist, not TwistStamped"),
        (
            {"odom": "platform/odom"},
            "publishes /platform/odom in ROS domain 0; there is /odom (Odo",
        ),
        ({"odom_qos": "reliable"}, "differs from the node in its QoS reliability"),
    ],
)
def test_a_mismatch_is_named(robot, options, trouble):
    with robot("--best-effort"), closing(Ros2Drive(**options)) as drive:
        wait_until(lambda: trouble in drive.trouble())


def test_a_robot_that_dies_is_trouble_and_does_not_hold_up_closing(robot):
    with closing(Ros2Drive()) as drive:
        with robot():
            wait_until(lambda: not drive.trouble())
        wait_until(lambda: "/odom has a publisher, but is silent" in drive.trouble())


def test_a_whole_trial_runs_through_dds_with_the_shipped_file(robot, cli, spec, tmp_path):
    """On the wall clock at the real period, so a stall of 0.15 s rightly ends it as a fault."""
    with robot() as taken, debtgate_robot("--config", HUSKY, cwd=tmp_path) as node:
        with Client(node.address, patience=60) as client:
            wait_until(lambda: not client.ask(Poll(), State).blocked)
        campaign = {
            "arms": ["gated"],
            "seeds": 1,
            "trial": {"goal": {"frame": "map", "x": GOAL[0], "y": GOAL[1]}},
            "plants": [{"plant": "robot", "options": {"address": node.address}}],
        }
        words = saved(tmp_path / "trial.toml", campaign), tmp_path / "logs"
        with debtgate_run(*words, stdin=subprocess.PIPE) as run:
            run.communicate("go\n")
        last = taken()[-1]
    ending = pd.read_parquet(tmp_path / "logs/episodes.parquet").iloc[0]
    assert (run.returncode, ending.outcome, ending.debt_violations) == (0, "goal", 0), ending.reason
    assert math.dist(last["pose"][:2], GOAL) < spec.goal.d
    assert last["command"] == [0, 0]
    assert cli("replay", tmp_path / "logs").status == 0


def test_commissioning_measures_the_robots_lag(robot, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("go\n"))
    with robot():
        result = cli("robot", "commission", "--config", HUSKY)
    assert (result.status, "WRONG" in result.out) == (0, False), result
    proposed = tomllib.loads(result.out[result.out.index("[") :])
    assert proposed["corrections"]["lag"] == pytest.approx(0.15, abs=0.05)
