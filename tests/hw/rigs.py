"""A node on a bench, and `debtgate robot` in another process."""

import contextlib
import subprocess
import threading

import zmq

from hw.drive import Drive, Reading
from hw.link.listener import Listener
from hw.link.protocol import VERSION, Arm, Command, Hello, decode_request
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


class Driver:
    """Stands in for a node's link, and keeps the time."""

    dropped = {}  # noqa: RUF012

    def __init__(self, node, arm=True):
        self.node, self.cycle, self.inbox, self.states, self.seq = node, 0, [], [], 0
        node.link = self
        self.run(1.5)
        if arm:
            self.inbox += Hello(VERSION, node.setup.offer), Arm(node.safety.session, self.now + 0.1)

    @property
    def now(self):
        return self.cycle * self.node.cycle

    def receive(self):
        messages, self.inbox = self.inbox, []
        return [(b"me", message) for message in messages]

    def send(self, peer, message):
        self.states.append(message)

    def run(self, seconds, stride=1):
        self.node.drive.dt = stride * self.node.cycle
        for _ in range(round(seconds / self.node.cycle / stride)):
            self.node.sense(self.now)
            self.node.listen(self.now)
            self.node.act(self.now)
            self.cycle += stride

    def command(self, a_v, a_omega=0.0):
        self.seq += 1
        self.inbox.append(Command(self.node.safety.session, self.seq, self.now + 0.1, a_v, a_omega))

    def drive(self, a_v, seconds, stride=1, a_omega=0.0):
        for _ in range(round(seconds / 0.05)):
            self.command(a_v, a_omega)
            self.run(0.05, stride)

    def trace(self, name):
        column = self.states[0].trace_columns.index(name)
        return [row[column] for state in self.states[1:] for row in state.trace]


@contextlib.contextmanager
def bench_node(period=0.05, emulated=True, geofence=None, kind=Bench):
    offer = CommandLimits().offer(period, CHASSIS)
    setup = NodeSetup(CHASSIS, offer, EstimatorSettings(), NodeGains(), geofence, emulated)
    bench = kind()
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
