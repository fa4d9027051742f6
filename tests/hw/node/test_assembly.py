"""A vehicle's file, with the worked drive on a mock motor controller and real pose sources."""

import contextlib
import re
import signal
import socket
import threading
import time
import tomllib

import cv2
import pytest
import tomli_w
import zmq

from controllers.base.config import parse_table
from hw.link.client import Client, LinkError
from hw.link.driving_session import DrivingSession
from hw.link.protocol import Poll, State, Terms, encode
from hw.node.assembly import vehicle_node
from hw.node.vehicle_file import NodeSettings
from hw.udp_drive import SENSORS, TORQUES
from plants.emulator.stereo_views import StereoViews
from tests.harness.rigs import ROOT, wait_until
from tests.hw.rigs import Driver, debtgate_robot

TERMS = Terms(0.5, (-0.5, 0.5), (-0.5, 0.5), (0.0, 1.0), (-0.5, 0.5))


class Motors(threading.Thread):
    """Answers each datagram with wheels that follow its torques, and keeps the last."""

    def __init__(self):
        super().__init__(daemon=True)
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(0.05)
        self.last, self.answering, self.ended, self.fastest = None, True, False, 0.0

    def run(self):
        speeds = [0.0] * 4
        while not self.ended:
            with contextlib.suppress(TimeoutError):
                data, sender = self.socket.recvfrom(64)
                self.last = TORQUES.unpack(data)
                speeds = [w + t / 3e5 for w, t in zip(speeds, self.last[1:], strict=True)]
                self.fastest = max(self.fastest, *speeds)
                if self.answering:
                    self.socket.sendto(SENSORS.pack(0, *speeds, 0), sender)


@pytest.fixture
def motors():
    motors = Motors()
    motors.start()
    yield motors
    motors.ended = True
    motors.join()
    motors.socket.close()


@pytest.fixture
def vehicle(motors):
    """The file in the manual, on loopback, with a period that no stall of this machine outlasts."""
    page = (ROOT / "docs/robot.md").read_text()
    table = tomllib.loads(re.search(r"```toml\n(# vehicle.toml.*?)```", page, re.S)[1])
    del table["key"], table["clients"]
    options = {"host": "127.0.0.1", "port": motors.socket.getsockname()[1], "timeout": 2.0}
    table["drive"]["options"] = options
    return table | {"listen": "127.0.0.1:0", "period": 0.5, "slam": {"listen": "127.0.0.1:0"}}


def started(table, folder):
    (folder / "vehicle.toml").write_text(tomli_w.dumps(table))
    return debtgate_robot("--config", "vehicle.toml", cwd=folder)


@contextlib.contextmanager
def slam(address):
    """Publishes that the sensor stands at (3, 1), on a clock unlike the node's."""
    ended = threading.Event()

    def publish():
        with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
            publisher.linger = 0
            publisher.connect(address)
            while not ended.wait(0.03):
                pose = {"position": [3, 1, 0], "quat_xyzw": [0, 0, 0, 1]}
                publisher.send(encode({"type": "pose", "time": time.time(), "age": 0.05, **pose}))
                publisher.send(b"noise")

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def test_a_vehicle_drives_on_external_slam_and_brakes_when_that_ends(vehicle, motors, tmp_path):
    vehicle["estimation"] = {"mount": {"x": 1.0}}
    with started(vehicle, tmp_path) as node, Client(node.address, patience=60) as client:
        wait_until(lambda: "poses on" in node.log.read_text())
        control = DrivingSession(client, TERMS, 60)
        with slam(re.search(r"poses on (\S+)", node.log.read_text())[1]):
            state = control.ready(60)
            assert state.motion[:3] == pytest.approx((2.0, 1.0, 0.0), abs=0.01)
            assert 0.05 <= state.pose_age <= 0.5
            assert state.dropped["pose_malformed"] > 0
            control.step(0.1, 0.0)
            assert motors.last[0] == 1
            assert motors.fastest > 0.05
        with pytest.raises(LinkError, match=r"the node braked: .*pose"):
            for _ in range(10):
                control.step(0.0, 0.0)
        node.send_signal(signal.SIGINT)
        assert node.wait(60) == 0
    wait_until(lambda: motors.last == (0, 0, 0, 0, 0))


def test_a_node_that_was_never_armed_leaves_the_motors_disabled(vehicle, motors, tmp_path):
    with started(vehicle, tmp_path) as node, Client(node.address, patience=60) as client:
        wait_until(lambda: client.ask(Poll(), State).time > 0.5)
        assert motors.last == (0, 0, 0, 0, 0)


