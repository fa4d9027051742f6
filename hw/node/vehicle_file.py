"""The node's TOML file. docs/robot.md explains each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controllers.base.config import NonNegative, Positive, Range, Table, load_table
from controllers.base.textfiles import user_path
from hw.link.addresses import normalise_address
from hw.link.protocol import DEFAULT_ADDRESS, Terms
from hw.pose.estimator import EstimatorSettings
from hw.wheel_control import GYRO, LATE, PERIOD, Chassis, Gains


def _whole_cycles(period: float) -> float:
    if abs(period - round(period / PERIOD) * PERIOD) > 1e-9:
        raise ValueError(f"{period:g} s is not whole milliseconds")
    return period


def _encloses(corners: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    edges = zip(corners, (*corners[1:], corners[0]), strict=True)
    if not sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges):
        raise ValueError("the corners enclose no area; list them in order around the boundary")
    return corners


Address = Annotated[str, AfterValidator(normalise_address)]
Period = Annotated[float, Field(ge=0.01, le=0.5), AfterValidator(_whole_cycles)]
Geofence = Annotated[
    tuple[tuple[float, float], ...], Field(min_length=3, max_length=64), AfterValidator(_encloses)
]


class CommandLimits(Table):
    """The accelerations that a controller may ask for."""

    a_v: Range = (-0.5, 0.5)
    a_omega: Range = (-0.5, 0.5)

    def offer(self, period: float, chassis: Chassis) -> Terms:
        v, omega = chassis.max_speed, chassis.max_yaw_rate
        return Terms(period, self.a_v, self.a_omega, (-v, v), (-omega, omega), references=True)


class NodeGains(Gains):
    """The tracking loop's gains, with defaults for body velocities that are estimated and late."""

    speed_p: NonNegative = LATE.speed_p
    speed_i: NonNegative = LATE.speed_i
    yaw_p: NonNegative = LATE.yaw_p
    yaw_i: NonNegative = LATE.yaw_i
    max_trim: Positive = 0.5
    """A slow loop winds up while the wheels slip, and the vehicle surges when they grip again."""
    gyro_p: NonNegative = GYRO.yaw_p
    gyro_i: NonNegative = GYRO.yaw_i
    """These two replace the yaw gains for as long as a gyro gives readings."""

    def chosen(self, gyro: bool) -> Gains:
        faster = {"yaw_p": self.gyro_p, "yaw_i": self.gyro_i} if gyro else {}
        return Gains(**self.model_dump(include=set(Gains.model_fields)) | faster)


class ChassisTable(Table):
    """The fields of `hw.tracking.Chassis`. None has a default: each belongs to one vehicle."""

    mass: Positive
    yaw_inertia: Positive
    wheel_inertia: Positive
    wheel_radius: Positive
    track: Positive
    wheelbase: Positive
    max_torque: Positive
    max_speed: Positive
    max_yaw_rate: Positive
    braking: Positive


class DriveTable(Table):
    use: Annotated[str, Field(pattern=r"^\w+(\.\w+)*:\w+$")]
    """module:Class"""
    options: dict[str, Any] = Field(default_factory=dict)


class SlamSettings(Table):
    listen: Address = "tcp://127.0.0.1:5556"


class StereoSettings(Table):
    """Our own odometry. `left` and `right` are cameras, or two folders of recorded images."""

    calibration: Annotated[tuple[str, ...], Field(min_length=1, max_length=2)]
    left: int | str
    right: int | str | None = None
    rate: Positive | None = None
    unit: str | None = None


class NodeSettings(Table):
    """Paths are relative to the file."""

    format_version: Literal[1] = 1
    listen: Address = DEFAULT_ADDRESS
    key: str | None = None
    clients: Annotated[tuple[str, ...], Field(max_length=256)] = ()
    period: Period = 0.05
    geofence: Geofence | None = None
    limits: CommandLimits = CommandLimits()
    drive: DriveTable | None = None
    chassis: ChassisTable | None = None
    gains: NodeGains = NodeGains()
    estimation: EstimatorSettings = EstimatorSettings()
    slam: SlamSettings | None = None
    stereo: StereoSettings | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.slam and self.stereo:
            raise ValueError("poses come from [slam] or from [stereo], not from both")
        if self.stereo and self.estimation.mount.frame != "camera":
            raise ValueError("[stereo] needs [estimation.mount] with frame = 'camera'")
        return self


def load_settings(path: Path) -> NodeSettings:
    """Read a node's file, and make the paths of its keys absolute."""
    settings = load_table(NodeSettings, path)
    key = settings.key and str(absolute_path(path.parent, settings.key))
    clients = tuple(str(absolute_path(path.parent, name)) for name in settings.clients)
    return settings.model_copy(update={"key": key, "clients": clients})


def absolute_path(folder: Path, name: str) -> Path:
    """The absolute path of a file that is named from a folder."""
    return user_path(name.strip(), folder).absolute()
