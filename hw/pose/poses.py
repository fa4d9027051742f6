"""Six-degree-of-freedom sensor poses, and the mounting that turns them into planar body poses."""

import math
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from controllers.base.arrays import Floats
from controllers.base.config import Table
from controllers.geometry import wrap

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

Offset = Annotated[float, Field(ge=-100, le=100)]
Angle = Annotated[float, Field(ge=-math.tau, le=math.tau)]

FARTHEST = 1e8  # m
LENGTH_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_DIRECTIONS = {
    "forward": (1, 0, 0), "left": (0, 1, 0), "up": (0, 0, 1),
    "back": (-1, 0, 0), "right": (0, -1, 0), "down": (0, 0, -1),
}  # fmt: skip

FrameName = Literal["body", "camera", "opengl", "loam", "ned"]
FRAME_AXES: dict[FrameName, tuple[str, str, str]] = {
    "body": ("forward", "left", "up"),
    "camera": ("right", "down", "forward"),
    "opengl": ("right", "up", "back"),
    "loam": ("left", "up", "forward"),
    "ned": ("forward", "right", "down"),
}
"""Where a level, forward-looking sensor's x, y and z point, in each convention."""


class Pose(NamedTuple):
    """Where a sensor was in its map when it captured a frame, at time `t` [s]."""

    t: float
    position: Vector
    quat_xyzw: Quaternion
    tracking: bool = True
    map_id: int = 0
    """Changes whenever the source starts a new map."""

    @classmethod
    def from_matrix(cls, t: float, map_from_sensor: Floats) -> Self:
        """The pose of a 3x4 or 4x4 rigid transform."""
        (xx, xy, xz, x), (yx, yy, yz, y), (zx, zy, zz, z) = map_from_sensor[:3].tolist()
        # Each row is a multiple of the quaternion; the largest diagonal marks the best one.
        rows = (
            (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
            (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
            (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
            (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
        )
        i, j, k, w = rows[max(range(4), key=lambda n: rows[n][n])]
        norm = math.copysign(math.hypot(i, j, k, w), w)
        return cls(t, (x, y, z), (i / norm, j / norm, k / norm, w / norm))

    @property
    def usable(self) -> bool:
        """Whether the source is tracking, all is finite and the quaternion has unit length."""
        return (
            self.tracking
            and math.isfinite(self.t)
            and math.hypot(*self.position) < FARTHEST
            and abs(math.hypot(*self.quat_xyzw) - 1) < 0.05
        )

    def matrix(self) -> Floats:
        """The 4x4 transform from the sensor's frame to the map's."""
        (x, y, z), (i, j, k, w) = self.position, self.quat_xyzw
        s = 2 / (i * i + j * j + k * k + w * w)
        return np.array(
            [
                [1 - s * (j * j + k * k), s * (i * j - k * w), s * (i * k + j * w), x],
                [s * (i * j + k * w), 1 - s * (i * i + k * k), s * (j * k - i * w), y],
                [s * (i * k - j * w), s * (j * k + i * w), 1 - s * (i * i + j * j), z],
                [0.0, 0.0, 0.0, 1.0],
            ]
        )


def is_rotation(matrix: Floats) -> bool:
    """Whether a 3x3 matrix is a rotation, to the few digits that a file may keep."""
    if not abs(matrix).max() < 2:
        return False
    return bool(abs(matrix @ matrix.T - np.eye(3)).max() < 0.01 and np.linalg.det(matrix) > 0)


def axis_rotation(axis: int, angle: float) -> Floats:
    """The 4x4 right-handed rotation about x (0), y (1) or z (2)."""
    matrix, i, j = np.eye(4), (axis + 1) % 3, (axis + 2) % 3
    matrix[i, i] = matrix[j, j] = math.cos(angle)
    matrix[j, i], matrix[i, j] = math.sin(angle), -math.sin(angle)
    return matrix


def on_ground(x: float, y: float, theta: float) -> Floats:
    """The 4x4 transform of a planar pose."""
    matrix = axis_rotation(2, theta)
    matrix[:2, 3] = x, y
    return matrix


class Mount(Table):
    """Where a sensor sits on the body (x forward, y left, z up), in metres and radians."""

    frame: FrameName = "body"
    """The sensor's own axes, as in `FRAME_AXES`."""
    map: Literal["level", "sensor"] | None = None
    """`level` has z up. `sensor` is the sensor's own pose when mapping began, as in ORB-SLAM3;
    the body's pose at that moment becomes the planar origin. The default is `level` for the
    frame `body`, and `sensor` for the others."""
    x: Offset = 0.0
    y: Offset = 0.0
    z: Offset = 0.0
    roll: Angle = 0.0
    pitch: Angle = 0.0
    """Positive looks down."""
    yaw: Angle = 0.0

    @property
    def reach(self) -> float:
        """The sensor's distance from the body's vertical axis."""
        return math.hypot(self.x, self.y)

    def body_from_sensor(self) -> Floats:
        """The mounting as a 4x4 transform."""
        matrix = (
            axis_rotation(2, self.yaw) @ axis_rotation(1, self.pitch) @ axis_rotation(0, self.roll)
        )
        matrix[:3, 3] = self.x, self.y, self.z
        axes = np.transpose([_DIRECTIONS[word] for word in FRAME_AXES[self.frame]])
        matrix[:3, :3] = matrix[:3, :3] @ axes
        return matrix

    def body(self, pose: Pose) -> Floats:
        """The body's 4x4 pose in the level frame."""
        level_from_map, sensor_from_body = _transforms(self)
        return level_from_map @ pose.matrix() @ sensor_from_body

    def planar(self, pose: Pose) -> Vector:
        """The body's x, y and heading."""
        return flatten_pose(self.body(pose))

    def pose(self, t: float, x: float, y: float, theta: float) -> Pose:
        """What the sensor reports with the body at a planar pose: the inverse of `planar`."""
        level_from_map, _ = _transforms(self)
        sensor = on_ground(x, y, theta) @ self.body_from_sensor()
        return Pose.from_matrix(t, np.asarray(np.linalg.solve(level_from_map, sensor), float))


def flatten_pose(body: Floats) -> Vector:
    """x, y and heading of a 4x4 pose in a level frame.

    The heading is what remains once the tilt is undone by the shortest rotation. Unlike an Euler
    yaw it stays steady when the forward axis points steeply up or down.
    """
    (xx, xy, _, x), (yx, yy, _, y) = body[:2].tolist()
    return x, y, wrap(math.atan2(yx - xy, xx + yy))


@lru_cache(maxsize=16)
def _transforms(mount: Mount) -> tuple[Floats, Floats]:
    placed = mount.body_from_sensor()
    own = mount.map == "sensor" or (mount.map is None and mount.frame != "body")
    return placed if own else np.eye(4), np.asarray(np.linalg.inv(placed), float)