def test_a_twist_drive_in_a_file_gives_its_own_poses_and_needs_no_mass(tmp_path):
    (tmp_path / "hw.py").write_text(
        """
from hw.drive import PoseSource, TwistDrive
from hw.link.protocol import PoseReport

class Rover(TwistDrive, PoseSource):
    t, written = 0.0, ()
    def write(self, v, omega): self.written += ((v, omega),)
    def close(self): pass
    def poses(self):
        self.t += 0.005
        return [PoseReport(self.t, 0.0, (2.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))]
"""
    )
    table = {
        "listen": "127.0.0.1:0",
        "drive": {"use": "hw.py:Rover", "rate": 20},
        "chassis": {"track": 0.5, "max_speed": 1, "max_yaw_rate": 1, "braking": 1},
    }
    with vehicle_node(parse_table(NodeSettings, table, "file"), tmp_path / "v.toml") as node:
        driver = Driver(node)
        assert node.drive.written == ((0.0, 0.0),) * 30
        driver.drive(0.2, 0.25, a_omega=-0.2)
    assert driver.states[-1].motion[0] == pytest.approx(2.0, abs=0.01)
    assert node.drive.written[-1] == pytest.approx((0.06, -0.07), abs=0.015)
    assert "hw.py:Rover" in driver.states[0].settings


def test_a_silent_motor_controller_ends_the_node_with_the_brakes_on(vehicle, motors, tmp_path):
    vehicle["drive"]["options"]["timeout"] = 0.5
    with started(vehicle, tmp_path) as node:
        motors.answering = False
        assert node.wait(60) == 1
    assert "error: the drive failed: the motor controller was silent" in node.log.read_text()
    wait_until(lambda: motors.last[0] == 0)


def test_recorded_images_give_poses_until_they_end(vehicle, tmp_path):
    views = StereoViews(size=(320, 240))
    for k in range(40):
        _, *images = views.render(k / 10, 0.02 * k, 0.0, 0.0)
        for side, image in zip(("left", "right"), images, strict=True):
            (tmp_path / side).mkdir(exist_ok=True)
            cv2.imwrite(str(tmp_path / side / f"{k}.png"), image)
    (f, _, cx), (_, _, cy), _ = views.calibration.matrix
    rows = [f"{f} 0 {cx} {-f * b} 0 {f} {cy} 0 0 0 1 0" for b in (0, views.calibration.baseline)]
    (tmp_path / "calib.txt").write_text(f"P0: {rows[0]}\nP1: {rows[1]}\n")
    del vehicle["slam"]
    vehicle["stereo"] = {"calibration": ["calib.txt"], "left": "left", "right": "right", "rate": 10}
    vehicle["estimation"] = {"mount": views.mount.model_dump(exclude_none=True)}
    with started(vehicle, tmp_path) as node, Client(node.address, patience=60) as client:
        wait_until(lambda: "the recording has ended" in client.ask(Poll(), State).blocked)
        assert client.ask(Poll(), State).motion[:3] == pytest.approx((0.78, 0.0, 0.0), abs=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"geofense": []}, "unknown key 'geofense'; did you mean 'geofence'?"),
        ({"geofence": [[0, 0], [1, 1], [2, 2]]}, "'geofence': the corners enclose no area"),
        ({"period": 0.0505}, "'period': 0.0505 s is not whole milliseconds"),
        ({"limits": {"a_v": [0.5, -0.5]}}, "'limits.a_v': the lower limit"),
        ({"drive": {"use": "nowhere:Drive"}}, "'drive.use': cannot import"),
        ({"drive": {"use": "pathlib:Path"}}, "not a subclass of hw.drive.Drive"),
        ({"drive": {"use": "hw.udp_drive:UdpDrive"}}, "'drive.options': "),
        ({"corrections": {"lag": 0.1}}, "'corrections.lag': a wheel loop needs at most 0.04 s"),
        ({"stereo": {"calibration": ["c"], "left": "l"}}, "not from both"),
    ],
)
def test_a_wrong_file_gets_one_line(cli, vehicle, tmp_path, change, cause):
    (tmp_path / "vehicle.toml").write_text(tomli_w.dumps(vehicle | change))
    result = cli("robot", "--config", "vehicle.toml")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert result.err.startswith("error: vehicle.toml: ")
    assert cause in result.err
