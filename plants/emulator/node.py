"""The real node on the simulated vehicle, on the wall clock or in lockstep with its controller."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count

from controllers.base.config import dump_table, parse_table
from hw.link.listener import Listener
from hw.link.protocol import Command, Request
from hw.node.assembly import open_link
from hw.node.corrections import Corrections
from hw.node.crawl import Crawl
from hw.node.node import DriveError, Node
from hw.node.safety import SafetyLatch
from hw.node.setup import NodeSetup, speed_chassis
from hw.node.vehicle_file import NodeSettings
from hw.pose.estimator import EstimatorSettings
from hw.wheel_control import WheelController
from plants.bullet.vehicle import Vehicle
from plants.emulator.drive import EmulatedDrive, EmulatedSpeedDrive, EmulatedTwistDrive
from plants.emulator.feeds import LateFeed, NoisySlam, RenderedStereo
from plants.emulator.options import Emulation, EmulatorLaunch, Scene

_WARM_UP = 5.0  # s of simulated time in which the node must become ready
_LONGEST_STOP = 30.0
_IDLE = 0.01

_Drive = EmulatedDrive | EmulatedSpeedDrive | EmulatedTwistDrive


class EmulatedNode(Node):
    """Adds only what belongs to the world: its time, the disturbance, and a mishap's timing."""

    drive: _Drive
    feed: LateFeed
    _followed: Command | None = None

    def act(self, now: float, lateness: float = 0.0) -> None:
        drive = self.drive
        if (held := self.safety.held) is not self._followed:
            self._followed, self.feed.began = held, min(self.feed.began, now)
            drive.disturb(held)
            if held and isinstance(drive, EmulatedDrive) and drive.brake:
                self.motors.loop.take_load(drive.brake)  # It lets go as a hill-start aid does.
        Node.act(self, now, lateness)
        drive.advance(self.cycle)


@contextmanager
def emulated_vehicle(
    world: EmulatorLaunch, scene: Scene
) -> Iterator[tuple[NodeSetup, _Drive, LateFeed]]:
    """A new world with the vehicle at rest: what its node is told, its drive and its poses."""
    emulation, response = world.emulation, world.emulation.speed_drive
    source = NoisySlam if emulation.sensing.source == "slam" else RenderedStereo
    kind: type[_Drive] = EmulatedDrive
    with Vehicle(emulation.robot, emulation) as vehicle:
        vehicle.place(*scene.pose)
        vehicle.step((0.0,) * 4, 0)  # Compile before the clock starts.
        if response:
            kind = EmulatedTwistDrive if response.twist else EmulatedSpeedDrive
            vehicle.drive(WheelController(emulation.robot.chassis), 0, (0.0, 0.0))
        with closing(source(vehicle, emulation, scene)) as feed:
            yield _setup(world, feed.estimation), kind(vehicle, emulation, scene.seed), feed


@contextmanager
def emulated_node(world: EmulatorLaunch, scene: Scene, link: Listener[Request]) -> Iterator[Node]:
    """A new world with the vehicle at rest, and a new node for it."""
    with emulated_vehicle(world, scene) as vehicle:
        yield EmulatedNode(*vehicle, link)


def standalone_world(settings: NodeSettings, terrain: str, source: str | None) -> EmulatorLaunch:
    """An emulator for the wall clock, with the parts of a vehicle's file that apply to one."""
    table = {str(key).lower(): value for key, value in (settings.emulator or {}).items()}
    table |= {"terrain": terrain, "geofence": settings.geofence, "wall_clock": True}
    emulation = parse_table(Emulation, table, "--emulate")
    changes: dict[str, object] = {"corrections": emulation.corrections or settings.corrections}
    if source:
        changes["sensing"] = emulation.sensing.model_copy(update={"source": source})
    emulation = emulation.model_copy(update=changes).resolved()
    return EmulatorLaunch(emulation=emulation, period=settings.period, limits=settings.limits)


@contextmanager
def standalone_node(settings: NodeSettings, terrain: str, source: str | None) -> Iterator[Node]:
    """The node of a `standalone_world`, on the file's link."""
    world = standalone_world(settings, terrain, source)
    with closing(open_link(settings)) as link, emulated_node(world, Scene(), link) as node:
        yield node


@contextmanager
def emulated_crawl(world: EmulatorLaunch, scene: Scene) -> Iterator[Crawl]:
    """The emulated vehicle for commissioning, in simulated time."""
    with emulated_vehicle(world, scene) as (setup, drive, feed):

        def ticks(cycle: float) -> Iterator[float]:
            for number in count():
                yield number * cycle
                drive.advance(cycle)

        yield Crawl(setup, drive, feed, ticks)


def _setup(world: EmulatorLaunch, estimation: EstimatorSettings) -> NodeSetup:
    emulation, response = world.emulation, world.emulation.speed_drive
    chassis, gains = emulation.robot.chassis, emulation.gains
    if response:
        limits = chassis.max_speed, chassis.max_yaw_rate, chassis.braking
        chassis = speed_chassis(chassis.track, chassis.wheelbase, *limits)
        gains = gains.for_speed_drive()
    return NodeSetup(
        chassis,
        world.limits.offer(world.period, chassis),
        estimation.model_copy(update={"mount": emulation.mount or estimation.mount}),
        gains,
        emulation.geofence,
        emulated=True,
        corrections=emulation.corrections or Corrections(),
        rate=response.rate if response else None,
        settings=dump_table(world) if emulation.wall_clock else "",
    )


def run_in_lockstep(node: Node, finished: Callable[[], bool]) -> None:
    """Cycle as fast as can be, but let time stand still while it is the controller's turn.

    Messages are taken only then, so the speed of neither side can change what happens.
    """
    now, patience, safety = 0.0, _WARM_UP, node.safety
    try:
        for cycle in count():
            now = cycle * node.cycle
            node.sense(now)
            while node.awaiting or (safety.phase != "armed" and _is_ready(safety, now, patience)):
                if finished():
                    return
                node.link.wait(_IDLE)
                node.listen(now)
            if safety.phase == "armed":
                patience = now + _LONGEST_STOP
            node.act(now)
    except DriveError as error:
        node.stop(str(error), now)
        raise


def _is_ready(safety: SafetyLatch, now: float, patience: float) -> bool:
    """Whether a node that is not armed has nothing more to wait for."""
    done = safety.phase == "stopped" and (safety.owner is not None or not safety.blocked(now))
    return done or now >= patience
