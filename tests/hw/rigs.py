"""A node on a bench, and `debtgate robot` in another process."""

import contextlib
import subprocess
import threading

import zmq

from hw.drive import Drive, Reading
from hw.link.listener import Listener
from hw.link.protocol import decode_request
from hw.node import realtime
from hw.node.feeds import PoseFeed
from hw.node.node import Node, NodeSetup
from hw.node.vehicle_file import CommandLimits, NodeGains
from hw.pose.estimator import EstimatorSettings
from hw.pose.poses import Mount
from hw.wheel_control import PERIOD, Chassis
from tests.harness.rigs import python

CHASSIS = Chassis(6000.0, 6000.0, 25.0, 0.43, 2.0, 1.85, 6000.0, 1.2, 0.6, 1.5)


class Bench(Drive, PoseFeed):
    """A vehicle that goes straight, at the speed of its free wheels, and sees itself exactly."""

    def __init__(self):
        self.speeds, self.x, self.frame, self.button = [0.0] * 4, 0.0, -1, False
        self.map_id, self.encoders, self.torques = 0, lambda speeds: speeds, (0.0,) * 4
        self.dt = PERIOD

    def read(self):
        return Reading(self.encoders(self.speeds), stop_button=self.button)

    def write(self, torques):
        self.torques = torques
        self.speeds = [w + self.dt * t / 300 for w, t in zip(self.speeds, torques, strict=True)]
        self.x += self.dt * sum(self.speeds) / 4 * CHASSIS.wheel_radius

    def poll(self, now):
        before, self.frame = self.frame, int(now * 20)
        pose = Mount().pose(now, self.x, 0.0, 0.0)._replace(map_id=self.map_id)
        return [pose] if self.frame > before else []

    def close(self):
        pass


@contextlib.contextmanager
def bench_node(period=0.05, emulated=True, geofence=None):
    offer = CommandLimits().offer(period, CHASSIS)
    setup = NodeSetup(CHASSIS, offer, EstimatorSettings(), NodeGains(), geofence, emulated)
    bench = Bench()
    with contextlib.closing(Listener(zmq.ROUTER, "127.0.0.1:0", decode_request)) as link:
        yield Node(setup, bench, bench, link)


@contextlib.contextmanager
def running(node):
    ended = threading.Event()
    thread = threading.Thread(target=realtime.run_cycles, args=(node, ended.is_set))
    thread.start()
    try:
        yield node.link.address
    finally:
        ended.set()
        thread.join()


@contextlib.contextmanager
def debtgate_robot(*words, cwd):
    """The process, with its `address` and, in `log`, the path of what it says."""
    words = "-m", "harness.cli", "robot", "--listen", "127.0.0.1:0", *words
    with (
        (cwd / "node.log").open("w") as log,
        python(*words, cwd=cwd, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        process.address, process.log = process.stdout.readline().strip(), cwd / "node.log"
        assert process.address, process.log.read_text()
        yield process
