"""What is emulated. Importing this starts no simulation."""

from typing import Annotated, Literal

from pydantic import Field

from controllers.base.config import NonNegative, Table
from hw.node.corrections import Corrections, Wiring
from hw.node.setup import NodeGains
from hw.node.vehicle_file import CommandLimits, Geofence, Period, SpeedRate
from hw.pose.poses import Mount
from plants.bullet.vehicle_spec import RobotOnGround

TRUTH = ("true_x", "true_y", "true_theta", "true_v", "true_omega")
"""What an emulated node adds to its states."""

Deviation = Annotated[float, Field(ge=0, le=1)]
Delay = Annotated[float, Field(ge=0, le=2)]


class Sensing(Table):
    """The emulated sensors. Noises are standard deviations of white errors, in SI units."""

    source: Literal["slam", "stereo"] = "slam"
    """The truth with noise on it, or our stereo odometry on rendered views at 30 fps."""
    rate: Annotated[float, Field(ge=1, le=200)] = 20.0
    position: Deviation = 0.005
    heading: Deviation = 0.002
    drift: Annotated[float, Field(ge=0, le=0.1)] | None = None
    """The most by which the poses drift, in metres and in radians for each metre that is driven.
    These four are for `slam`."""
    size: tuple[int, int] = (640, 480)
    """For `stereo`."""
    delay: Delay = 0.06
    jitter: Delay = 0.02
    """A pose arrives from `delay` to `delay + jitter` seconds after its capture."""
    wheel_speed: Deviation = 0.005
    gyro: Deviation = 0.003
    has_gyro: bool = True


class Mishap(Table):
    """A failure of the pose source, `after` seconds into each episode, to rehearse the response."""

    kind: Literal["jump", "reset", "lost", "silence", "frozen"]
    after: NonNegative


class SpeedResponse(Table):
    """How a vehicle that takes speeds answers them."""

    rate: SpeedRate = 50.0
    lag: Delay = 0.2
    """The time constant [s] with which each side follows its command."""
    delay: Delay = 0.1
    dead_band: Annotated[float, Field(ge=0, le=0.3)] = 0.08
    """A side runs this much [m/s] slower than it is asked to, and stands still below that."""
    timeout: NonNegative = 0.5
    """It stops when no command has come for this long [s], or never if this is 0."""
    twist: bool = False
    """It takes a speed and a yaw rate, in place of side speeds."""
    encoders: bool = True


class Faults(Wiring):
    """What is wrong with the vehicle from the start. The last two are for torques."""

    delay: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    encoder_rate: Annotated[float, Field(ge=1, le=1000)] = 1000.0


class Emulation(RobotOnGround):
    """The ground, the vehicle and its sensors."""

    gains: NodeGains = NodeGains()
    sensing: Sensing = Sensing()
    mishap: Mishap | None = None
    geofence: Geofence | None = None
    speed_drive: SpeedResponse | None = None
    faults: Faults | None = None
    corrections: Corrections | None = None
    mount: Mount | None = None
    """What the node is told of the pose sensor's mounting, if not the truth."""
    wall_clock: bool = False
    """Run in real time. Otherwise time advances only when a command comes, and runs repeat."""


class EmulatorLaunch(Table):
    """What an emulator's process is started with."""

    emulation: Emulation
    period: Period
    limits: CommandLimits


class Scene(Table):
    """Where the vehicle stands at rest, and the seed of its sensors' noise."""

    seed: int = 0
    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
