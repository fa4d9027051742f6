"""The node's TOML file. docs/robot.md explains each key."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controllers.base.config import Positive, Range, Table, load_table
from controllers.base.textfiles import user_path
from hw.link.addresses import normalise_address
from hw.link.protocol import DEFAULT_ADDRESS, Terms
from hw.node.corrections import Corrections
from hw.node.setup import NodeGains
from hw.pose.estimator import EstimatorSettings
from hw.wheel_control import PERIOD, Chassis


def _whole_cycles(period: float) -> float:
    if abs(period - round(period / PERIOD) * PERIOD) > 1e-9:
        raise ValueError(f"{period:g} s is not whole milliseconds")
    return period


def _encloses(corners: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    edges = zip(corners, (*corners[1:], corners[0]), strict=True)
    if not sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges):
        raise ValueError("the corners enclose no area; list them in order around the boundary")
    return corners


def _names_a_class(name: str) -> str:
    if not re.fullmatch(r"(\w+(\.\w+)*|.+\.py):\w+", name.strip()):
        raise ValueError(f"should be 'module:Class' or 'FILE.py:Class'; got {name!r:.60}")
    return name.strip()


SpeedRate = Annotated[float, Field(ge=20, le=100)]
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


class ChassisTable(Table):
    """The vehicle's measures. The last five are for a drive that takes torques, which needs all."""

    track: Positive
    max_speed: Positive
    max_yaw_rate: Positive
    braking: Positive
    wheelbase: Positive | None = None
    mass: Positive | None = None
    yaw_inertia: Positive | None = None
    wheel_inertia: Positive | None = None
    wheel_radius: Positive | None = None
    max_torque: Positive | None = None


class DeviceTable(Table):
    """A class of the user's, and its arguments."""

    use: Annotated[str, AfterValidator(_names_a_class)]
    options: dict[str, Any] = Field(default_factory=dict)


class DriveTable(DeviceTable):
    rate: SpeedRate | None = None


class SlamSettings(Table):
    listen: Address = "tcp://127.0.0.1:5556"


class StereoSettings(Table):
    """Our own odometry. `left` and `right` are cameras, or two folders of recorded images."""

    calibration: Annotated[tuple[str, ...], Field(min_length=1, max_length=2)]
    left: int | str
    right: int | str | None = None
    rate: Positive | None = None
    unit: str | None = None
    baseline: Positive | None = None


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
    poses: DeviceTable | None = None
    corrections: Corrections = Corrections()
    emulator: dict[str, Any] | None = None
    """The emulator's options, for `--emulate`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("slam", "stereo", "poses") if getattr(self, name)]
        if len(given) > 1:
            raise ValueError(f"poses come from [{given[0]}] or from [{given[1]}], not from both")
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
