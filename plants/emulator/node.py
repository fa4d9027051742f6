"""The real node on the simulated vehicle, on the wall clock or in lockstep with its controller."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count

from controllers.base.config import parse_table
from hw.link.listener import Listener
from hw.link.protocol import Request
from hw.node.assembly import open_link
from hw.node.node import DriveError, Node, NodeSetup
from hw.node.vehicle_file import NodeSettings
from hw.wheel_control import PERIOD
from plants.bullet.vehicle import Vehicle
from plants.emulator.drive import EmulatedDrive
from plants.emulator.feeds import LateFeed, NoisySlam, RenderedStereo
from plants.emulator.options import Emulation, EmulatorLaunch, Scene

_WARM_UP = 5.0  # s of simulated time in which the node must become ready
_LONGEST_STOP = 30.0
_IDLE = 0.01


class EmulatedNode(Node):
    """Adds only what belongs to the world: the disturbance, and the timing of a mishap."""

    drive: EmulatedDrive
    feed: LateFeed

    def act(self, now: float, lateness: float = 0.0) -> None:
        held = self.safety.held
        self.drive.follow(held)
        if held is not None and self.feed.began == math.inf:
            self.feed.began = now
        super().act(now, lateness)


@contextmanager
def emulated_node(world: EmulatorLaunch, scene: Scene, link: Listener[Request]) -> Iterator[Node]:
    """A new world with the vehicle at rest, and a new node for it."""
    emulation = world.emulation
    chassis = emulation.robot.chassis
    source = NoisySlam if emulation.sensing.source == "slam" else RenderedStereo
    with Vehicle(emulation.robot, emulation) as vehicle:
        vehicle.place(*scene.pose)
        vehicle.step((0.0,) * 4, 0)  # Compile before the clock starts.
        with closing(source(vehicle, emulation, scene)) as feed:
            offer = world.limits.offer(world.period, chassis)
            setup = NodeSetup(
                chassis, offer, feed.estimation, emulation.gains, emulation.geofence, emulated=True
            )
            drive = EmulatedDrive(vehicle, emulation.sensing, scene.seed)
            yield EmulatedNode(setup, drive, feed, link)


@contextmanager
def standalone_node(settings: NodeSettings, terrain: str, source: str) -> Iterator[Node]:
    """An emulator for the wall clock, with the link, limits and geofence of a node's file."""
    table = {"terrain": terrain, "sensing": {"source": source}, "geofence": settings.geofence}
    emulation = parse_table(Emulation, {**table, "wall_clock": True}, "--emulate").resolved()
    world = EmulatorLaunch(emulation=emulation, period=settings.period, limits=settings.limits)
    with closing(open_link(settings)) as link, emulated_node(world, Scene(), link) as node:
        yield node


def run_in_lockstep(node: Node, finished: Callable[[], bool]) -> None:
    """Cycle as fast as can be, but let time stand still while it is the controller's turn.

    Messages are taken only then, so the speed of neither side can change what happens.
    """
    now, patience = 0.0, _WARM_UP
    try:
        for cycle in count():
            now = cycle * PERIOD
            node.sense(now)
            while _controllers_turn(node, now, patience):
                if finished():
                    return
                node.link.wait(_IDLE)
                node.listen(now)
            if node.safety.phase == "armed":
                patience = now + _LONGEST_STOP
            node.act(now)
    except DriveError as error:
        node.stop(str(error), now)
        raise


def _controllers_turn(node: Node, now: float, patience: float) -> bool:
    safety = node.safety
    if safety.phase == "armed":
        return node.awaiting
    done = safety.phase == "stopped" and (safety.owner is not None or not safety.blocked(now))
    return done or now >= patience
