"""What `debtgate robot commission` finds out about a vehicle, and the node then allows for."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from controllers.base.config import Table
from hw.pose.poses import Pose

SIDES = ("left", "right")
SLOW_CLOCK = 0.01


def _not_zero(factor: float) -> float:
    if factor == 0:
        raise ValueError("should not be 0")
    return factor


Names = tuple[Literal["fl", "fr", "rl", "rr", "left", "right"], ...]


class Wiring(Table):
    """Signs and scales. Each is its own cure, so the emulator's faults have the same keys."""

    reversed_motors: Names = ()
    reversed_encoders: Names = ()
    """Wheels, or whole sides."""
    gyro_scale: Annotated[float, Field(ge=-1e3, le=1e3), AfterValidator(_not_zero)] = 1.0
    pose_scale: Annotated[float, Field(ge=1e-4, le=1e4)] = 1.0
    """These two multiply the yaw rate and the position."""
    pose_inverted: bool = False
    """The poses map the world to the sensor, and not the sensor to the world."""

    def rewire_pose(self, pose: Pose) -> Pose:
        if not (self.pose_inverted or self.pose_scale != 1) or not pose.usable:
            return pose
        if self.pose_inverted:
            _, position, quaternion, *_ = Pose.from_matrix(
                pose.t, np.asarray(np.linalg.inv(pose.matrix()), float)
            )
            pose = pose._replace(position=position, quat_xyzw=quaternion)
        (x, y, z), scale = pose.position, self.pose_scale
        return pose._replace(position=(scale * x, scale * y, scale * z))


class Corrections(Wiring):
    """The `[corrections]` of a vehicle's file."""

    lag: Annotated[float, Field(ge=0, le=1)] | None = None
    """Seconds from a command until the sensors show it."""
    dead_band: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """A speed drive's side stands still when asked for less than this [m/s]."""
    slow_clock: Annotated[float, Field(ge=0, le=10)] = SLOW_CLOCK
    """The most that the poses' clock loses for each of its seconds. More is taken for a backlog."""


def signs(reversed_ones: Sequence[str], wheels: Sequence[str]) -> tuple[float, ...]:
    """-1 for each wheel or side that is named, itself or by its side, and 1 for the others."""
    return tuple(
        -1.0 if name in reversed_ones or SIDES[index % 2] in reversed_ones else 1.0
        for index, name in enumerate(wheels)
    )
