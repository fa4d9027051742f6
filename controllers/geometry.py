"""Planar geometry: x forward, y left, angles counter-clockwise, in metres and radians."""

import math

from controllers.base.jit import inline


@inline
def wrap(angle: float) -> float:
    """The same angle in [-π, π). An angle already there comes back bit for bit."""
    if -math.pi <= angle < math.pi:
        return angle
    wrapped = (angle + math.pi) % math.tau - math.pi
    return -math.pi if wrapped >= math.pi else wrapped


@inline
def goal_coordinates(
    x: float, y: float, theta: float, goal_x: float, goal_y: float
) -> tuple[float, float]:
    """The distance d to the goal and the bearing error e, which is 0 on the goal itself."""
    d = math.hypot(goal_x - x, goal_y - y)
    return d, 0.0 if d == 0.0 else wrap(math.atan2(goal_y - y, goal_x - x) - theta)
