"""Keeping the body's centre inside a polygon, however far it needs to stop."""

import cmath
import math

from controllers.geometry import wrap
from controllers.model import Motion
from hw.node.runaway import stopping_distance
from hw.node.setup import Corners, NodeSetup

_SPARE = 0.05  # m left between the end of a stop and the fence
_MOST_DOUBT = 1.0  # m
_BY_WHEELS = ", going by its wheels; if they only slipped, restart the node"
_MOVED = "the geofence has moved; check it and restart the node"


class Geofence:
    """A fence in the map, and how far the map can still be trusted to say where it is."""

    def __init__(self, corners: Corners, setup: NodeSetup) -> None:
        self.lost: str | None = None
        """Why the fence is no longer where it was meant to be. That lasts."""
        self._corners, self._setup = corners, setup
        self._doubt = 0.0
        self._offset = 0j
        """From the pose to where the wheels have taken the vehicle since the node started."""

    def contains(self, motion: Motion) -> bool:
        return clearance(self._corners, motion[0], motion[1]) > self._doubt

    def map_reset(self) -> None:
        self.lost = f"the map was reset, so {_MOVED}"

    def pose_broke(self, expected: Motion, found: Motion) -> None:
        """Take the states before and after a jump or a gap, which may have moved the whole map.

        The fence is drawn in by as much as any corner may have moved.
        """
        shift, turn = math.dist(expected[:2], found[:2]), abs(wrap(found[2] - expected[2]))
        allowed = self._setup.estimation
        if shift > allowed.jump_distance or turn > allowed.jump_angle:
            reach = max(math.dist(corner, found[:2]) for corner in self._corners)
            self._doubt += shift + turn * reach
        if self._doubt > _MOST_DOUBT:
            self.lost = f"the pose jumped by {shift:.2f} m and {turn:.2f} rad, so {_MOVED}"

    def reckon(self, before: Motion, after: Motion, rolled: float) -> None:
        """Take two states with no jump between them, and the wheels' travel [m] meanwhile."""
        seen = complex(after[0] - before[0], after[1] - before[1])
        if cmath.isfinite(step := cmath.rect(rolled, after[2]) - seen):
            self._offset += step

    def fault(self, motion: Motion, sides: tuple[float, float]) -> str | None:
        """Why a driven vehicle must brake now, given its rim speeds [m/s].

        Its place is taken both from the pose and from the wheels' travel along the pose's heading,
        so that a map whose scale is too small does not carry it across.
        """
        (x, y, theta, v, _), rolling = motion, sum(sides) / 2
        cos, sin = math.cos(theta), math.sin(theta)
        reckoned = x + self._offset.real, y + self._offset.imag
        speed, setup = max(v, rolling, key=abs), self._setup
        rim = max(abs(speed), *map(abs, sides))
        half = (stopping_distance(abs(speed), rim, setup.chassis.braking, setup.lag) + _SPARE) / 2
        ahead = math.copysign(half, speed)
        for (east, north), by in ((x, y), ""), (reckoned, _BY_WHEELS):
            # A stop keeps to its arc, which stays in the disc on its longest chord.
            if not clearance(self._corners, east + ahead * cos, north + ahead * sin) > (
                half + self._doubt
            ):
                return f"the vehicle was about to go outside the geofence{by}"
        return None


def inside_polygon(corners: Corners, x: float, y: float) -> bool:
    """Whether a point is in a polygon, by the even-odd rule. A NaN is not."""
    crossings = 0
    for (x0, y0), (x1, y1) in zip(corners, (*corners[1:], corners[0]), strict=True):
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            crossings += 1
    return crossings % 2 == 1


def clearance(corners: Corners, x: float, y: float) -> float:
    """A point's distance [m] from the nearest edge of a polygon, or 0 if it is outside."""
    if not inside_polygon(corners, x, y):
        return 0.0
    nearest = math.inf
    for (x0, y0), (x1, y1) in zip(corners, (*corners[1:], corners[0]), strict=True):
        dx, dy = x1 - x0, y1 - y0
        along = min(max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy or 1.0), 0.0), 1.0)
        nearest = min(nearest, math.hypot(x - x0 - along * dx, y - y0 - along * dy))
    return nearest
