"""What is emulated. Importing this starts no simulation."""

from typing import Annotated, Literal

from pydantic import Field

from controllers.base.config import NonNegative, Table
from hw.node.vehicle_file import CommandLimits, Geofence, NodeGains, Period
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
    """These three are for `slam`."""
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


class Emulation(RobotOnGround):
    """The ground, the vehicle and its sensors."""

    gains: NodeGains = NodeGains()
    sensing: Sensing = Sensing()
    mishap: Mishap | None = None
    geofence: Geofence | None = None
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
